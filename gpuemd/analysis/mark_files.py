"""Reading the researcher's own marks, and finding each recording's among them."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gpuemd.analysis.own_marks import OwnMarks
from gpuemd.io.formats.wfdb_annotations import is_wfdb_annotation, read_wfdb_beats
from gpuemd.io.recording import Recording, listing
from gpuemd.io.scoring import on_clock, rows_for, stated_origin
from gpuemd.io.tables import clock
from gpuemd.io.tables.dialect import Dialect
from gpuemd.io.tables.marks import read_times
from gpuemd.io.tables.signatures import ENDINGS
from gpuemd.names import STAGES, key, recording_key, with_recording, with_stage_names

Given: TypeAlias = Any  # a file, a folder, a DataFrame, or the times themselves
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".annot")
BEAT_ENDINGS = (".atr", ".qrs", ".ecg", ".ari", ".wqrs", ".gqrs")  # of WFDB's annotators
# What a file in a folder may add to its recording's name. The report saves them so.
SUFFIXES = {"exclude": "exclude", "r_peaks": "r-peaks", "turns": "turns"}
IS_TURN = {"": True, "yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@dataclass(frozen=True, eq=False)
class Whose:
    """A recording, and what tables and folders may call it."""

    recording: Recording
    aliases: tuple[str, ...]
    file: str = ""  # its own file's name, which is no table of marks


@dataclass(frozen=True, eq=False)
class Source:
    """One table, or a folder with a file for each recording."""

    option: str  # a key of SUFFIXES
    name: str
    table: pd.DataFrame | None = None
    files: dict[str, list[Path]] = field(default_factory=dict)  # by the recording's key
    path: Path | None = None  # of the table

    def rows(self, whose: Whose, dialect: Dialect) -> pd.DataFrame | None:
        """On the recording's clock. None where the source says nothing of it."""
        table = self.table
        if table is None:
            files = (file for name in whose.aliases for file in self.files.get(name, ()))
            if (file := next((f for f in files if f.name != whose.file), None)) is None:
                return None
            table = _read(file, self.option, dialect)
        rows = rows_for(table, whose.aliases)
        return None if rows.empty and "recording" in table else on_clock(rows, whose.recording)


@dataclass(frozen=True, eq=False)
class MarkFiles:
    """All that was given, read and checked."""

    sources: list[Source]
    kinds: tuple[str, ...]  # of events to leave out
    keep_artefacts: bool | None
    dialect: Dialect
    seen: set[str] = field(default_factory=set)  # the aliases of the recordings so far

    @property
    def is_empty(self) -> bool:
        return not self.sources and not self.kinds and self.keep_artefacts is None

    @property
    def paths(self) -> list[Path]:
        """The tables, which may lie among the recordings."""
        return [source.path for source in self.sources if source.path is not None]

    def applied(self, marks: OwnMarks, whose: Whose) -> OwnMarks:
        """`marks`, with each option replaced that speaks of this recording.

        So is one that came from a file of the same name, as a row may have been deleted.
        """
        self.seen.update(whose.aliases)
        for option in SUFFIXES:
            sources = [source for source in self.sources if source.option == option]
            found = {source: source.rows(whose, self.dialect) for source in sources}
            tables = {source: rows for source, rows in found.items() if rows is not None}
            kinds = self.kinds if option == "exclude" else ()
            is_given_again = any(source.name in marks.files.get(option, ()) for source in sources)
            if tables or kinds or is_given_again:
                rows = pd.concat(tables.values()) if tables else None
                marks = marks.replaced(option, rows, kinds, [source.name for source in tables])
        return marks.keeping_artefacts(self.keep_artefacts)

    def check_cohort(self, recordings: int) -> None:
        """One recording's R peaks or turns cannot be another's."""
        for source in self.sources:
            is_shared = source.table is not None and "recording" not in source.table
            if recordings > 1 and is_shared and source.option != "exclude":
                raise ValueError(
                    f"{source.name} does not say whose times it holds, and there are {recordings} "
                    "recordings. Add a column called recording, or give a folder with a file for "
                    "each."
                )

    def name_unused_rows(self) -> None:
        """Call it after the last recording."""
        for source in self.sources:
            names = list(source.files)
            if source.table is not None and "recording" in source.table:
                names = list(map(str, source.table.recording.unique()))
            if unused := [name for name in names if recording_key(name) not in self.seen]:
                warnings.warn(
                    f"No recording matches {listing(unused)} in {source.name}, so those marks are "
                    "not used.",
                    stacklevel=2,
                )


