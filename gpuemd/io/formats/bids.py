"""BIDS physio and stim files: tables without a header, described by JSON files."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.io.blocks import on_one_clock
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, reading
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.dialect import PLAIN, Dialect, stage_named
from gpuemd.io.tables.marks import read_marks
from gpuemd.io.tables.records import read_numbers
from gpuemd.io.tables.signals import from_columns, stem
from gpuemd.io.tables.text import read_text
from gpuemd.names import STAGES, key

PART = re.compile(r"_recording-[^_]+")
DEPTH = 4  # folders: the kind of data, the session, the subject and the data set


def is_bids(path: Path) -> bool:
    return bool(_sidecars(path))


def parts_of(path: Path) -> list[Path]:
    """The files of one run, which differ only in their ``recording-`` label."""
    if not PART.search(path.name):
        return [path]
    run = PART.sub("", path.name)
    return sorted(p for p in path.parent.glob("*_recording-*") if PART.sub("", p.name) == run)


def read_bids(path: Path, encoding: str | None) -> Recording:
    """Times count from the first sample of the part that starts first."""
    channels = []
    parts = parts_of(path)
    for part in parts:
        try:
            channels += _channels(part, encoding)
        except ReadError as error:
            if part.name == path.name:
                raise
            warnings.warn(f"A part of this run is left out. {error}", stacklevel=2)
    origin = min(start for start, _ in channels)
    signals = on_one_clock([(start - origin, channel) for start, channel in channels])
    name = PART.sub("", stem(path)) if len(parts) > 1 else stem(path)
    return Recording(name, signals, _events(path, origin, Dialect(encoding)))


def _channels(path: Path, encoding: str | None) -> list[tuple[float, Channel]]:
    """Each with its start, in seconds from that of the scan."""
    sidecars = _sidecars(path) or [path]
    with reading(sidecars[-1], "a BIDS description with SamplingFrequency and Columns"):
        about = {k: v for p in sidecars for k, v in json.loads(read_text(p, encoding)).items()}
        fs = float(about["SamplingFrequency"])
        names = list(about["Columns"])
        start = float(about.get("StartTime", 0))
        units = {name: about.get(name, {}).get("Units", "") for name in names}
    text = read_text(path, encoding)
    first = text.lstrip("\n").partition("\n")[0]
    if (found := len(first.split("\t" if "\t" in first.strip() else None))) != len(names):
        raise ReadError(
            f"{path.name} has {found} columns, but {sidecars[-1].name} names {len(names)}. "
            "Correct its Columns."
        )
    columns = [replace(c, unit=units.get(c.name, "")) for c in read_columns(text, path.name, names)]
    recording = from_columns(stem(path), path.name, columns, fs, use_time=False)
    return [(start, recording[name]) for name in recording]


def events_of(path: Path, dialect: Dialect) -> pd.DataFrame:
    """A run's events, as this dialect reads them."""
    starts = [
        float(_described(_sidecars(part), dialect.encoding).get("StartTime", 0))
        for part in parts_of(path)
    ]
    return _events(path, min(starts), dialect)


def with_levels(path: Path, dialect: Dialect = PLAIN) -> Dialect:
    """The dialect, with the column and the code of the stages that the events' sidecars give."""
    if not path.name.endswith("events.tsv"):
        return dialect
    titles = read_text(path, dialect.encoding).partition("\n")[0].split("\t")
    about = _described(_inherited(path, "events", ".json"), dialect.encoding)
    for title in titles:
        codes = _stage_levels(about.get(title))
        if len(set(codes.values()) & set(STAGES)) > 1:
            # A column of every kind of event may have stages among its levels.
            role = "stage" if len(codes) == len(about[title]["Levels"]) else "event"
            is_named = {"condition", "event", "stage"} & set(dialect.columns)
            columns = dialect.columns if is_named else {**dialect.columns, role: title}
            return Dialect(dialect.encoding, dialect.stage_codes or codes, columns)
    return dialect


def _stage_levels(column: Any) -> dict[str, str]:
    levels = column.get("Levels") if isinstance(column, dict) else None
    codes = {}
    for code, meaning in levels.items() if isinstance(levels, dict) else ():
        text = meaning.get("Description", "") if isinstance(meaning, dict) else meaning
        if stage := stage_named(str(text)):
            codes[key(code)] = stage
    return codes


def _described(sidecars: list[Path], encoding: str | None) -> dict[str, Any]:
    about: dict[str, Any] = {}
    for sidecar in sidecars:
        with reading(sidecar, "a BIDS description"):
            about |= json.loads(read_text(sidecar, encoding))
    return about


def _events(path: Path, origin: float, dialect: Dialect) -> pd.DataFrame:
    if not (tables := _inherited(path, "events", ".tsv")):
        return event_table()
    dialect = with_levels(tables[-1], dialect)
    if dialect.stage_codes or dialect.columns:
        marks = read_marks(tables[-1], dialect, quiet=True)
        return event_table(zip(marks.time - origin, marks.duration, marks.text, strict=True))
    labels = ("trial_type", "value")
    table = read_numbers(tables[-1], ("onset", "duration"), dialect.encoding, labels)
    table = table.dropna(subset="onset")
    kinds = table.get("trial_type", table.get("value", pd.Series("", table.index)))
    rows = zip(
        table.onset - origin, table.duration.fillna(0), kinds.replace("n/a", ""), strict=True
    )
    return event_table(rows)


def _sidecars(path: Path) -> list[Path]:
    suffix = next((s for s in ("physio", "stim") if s in stem(path).split("_")), None)
    return _inherited(path, suffix, ".json") if suffix else []


def _inherited(path: Path, suffix: str, ending: str) -> list[Path]:
    """The files of a kind that apply to `path`, from the most general to its own."""
    entities = {*stem(path).split("_"), suffix}
    found = []
    # Not resolved: in a DataLad data set, each file is a link into a folder of hashes.
    for folder in Path(path.parent.resolve(), path.name).parents[:DEPTH]:
        options = folder.glob(f"*{suffix}{ending}")
        matching = [p for p in options if set(p.stem.split("_")) <= entities]
        found += sorted(matching, key=lambda p: -len(p.stem))
        if (folder / "dataset_description.json").exists():
            break
    return found[::-1]
