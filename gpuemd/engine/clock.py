"""The times of a labelled signal: their order, their rate, and an even grid for uneven ones."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.gaps import resample, stretches
from gpuemd.validate import positive

JITTER = 0.15  # steps by which a time may miss the even grid: rounded stamps, or months
LONGEST_STEP = 20  # usual steps; random times have shorter ones, and a longer one splits the signal
OPEN_DAYS = 0.9  # of all weekdays: with so many, a series of weekdays is one of trading days
DAY = 86_400
SECONDS = {"ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "d": DAY, "days": DAY}


class _Default(float):
    """A default rate of 1, which can be told from a 1 that the caller passed."""


FROM_TIMES = _Default(1)


@dataclass(frozen=True, eq=False)
class Clock:
    """`order` sorts the samples, if they need it. `times` and `places` are in that order."""

    fs: float = 1.0
    order: np.ndarray | None = None
    times: np.ndarray | None = None  # only if uneven: seconds from the first
    places: np.ndarray | None = None  # and where each lies on the even grid, whose rate is `fs`

    def sorted(self, values: Any) -> Any:
        return values if self.order is None else values[..., self.order]

    def unsorted(self, values: Any) -> Any:
        return values if self.order is None else values[..., np.argsort(self.order)]

    def seconds(self, n: int, fs: float) -> np.ndarray:
        """The sorted times from the first, if the grid's rate is `fs`."""
        return np.arange(n) / fs if self.times is None else self.times * (self.fs / fs)

    def to_grid(self, values: np.ndarray, smooth: bool = False) -> np.ndarray:
        """Sorted values on the even grid, with NaN in long gaps."""
        if self.places is None:
            return values
        return resample(values, self.places, np.arange(self.places[-1] + 1), LONGEST_STEP, smooth)

    def from_grid(self, values: np.ndarray) -> np.ndarray:
        if self.places is None:
            return values
        return resample(values, np.arange(values.shape[-1]), self.places, 1, True)


def rate_of(fs: float, clock: Clock) -> float:
    """The rate that the caller gave, or else the clock's."""
    return clock.fs if isinstance(fs, _Default) else positive("fs", fs)


def clock_of(index: Any, unit: object = None) -> Clock:
    """From a pandas index. Numbers are seconds, unless `unit` names another."""
    if len(index) < 2 or (times := _seconds(index)) is None:
        return Clock()
    times = (
        times * SECONDS.get(str(unit).strip().lower(), 1) if index.dtype.kind in "iuf" else times
    )
    order = None if (np.diff(times) >= 0).all() else np.argsort(times, kind="stable")
    # Unnamed whole numbers are pandas' own row numbers, which sorting by a column jumbles.
    numbered = index.dtype.kind in "iu" and index.name is None
    if not np.isfinite(times).all() or (numbered and order is not None):
        return _in_order(Clock(), "has missing times, or is row numbers out of order")
    times = np.sort(times) - times.min()
    if not (steps := np.diff(times)).all():
        return _in_order(Clock(order=order), "repeats a time")
    step = times[-1] / len(steps)
    if np.abs(times / step - np.arange(len(times))).max() <= JITTER or _trading_days(index):
        return Clock(1.0 if numbered else 1 / step, order)
    step = _usual_step(steps)
    places = times / step
    start = 0
    for part in list(stretches(places, LONGEST_STEP - 1)):
        # A stretch starts and ends on the grid, and a long gap takes no more room than it must.
        own = places[part] - places[part][0]
        length = max(round(own[-1]), len(own) > 1)
        places[part] = start + own / (own[-1] or 1) * length
        start += length + LONGEST_STEP + 1
    return Clock(1 / step, order, times, places)


def _seconds(index: Any) -> np.ndarray | None:
    """None for labels that are no times."""
    index = index.to_timestamp() if type(index).__name__ == "PeriodIndex" else index
    if index.dtype.kind in "iuf":
        return np.asarray(index.to_numpy(float, na_value=np.nan))
    if index.dtype.kind in "mM":
        return np.asarray((index - index.min()).total_seconds())
    if hasattr(first := index[0], "timetuple"):  # Python's dates, or a climate model's
        try:
            return np.array([(date - first).total_seconds() for date in index])
        except TypeError:
            return None
    return None


def _usual_step(steps: np.ndarray) -> float:
    """The step of an even series that has lost samples, if this is one, and else the median."""
    least = steps[steps < (1 + 2 * JITTER) * steps.min()].mean()
    whole = np.round(steps / least)
    if np.abs(steps / least - whole).max() <= 2 * JITTER and np.median(whole) <= 4:
        return float(steps[whole < LONGEST_STEP].sum() / whole[whole < LONGEST_STEP].sum())
    return float(np.median(steps))


def _trading_days(index: Any) -> bool:
    """Nothing happens while a market is shut, so its days count as even."""
    if not hasattr(index, "day_of_week") or (index.day_of_week > 4).any():
        return False
    days = np.unique(index.strftime("%Y-%m-%d").to_numpy().astype("datetime64[D]"))
    return bool(len(index) == len(days) >= OPEN_DAYS * np.busday_count(days[0], days[-1]))


def _in_order(clock: Clock, cause: str) -> Clock:
    order = ", in the order of the rows" if clock.order is None else ""
    warnings.warn(
        f"The signal's index {cause}, so its samples are taken as evenly spaced{order}. "
        "Index it by distinct times, or pass its bare values.",
        stacklevel=7,
    )
    return clock