def load_mark_files(
    exclude: Given, r_peaks: Given, turns: Given, keep_artefacts: bool | None, dialect: Dialect
) -> MarkFiles:
    sources = []
    kinds = []
    for item in _items(exclude):
        if isinstance(item, str) and not _names_a_file(item):
            kinds.append(item)
        else:
            sources.append(_source("exclude", item, dialect))
    for option, given in (("r_peaks", r_peaks), ("turns", turns)):
        if given is not None:
            sources.append(_source(option, given, dialect))
    return MarkFiles(sources, tuple(kinds), keep_artefacts, dialect)


def _items(exclude: Given) -> Sequence[Given]:
    """A list of (start, stop) is one table, and so is one such pair."""
    if exclude is None:
        return []
    if isinstance(exclude, str | os.PathLike | pd.DataFrame):
        return [exclude]
    items = list(exclude)
    named = [item for item in items if isinstance(item, str | os.PathLike | pd.DataFrame)]
    times = [item for item in items if not isinstance(item, str | os.PathLike | pd.DataFrame)]
    return [*named, times] if times else named


def _names_a_file(text: str) -> bool:
    path = Path(text).expanduser()
    return path.exists() or path.suffix.lower() in (*ENDINGS, *TABLE_ENDINGS)


def _source(option: str, given: Given, dialect: Dialect) -> Source:
    if not isinstance(given, str | os.PathLike):
        name = f"{option} (--{SUFFIXES[option]})"
        return Source(option, name, _checked(_in_memory(given, option, name), option, name))
    path = Path(given).expanduser()
    if not path.is_dir():
        return Source(option, path.name, _read(path, option, dialect), path=path)
    if not (files := _files_by_recording(path, option)):
        raise ValueError(f"{path} holds no table of times. Name each NAME-{SUFFIXES[option]}.csv.")
    return Source(option, path.resolve().name, files=files)


def _files_by_recording(folder: Path, option: str) -> dict[str, list[Path]]:
    """Those that have the option's suffix. Without any, those that have a recording's bare name."""
    endings = TABLE_ENDINGS + (BEAT_ENDINGS if option == "r_peaks" else ())
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in endings]
    suffix = f"-{SUFFIXES[option]}"
    marked = [f for f in files if f.stem.endswith(suffix) or f.suffix.lower() in BEAT_ENDINGS]
    bare = [file for file in files if not file.stem.endswith(tuple(SUFFIXES.values()))]
    found: dict[str, list[Path]] = {}
    for file in marked or bare:
        found.setdefault(recording_key(file.stem.removesuffix(suffix)), []).append(file)
    return found


def _read(path: Path, option: str, dialect: Dialect) -> pd.DataFrame:
    began = None
    if option == "r_peaks" and is_wfdb_annotation(path):
        table = _in_memory(read_wfdb_beats(path), option, path.name)
    else:
        table = read_times(path, dialect, "turn" if option == "turns" else None)
        began = stated_origin(path)
    table = _checked(table, option, path.name)
    table.attrs = {"name": path.name, "began": began}
    return table


def _in_memory(given: Given, option: str, name: str) -> pd.DataFrame:
    """As `read_times` gives a file."""
    columns = ["start", "stop"] if option == "exclude" else ["start"]
    wanted = f"{name} takes a file, or times in seconds: {' and '.join(columns)}."
    try:
        if not isinstance(given, pd.DataFrame):
            values = np.asarray(given, float)
            if values.size and values.ndim > 1 and values.shape[-1] != len(columns):
                raise ValueError(wanted)
            given = pd.DataFrame(values.reshape(-1, len(columns)), columns=columns)
        table = with_recording(given).reset_index(drop=True)
        time = (table["start"] if "start" in table else table["time"]).astype(float)
        duration = table["stop"] - time if "stop" in table else table.get("duration", 0.0)
    except (KeyError, TypeError, ValueError):
        raise ValueError(wanted) from None
    text = table["turn"].astype(str) if "turn" in table else ""
    table = table.assign(time=time, duration=duration, text=text, clock=clock.SECONDS)
    if not np.isfinite(table[["time", "duration"]]).all(axis=None):
        raise ValueError(f"{wanted} Some are missing.")
    return table


def _checked(table: pd.DataFrame, option: str, name: str) -> pd.DataFrame:
    if option == "exclude":
        if (empty := table.time[~(table.duration > 0)]).size:
            raise ValueError(
                f"In {name}, the time to leave out at {empty.iloc[0]:,g} s has no length. Give "
                "each a start, and a later stop or a duration."
            )
        if set(with_stage_names(table.text)) & set(STAGES):
            raise ValueError(
                f"{name} holds sleep stages, and all its rows would be left out. Give it as the "
                "scoring (--events), and name the kind of event to leave out."
            )
    if option == "turns":
        is_turn = table.text.map(key).map(IS_TURN)
        if is_turn.isna().any():
            odd = table.text[is_turn.isna()].iloc[0]
            raise ValueError(f"In {name}, the column turn holds {odd!r}. Write yes or no.")
        return table.assign(is_turn=is_turn.astype(bool))
    return table
