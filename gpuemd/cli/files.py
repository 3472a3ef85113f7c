"""A recording in a file, as the source of a study."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuemd.analysis.pipeline import LeftOut
from gpuemd.analysis.recording import analyse
from gpuemd.analysis.study import Study
from gpuemd.cardio.belt.notes import ResultWarning
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cli import options
from gpuemd.cli.messages import EXPECTED, complain
from gpuemd.io.reader import read
from gpuemd.io.recording import Recording
from gpuemd.io.scoring import scored_beside
from gpuemd.io.tables.signals import stem
from gpuemd.names import aliases, recording_key


@dataclass(eq=False)
class FileSource:
    """It is read and measured as the command's arguments say."""

    name: str
    path: Path
    args: Namespace
    alone: bool = False  # whether it is the only one, so that what it lacks is an error
    subject: dict[str, Any] = field(default_factory=dict)
    own_names: tuple[str, ...] = ()  # what the file calls itself, once it has been read

    def aliases(self) -> tuple[str, ...]:
        folder = self.path.resolve().parent.name
        return *aliases(self.name, stem(self.path), self.path.name, folder), *self.own_names

    def recording(self, study: Study) -> Recording:
        study.seen.update(self.aliases())
        recording = read(self.path, **options.reading_keywords(self.args))
        print(self.path, flush=True)
        self.own_names = (recording_key(recording.name),)
        if self.alone and study.options.reference is not None:
            recording[study.options.reference]  # a missing channel is refused at once
        scored = study.scored(recording, self.aliases(), self.path)
        return scored or scored_beside(recording, self.path, self.args.encoding)

    def result(self, recording: Recording) -> StrokeVolume:
        keywords = options.stroke_volume_keywords(self.args)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # the notes are printed with the result
            return analyse(recording, threads=self.args.threads, **keywords)

    @contextmanager
    def leaving_out(self) -> Iterator[None]:
        try:
            yield
        except EXPECTED as error:
            complain(f"{self.path}: {error}")
            raise LeftOut("failed", str(error)) from error
