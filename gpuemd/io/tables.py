"""Signals in tables of text: CSV and TSV, BIDS physio, and OpenSignals."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.columns import Column, read_columns
from gpuemd.io.recording import ReadError, Recording, event_table, in_memory, reading
from gpuemd.io.text import read_text
from gpuemd.io.timebase import find_time, sample_numbers


def stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def from_columns(
    name: str, file: str, columns: list[Column], fs: float | None, use_time: bool = True
) -> Recording:
    """A recording from columns of one length. Columns of text become events."""
    time = find_time(columns) if use_time else None
    signals = [c for c in columns if c.numeric and c is not time and not _counts_rows(c)]
    if time is None:
        if fs is None:
            raise ReadError(
                f"{file} does not give its sampling rate: it has no time column. Pass the rate as "
                "fs (--fs)."
            )
        rows = numbers = np.arange(len(columns[0].values))
    else:
        time = _mend_times(time, signals)
        rows = _timed_rows(time, signals, file)
        fs, numbers = sample_numbers(
            replace(time, values=time.values[rows], lines=time.lines[rows]), fs, file
        )

    def spread(column: Column) -> np.ndarray:
        values = np.full(numbers[-1] + 1, np.nan)
        values[numbers] = column.values[rows]
        return values

    notes = [c.values[rows] for c in columns if not c.numeric and c is not time]
    events = event_table(
        (numbers[i] / fs, 0, text[i])
        for text in notes
        if 2 * (changed := (text != np.r_[[""], text[:-1]]) & (text != "")).sum() <= len(text)
        for i in np.flatnonzero(changed)
    )
    return Recording(name, tuple(in_memory(c.name, fs, c.unit, spread(c)) for c in signals), events)


def _counts_rows(column: Column) -> bool:
    unnamed = re.fullmatch(r"column 1|unnamed.*|index|samples?|row|n|#", column.name, re.IGNORECASE)
    return bool(unnamed) and len(column.values) > 1 and bool((np.diff(column.values) == 1).all())


def _mend_times(time: Column, signals: list[Column]) -> Column:
    """Where a few rows have samples but no time, they take it from the rows around them."""
    if not time.numeric or not signals:
        return time
    known = np.isfinite(time.values)
    rows = np.flatnonzero(known | np.any([np.isfinite(c.values) for c in signals], axis=0))
    if not 0 < len(rows) - known.sum() <= 0.1 * len(rows):
        return time
    place, times = np.arange(len(rows)), time.values.copy()
    steady = place * np.nanmedian(np.diff(times[rows]))
    times[rows] = steady + np.interp(place, place[known[rows]], (times[rows] - steady)[known[rows]])
    return replace(time, values=times)


def _timed_rows(time: Column, signals: list[Column], file: str) -> np.ndarray:
    """The rows that have a time, oldest first, less any that merely repeat the row before."""
    known = np.isfinite(time.values) if time.numeric else time.values != ""
    if not known.any():
        raise ReadError(
            f"{file}: the column {time.name!r} is empty. Fill it, or remove it and pass fs (--fs)."
        )
    if lost := sum(~known & np.any([np.isfinite(c.values) for c in signals], axis=0)):
        warnings.warn(f"{file} has {lost:,} rows without a time. They are a gap.", stacklevel=2)
    rows = np.flatnonzero(known)
    if time.numeric and (np.diff(time.values[rows]) < 0).all():
        rows = rows[::-1]
    same_time = time.values[rows[1:]] == time.values[rows[:-1]]
    if same_time.sum() < 0.02 * len(rows):
        repeats = np.all(
            [same_time, *(c.values[rows[1:]] == c.values[rows[:-1]] for c in signals)], axis=0
        )
        rows = rows[np.r_[True, ~repeats]]
    return rows


def read_bids(path: Path, text: str, sidecars: list[Path]) -> Recording:
    """Columns without a header, described by JSON files. Times count from the first sample."""
    with reading(sidecars[-1], "a BIDS description with SamplingFrequency and Columns"):
        about = {k: v for sidecar in sidecars for k, v in json.loads(read_text(sidecar)).items()}
        fs, names, origin = (
            float(about["SamplingFrequency"]),
            list(about["Columns"]),
            float(about.get("StartTime", 0)),
        )
    if (found := text.lstrip("\n").partition("\n")[0].count("\t") + 1) != len(names):
        raise ReadError(
            f"{path.name} has {found} columns, but {sidecars[-1].name} names {len(names)}. "
            "Correct its Columns."
        )
    columns = [
        replace(c, unit=about.get(c.name, {}).get("Units", ""))
        for c in read_columns(text, path.name, names)
    ]
    recording = from_columns(stem(path), path.name, columns, fs, use_time=False)
    marks = path.with_name(re.sub(r"(_recording-[^_]+)?_physio$", "", stem(path)) + "_events.tsv")
    if not marks.exists():
        return recording
    with reading(marks, "a BIDS table of events"):
        table = pd.read_csv(marks, sep="\t").dropna(subset="onset")
        kinds = table.get("trial_type", pd.Series("", table.index)).fillna("")
        return replace(
            recording,
            events=event_table(
                zip(table.onset - origin, table.duration.fillna(0), kinds, strict=True)
            ),
        )


def bids_sidecars(path: Path) -> list[Path]:
    """The JSON files that describe `path`, from the most general to its own."""
    parts, found = set(stem(path).split("_")), []
    if "physio" in parts:
        for folder in path.resolve().parents[:4]:
            matching = [p for p in folder.glob("*physio.json") if set(p.stem.split("_")) <= parts]
            found += sorted(matching, key=lambda p: -len(p.stem))
            if (folder / "dataset_description.json").exists():
                break
    return found[::-1]


def read_opensignals(path: Path, text: str) -> Recording:
    """Each sensor is named by its kind, such as RESP or ECG, and holds what the file does."""
    with reading(path, "an OpenSignals file"):
        header, body = text.split("# EndOfHeader")
        devices = list(json.loads(header[header.index("{") : header.rindex("}") + 1]).values())
        devices.sort(key=lambda device: device.get("position", 0))
        names = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            names += [c if sensors.get(c, "RAW") == "RAW" else sensors[c] for c in device["column"]]
        fs = float(devices[0]["sampling rate"])
    columns = read_columns("\n" * header.count("\n") + body, path.name, names)
    # The frame counter wraps at a power of two. Where it skips, frames were lost on the way.
    counter = columns[0].values
    steps = np.diff(counter) % 2 ** np.ceil(np.log2(np.nanmax(counter) + 1))
    columns = [c for c in columns if c.name != "nSeq"]
    if names[0] == "nSeq" and len(steps) and np.mean(steps == 1) > 0.95:
        times = np.r_[0, np.cumsum(np.nan_to_num(steps).clip(1))] / fs
        columns.insert(0, Column("time", "s", times, columns[0].lines))
    return from_columns(stem(path), path.name, columns, fs)
