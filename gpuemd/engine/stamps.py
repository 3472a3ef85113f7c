"""What the labels of an index say: their times, any schedule that they keep, and their gaps."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuemd.engine.coordinates import without_periods
from gpuemd.engine.units import DAY

JITTER = 0.15  # steps by which a time may miss the even grid: rounded stamps, or months
PAUSE = 1.5  # usual steps: a longer step has missed a sample
LEAST_PAUSES = 4  # fewer can come at even intervals by chance
ON_TIME = 0.05  # of the interval between pauses, which allows for a change of the clocks
MOST = 0.6  # of the steps and the pauses keep a schedule. Weekends and holidays are the rest
PAUSED_SHARE = 0.1  # of the span. Shorter pauses, such as lost samples, are bridged well
OPEN_DAYS = 0.8  # of the working days, in a series of them: the rest are holidays
NEIGHBOURS = 5  # steps on each side, which say what is usual around a step
HALT = 10  # usual pauses: a longer one is no part of the schedule


def times_of(index: Any) -> np.ndarray | None:
    """Numbers as they are, and dates or durations in seconds. None for labels that are no times."""
    index = without_periods(index)
    if index.dtype.kind in "iuf":
        return np.asarray(index.to_numpy(float, na_value=np.nan))
    if index.dtype.kind in "mM":
        # Unsigned, because 293 years of nanoseconds overflow a signed difference.
        ticks = index.asi8.view(np.uint64)
        ticks = ticks - ticks[index.argmin() if index.notna().any() else 0]
        ticks_a_second = np.timedelta64(1, "s") / np.timedelta64(1, index.unit)
        return np.where(index.isna(), np.nan, ticks / ticks_a_second)
    if hasattr(index[0], "timetuple"):  # Python's dates, or a climate model's
        try:
            return np.array([(date - index[0]).total_seconds() for date in index])
        except TypeError:
            return None
    return None


def is_even(times: np.ndarray) -> Any:
    """Whether rising times lie on an even grid, for each row."""
    grid = np.linspace(times[..., 0], times[..., -1], times.shape[-1], axis=-1)
    step = grid[..., 1] - grid[..., 0]
    return np.abs(times - grid).max(axis=-1) <= JITTER * step


def keeps_a_schedule(times: np.ndarray) -> bool:
    """Whether rising times are even, but for pauses that come round regularly.

    Nights and weekends are such pauses, and so is the jump from 195012 to 195101.
    """
    steps = np.diff(times)
    if not _are_mostly_alike(steps, JITTER):
        return False
    # Short pauses, such as a missing price, hide the schedule of long ones. So each size is tried.
    shortest = PAUSE * np.median(steps)
    while (is_pause := steps > shortest).sum() >= LEAST_PAUSES:
        resumes = np.flatnonzero(is_pause) + 1
        intervals = np.diff(times[resumes])
        # A coarser part of the series has long steps too, but one after the other.
        is_throughout = np.median(np.diff(resumes)) > 1 and np.ptp(resumes) >= len(times) / 2
        is_long = np.median(steps[is_pause]) >= PAUSED_SHARE * np.median(intervals)
        if is_long and is_throughout and _are_mostly_alike(intervals, ON_TIME):
            return True
        shortest *= 2
    return False


def _are_mostly_alike(values: np.ndarray, within: float) -> bool:
    return bool(np.mean(np.abs(values / np.median(values) - 1) <= within) >= MOST)


def keeps_a_working_week(index: Any, times: np.ndarray) -> bool:
    """Whether the dates are even, but for the same one or two days of each week, as a market's."""
    if not hasattr(index, "day_of_week") or times[-1] < 7 * DAY:
        return False
    working_days = len(set(index.day_of_week))
    if working_days not in (5, 6) or not _are_mostly_alike(np.diff(times), JITTER):
        return False
    days = len(np.unique(366 * np.asarray(index.year) + np.asarray(index.day_of_year)))
    return bool(days >= OPEN_DAYS * times[-1] / DAY * working_days / 7) or keeps_a_schedule(times)


def mean_step(times: np.ndarray) -> float:
    """The time that a sample stands for, with its share of the regular pauses."""
    steps = np.diff(times)
    pauses = steps[steps > PAUSE * np.median(steps)]
    if len(pauses) < LEAST_PAUSES:
        return float(steps.mean())
    return float(steps[steps <= HALT * np.percentile(pauses, 90)].mean())


def steps_around(steps: np.ndarray) -> np.ndarray:
    """The usual step beside each step, on whichever side it is longer."""
    padded = np.pad(steps, NEIGHBOURS, "reflect")
    usual = np.median(sliding_window_view(padded, NEIGHBOURS), axis=1)
    return np.maximum(usual[: len(steps)], usual[NEIGHBOURS + 1 :])
