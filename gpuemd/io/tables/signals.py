"""From columns to a Recording: which is time, which are signals, and which are notes."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuemd.io.recording import ReadError, Recording, event_table, in_memory
from gpuemd.io.tables.columns import Column
from gpuemd.io.tables.timebase import find_time, sample_numbers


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
    place = np.arange(len(rows))
    times = time.values.copy()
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
