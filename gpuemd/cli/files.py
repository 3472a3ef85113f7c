"""A recording in a file, as the source of a study."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuemd.analysis.channels import Selection
from gpuemd.analysis.mark_files import MarkFiles, Whose, load_mark_files
from gpuemd.analysis.own_marks import OwnMarks
from gpuemd.analysis.pipeline import LeftOut
from gpuemd.analysis.recording import measure_recording, selection_of
from gpuemd.analysis.study import Study
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings, picked
from gpuemd.cli import options
from gpuemd.cli.messages import EXPECTED, complain
from gpuemd.io.reader import read
from gpuemd.io.recording import Recording
from gpuemd.io.scoring import scored_beside
from gpuemd.io.tables.signals import stem
from gpuemd.names import aliases, recording_key


@dataclass(frozen=True, eq=False)
class FileJob:
    """How every file is measured."""

    selection: Selection
    settings: StrokeVolumeSettings
    compute: Compute
    marks: MarkFiles


def file_job(args: Namespace) -> FileJob:
    """It is checked before any file is read, as a bad setting is no file's fault."""
    keywords = options.stroke_volume_keywords(args)
    return FileJob(
        selection=selection_of(keywords),
        settings=picked(StrokeVolumeSettings, keywords),
        compute=Compute(args.backend, args.threads),
        marks=load_mark_files(
            **options.own_marks_keywords(args), dialect=options.stated_dialect(args)
        ),
    )


@dataclass(eq=False)
class FileSource:
    """It is read and measured as the command's arguments say."""

    name: str
    path: Path
    args: Namespace
    job: FileJob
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
        return scored or scored_beside(recording, self.path, study.options.dialect)

    def result(self, recording: Recording) -> StrokeVolume:
        whose = Whose(recording, self.aliases(), self.path.name)
        marks = self.job.marks.applied(OwnMarks(), whose)
        job = self.job
        return measure_recording(recording, job.selection, job.settings, job.compute, marks)

    @contextmanager
    def leaving_out(self) -> Iterator[None]:
        try:
            yield
        except EXPECTED as error:
            complain(f"{self.path}: {error}")
            raise LeftOut("failed", str(error)) from error
