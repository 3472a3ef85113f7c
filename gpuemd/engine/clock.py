"""The one rule for what an index means: the samples' order, their rate, and a grid if uneven."""

import inspect
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuemd.engine import stamps
from gpuemd.engine.gaps import resample, stretches
from gpuemd.engine.units import in_words, seconds_in
from gpuemd.validate import positive

TIMES = ("auto", "even", "elapsed", "rows")
LONGEST_STEP = 20  # of the steps around it; random times have shorter ones, and a longer is a gap
MOST_LOST = 4  # steps between two samples, as a median, in an even series that has lost some
FINE_PERCENTILE = 10  # the grid resolves all but this share of a series whose steps change
LARGEST_GRID = 64  # points for each sample, which bounds the cost of steps that grow without end
CHOICE = (
    "Say what is meant: times='even' joins the samples at one step, and times='elapsed' keeps "
    "their times."
)


class _Default(float):
    """A default rate of 1, which can be told from a 1 that the caller passed."""


FROM_TIMES = _Default(1)


@dataclass(frozen=True, eq=False)
class Clock:
    """`order` sorts the samples, if they need it. The other arrays are in that order."""

    fs: float = 1.0
    order: np.ndarray | None = None
    times: np.ndarray | None = None  # only if uneven: from the first, in `unit`
    places: np.ndarray | None = None  # and where each lies on the even grid, whose rate is `fs`
    strides: np.ndarray | None = None  # and how far along, counted in the steps usual around it
    reading: str = "rows"  # the one of TIMES that was stated, or that the rule chose
    unit: str = "samples"  # "s" if known, the index's own word if not, and "" for plain numbers
    hides_step: bool = False  # the index is text, or numbers such as 195001, and may be of any step

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of earlier releases have no unit. A rate in them was in Hz."""
        vars(self).update({"unit": "samples" if state["fs"] == 1 else "s"} | state)

    def sorted(self, values: Any) -> Any:
        return values if self.order is None else values[..., self.order]

    def unsorted(self, values: Any) -> Any:
        return values if self.order is None else values[..., np.argsort(self.order)]

    def elapsed(self, n: int, fs: float) -> np.ndarray:
        """The sorted times from the first, if the grid's rate is `fs`."""
        return np.arange(n) / fs if self.times is None else self.times * (self.fs / fs)

    def grid_times(self, n: int, fs: float) -> np.ndarray:
        """As `elapsed`, for the points of the grid."""
        if self.places is None:
            return self.elapsed(n, fs)
        return np.interp(np.arange(self.places[-1] + 1), self.places, self.elapsed(n, fs))

    def weights(self, n: int) -> np.ndarray:
        """The time that each sorted sample stands for, in steps of the grid. A gap is no one's."""
        if self.places is None:
            return np.ones(n)
        strides = np.diff(self.places if self.strides is None else self.strides)
        steps = np.where(strides > LONGEST_STEP, 0, np.diff(self.places))
        return np.convolve(steps, [0.5, 0.5])

    def to_grid(self, values: np.ndarray, smooth: bool = False) -> np.ndarray:
        """Sorted values on the even grid, with NaN in gaps."""
        if self.places is None:
            return values
        grid = np.arange(self.places[-1] + 1)
        return resample(
            values, self.places, grid, LONGEST_STEP, smooth, self.strides, onto_grid=True
        )

    def from_grid(self, values: np.ndarray) -> np.ndarray:
        if self.places is None:
            return values
        return resample(values, np.arange(values.shape[-1]), self.places, 1, True)

    @property
    def gaps(self) -> int:
        return 0 if self.strides is None else int((np.diff(self.strides) > LONGEST_STEP).sum())

    def described(self) -> str:
        """What was assumed, in a few words."""
        if self.unit == "samples":
            return "evenly spaced samples"
        step = in_words(1 / self.fs) if self.unit == "s" else f"{1 / self.fs:.3g} {self.unit}"
        if self.places is None:
            return f"even steps of {step.strip()}"
        split = f", split at {self.gaps} gap{'s' * (self.gaps > 1)}" if self.gaps else ""
        return f"uneven times, on a grid of {step.strip()}{split}"


@dataclass(frozen=True)
class Rate:
    """So many samples in one `unit` of time."""

    fs: float
    unit: str


def rate_of(fs: float, clock: Clock, unit: str | None = None) -> Rate:
    """The rate that the caller gave, or else the clock's. Plain numbers are in `unit` already."""
    if unit is not None and not (isinstance(unit, str) and unit.strip()):
        raise ValueError(f"unit must name a unit of time, such as 'years', not {unit!r}.")
    if not isinstance(fs, _Default):
        return Rate(positive("fs", fs), unit or "s")
    if unit is None or unit == clock.unit:
        return Rate(clock.fs, clock.unit or "s")
    if clock.hides_step:
        raise ValueError(
            f"The signal's index does not say how many samples make one of {unit!r}. Give that as "
            "fs, or index the signal by dates, as from pandas.to_datetime."
        )
    if clock.unit in ("", "samples"):
        return Rate(clock.fs, unit)
    seconds = seconds_in(unit)
    if clock.unit != "s" or seconds is None:
        raise ValueError(
            f"The signal's times are in {clock.unit!r}, which cannot be converted to {unit!r}. "
            "Known units include 'ms', 's', 'min', 'hours', 'days', 'months' and 'years'. For "
            "another, give fs in samples for each of it."
        )
    return Rate(clock.fs * seconds, unit)


