"""From a column of times to a sampling rate, and each row's sample number."""

import re

import numpy as np
import pandas as pd

from gpuemd.io.blocks import LONGEST_PAUSES
from gpuemd.io.recording import ReadError
from gpuemd.io.tables.columns import Column
from gpuemd.io.tables.layout import CLOCK

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
}
TIME_WORDS = {
    "t",
    "time",
    "times",
    "timestamp",
    "timestamps",
    "datetime",
    "clock",
    "elapsed",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
}
# A time column without a unit is taken as seconds if that gives a rate between these Hz.
SLOWEST_PLAUSIBLE = 1.5
FASTEST_PLAUSIBLE = 50_000.0


def words(name: str) -> list[str]:
    """The lower-case words of a name, however they are joined."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower())


def find_time(columns: list[Column]) -> Column | None:
    """The column that is named as time, or that holds clock times."""
    clocks = [
        c for c in columns if not c.numeric and CLOCK.fullmatch(next(filter(None, c.values), ""))
    ]
    named = [
        c
        for c in columns
        if c.numeric and (TIME_WORDS & set(words(c.name)[:2]) - {"t"} or _is_unit_of_time(c.name))
    ]
    return next(iter(named + clocks), None)


def _is_unit_of_time(name: str) -> bool:
    parts = words(name)
    return (
        bool(parts) and not re.search(r"\d", name) and set(parts) <= {"t", *SECONDS} - {"h", "hr"}
    )


def sample_numbers(column: Column, fs: float | None, name: str) -> tuple[float, np.ndarray]:
    """The rate in Hz, and each row's sample number, which skips where rows are missing."""
    if column.numeric:
        times = column.values - column.values[0]
        scale = next(
            (SECONDS[w] for w in (*words(column.unit), *words(column.name)) if w in SECONDS), None
        )
    else:
        times = _clock_seconds(column, name)
        scale = 1.0
    steps = np.diff(times)
    if len(steps) and (steps < 0).any():
        raise ReadError(
            f"{name}: time runs backward at line {column.lines[1 + (steps < 0).argmax()]}. Sort "
            "the rows, or split the file there."
        )
    if not steps.any():
        raise ReadError(
            f"{name}: time stands still in {column.name!r}. Export more rows, or more decimals."
        )

    usual = np.median(steps)
    # A clock that is rounded or jittery has uneven steps all through, and not just at its gaps.
    coarse = usual == 0 or np.mean(np.abs(steps / usual - 1) > 0.5) > 0.05
    longest = 2.5 * np.percentile(steps[steps > 0], 90) if coarse else 1.6 * usual
    gap = steps > longest
    step = steps[~gap].mean()
    numbers = np.r_[0, np.cumsum(np.where(gap, np.round(steps / step), 1))]
    slope, offset = np.polyfit(numbers, times, 1)
    stray = np.abs(times - offset - slope * numbers)
    if stray.max() > max(longest, 0.05 / (scale or 1) if scale else 0):
        raise ReadError(
            f"{name}: the rows are not evenly spaced in time, worst near line "
            f"{column.lines[stray.argmax()]}. Resample the table to one rate, or split it."
        )
    rate = _rate(slope, scale, fs, column, name)
    if numbers[-1] > len(times) + LONGEST_PAUSES * rate:
        raise ReadError(
            f"{name}: time jumps by over a day at line {column.lines[1 + steps.argmax()]}. Split "
            "the file there."
        )
    # Take the roundest rate that the times cannot tell from the fitted one.
    doubt = rate * (stray.max() / times[-1] + 1e-9)
    rate = next((r for digits in range(7) if abs((r := round(rate, digits)) - rate) <= doubt), rate)
    return float(fs or rate), numbers.astype(int)


def _rate(step: float, scale: float | None, fs: float | None, column: Column, name: str) -> float:
    scales = [scale] if scale else [1.0, 1e-3, 1e-6, 1e-9, 60.0, 86_400.0]
    rates = [1 / (step * s) for s in scales]
    if fs is not None:
        if any(abs(rate / fs - 1) < 0.005 for rate in rates) or (
            scale is None and abs(step - 1) < 1e-9
        ):
            return fs
        raise ReadError(
            f"{name}: {column.name!r} gives a rate of {rates[0]:.6g} Hz, not {fs:g}. Leave fs "
            "(--fs) out, or correct the column."
        )
    if scale or SLOWEST_PLAUSIBLE <= rates[0] <= FASTEST_PLAUSIBLE:
        return rates[0]
    raise ReadError(
        f"{name}: {column.name!r} steps by {step:.6g} and has no unit. That is {rates[0]:.6g} Hz "
        "in "
        f"seconds, or {rates[1]:.6g} Hz in milliseconds. Give the rate as fs (--fs), or title the "
        "column 'time (ms)'."
    )


def _clock_seconds(column: Column, name: str) -> np.ndarray:
    """Seconds from the first row. Only the time of day is read, so no date can be misread."""
    cells = pd.Series(column.values, dtype=str)
    parts = cells.str.extract(
        r"(?i)(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AP]M)?(?:([+-]\d\d):?(\d\d))?"
    )
    if (bad := parts[0].isna().to_numpy()).any():
        raise ReadError(
            f"{name}, line {column.lines[bad.argmax()]}: {cells[bad.argmax()]!r} is not a clock "
            "time. Correct it."
        )
    first, second, third, zone = (parts[i].astype(float).to_numpy() for i in (0, 1, 2, 5))
    fraction = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    if np.isnan(third).all():  # minutes and seconds, as a spreadsheet shows them
        seconds = 60 * first + second
        period = 3600
    else:
        half = parts[4].str.upper()
        hours = np.where(
            half.isna(), first, first % 12 + 12 * (half == "PM").fillna(False)
        ) - np.nan_to_num(zone)
        seconds = 3600 * hours + 60 * second + np.nan_to_num(third)
        period = 86_400
    seconds += period * np.r_[0, np.cumsum(np.diff(seconds) < -period / 2)]
    return seconds - seconds[0] + fraction - fraction[0]