def clock_of(index: Any, unit: object = None, reading: str = "auto") -> Clock:
    """From a pandas index, the `unit` of its numbers if it states one, and one of TIMES.

    Left to the rule, times are even if they lie on an even grid, or do but for regular pauses.
    Any others are elapsed time.
    """
    times = None if len(index) < 2 or reading == "rows" else stamps.times_of(index)
    if times is None:
        unread = Clock(hides_step=reading != "rows")
        return _in_rows(unread, "holds no times", reading, is_odd=False)
    is_number = index.dtype.kind in "iuf"
    is_count = index.dtype.kind in "iu" and not unit
    own_unit, length = _unit_of(unit) if is_number else ("s", 1.0)
    order = None if (np.diff(times) >= 0).all() else np.argsort(times, kind="stable")
    # Unnamed whole numbers are pandas' own row numbers, which sorting by a column jumbles.
    is_row_number = is_count and index.name is None
    if not np.isfinite(times).all() or (is_row_number and order is not None and reading == "auto"):
        return _in_rows(Clock(), "has missing times, or is row numbers out of order", reading)
    times = length * (np.sort(times) - times.min())
    if not np.diff(times).all():
        unread = Clock(order=order, reading="even", hides_step=True)
        return _in_rows(unread, "repeats a time", reading)
    by_sample = Clock(order=order, reading="even")
    even = replace(by_sample, fs=1 / stamps.mean_step(times), unit=own_unit)
    if stamps.is_even(times):
        return by_sample if is_row_number and reading != "elapsed" else even
    if reading == "even" or (reading == "auto" and _has_regular_pauses(index, times)):
        # A number such as 195001 is a name, and not an amount.
        return replace(by_sample, hides_step=True) if is_count else even
    clock = _uneven(times, replace(even, reading="elapsed"))
    if reading == "auto" and clock.gaps > 1:
        _warn(
            f"The signal's times have {clock.gaps:,} long gaps, so each stretch is decomposed by "
            f"itself, and slower cycles are lost. {CHOICE}"
        )
    return clock


def _unit_of(stated: object) -> tuple[str, float]:
    """The clock's unit, and the length in it of the stated one."""
    if not stated:
        return "", 1.0
    if (seconds := seconds_in(stated)) is not None:
        return "s", seconds
    _warn(
        f"{stated!r} is not known as a unit of time, so periods and frequencies stay in it, and "
        "are not seconds or Hz. If it is one, spell it as 'ms', 'hours', 'days' or 'years'."
    )
    return str(stated), 1.0


def _has_regular_pauses(index: Any, times: np.ndarray) -> bool:
    """Nothing happens while a market is shut. In other pauses something may, so they are said."""
    if stamps.keeps_a_working_week(index, times):
        return True
    if not stamps.keeps_a_schedule(times):
        return False
    _warn(f"The signal's index pauses regularly, so its samples are taken as even. {CHOICE}")
    return True


def _uneven(times: np.ndarray, clock: Clock) -> Clock:
    """`clock`, with a grid for these times."""
    steps = np.diff(times)
    around = np.maximum(stamps.steps_around(steps), np.median(steps))
    is_gap = steps > LONGEST_STEP * around
    strides = np.r_[0, np.cumsum(steps / around)]
    step = _grid_step(steps[~is_gap])
    places = np.empty(len(times))
    start = 0
    for part in stretches(strides, LONGEST_STEP):
        # A stretch starts and ends on the grid, and a gap takes no more room than it must.
        own = (times[part] - times[part][0]) / step
        length = max(round(own[-1]), len(own) > 1)
        places[part] = start + own / (own[-1] or 1) * length
        start += length + LONGEST_STEP + 1
    return replace(clock, fs=1 / step, times=times, places=places, strides=strides)


def _grid_step(steps: np.ndarray) -> float:
    """The step of an even series that has lost samples, if this is one. Else a usual, fine one."""
    least = steps[steps < (1 + 2 * stamps.JITTER) * steps.min()].mean()
    whole = np.round(steps / least)
    if np.abs(steps / least - whole).max() <= 2 * stamps.JITTER and np.median(whole) <= MOST_LOST:
        step = steps.sum() / whole.sum()
    else:
        step = min(np.median(steps), np.percentile(stamps.steps_around(steps), FINE_PERCENTILE))
    return float(max(step, steps.mean() / LARGEST_GRID))


def _in_rows(clock: Clock, cause: str, reading: str, is_odd: bool = True) -> Clock:
    """For an index that is no clock."""
    if reading == "elapsed":
        raise ValueError(f"times='elapsed' needs distinct times, and the signal's index {cause}.")
    if reading == "auto" and is_odd:
        order = ", in the order of the rows" if clock.order is None else ""
        _warn(
            f"The signal's index {cause}, so its samples are taken as evenly spaced{order}. "
            "Index it by distinct times, or pass times='rows'."
        )
    return clock


def _warn(message: str) -> None:
    """At the user's own line, however deep the call is."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("gpuemd."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
