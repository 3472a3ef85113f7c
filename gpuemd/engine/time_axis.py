"""Where a result's samples lie on a figure's axis of time."""

from dataclasses import dataclass

import numpy as np

from gpuemd.engine import stamps
from gpuemd.engine.clock import FROM_TIMES, Rate, rate_of
from gpuemd.engine.coordinates import without_periods
from gpuemd.engine.labels import axes_of
from gpuemd.engine.signals import Signals
from gpuemd.engine.units import readable_unit

LEAST_DATED_SPAN = 3600  # seconds. The time of day is a poor axis for less


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Numbers or NumPy's dates, which rise, and the axis' title."""

    values: np.ndarray
    title: str

    def at(self, samples: np.ndarray) -> "TimeAxis":
        """At these places between the samples."""
        first = self.values[0]
        offsets = self.values - first
        between = np.interp(samples, np.arange(len(offsets)), offsets.astype(float))
        is_dated = self.values.dtype.kind == "M"
        return TimeAxis(
            first + (between.astype(offsets.dtype) if is_dated else between), self.title
        )


def drawn_rate(signals: Signals, fs: float, unit: str | None) -> Rate:
    """As `rate_of`. But where the caller names no unit, a long record is not drawn in seconds."""
    clock = signals.clock
    if unit is None and fs is FROM_TIMES and clock.unit == "s":
        unit = readable_unit(clock.elapsed(signals.shape[-1], clock.fs)[-1])
    elif unit is None and fs is FROM_TIMES and clock.unit == "":
        name = axes_of(signals)[-1].name
        unit = None if name in (None, "time", "t") else f"unit of {name}"
    return rate_of(fs, clock, unit)


def time_axis(signals: Signals, fs: float, unit: str | None) -> TimeAxis:
    """The signal's own dates or numbers, unless the caller gave a rate."""
    clock = signals.clock
    rate = drawn_rate(signals, fs, unit)
    elapsed = clock.elapsed(signals.shape[-1], rate.fs)
    if rate.unit == "samples":
        return TimeAxis(elapsed, "Sample")
    from_the_first = TimeAxis(elapsed, f"Time ({rate.unit})")
    if fs is not FROM_TIMES or clock.unit == "samples":
        return from_the_first
    index = without_periods(axes_of(signals)[-1])
    if index.dtype.kind in "iuf" and clock.unit != "s":
        title = str(index.name) if rate.unit.startswith("unit of") else from_the_first.title
        return TimeAxis(clock.sorted(index.to_numpy(float)), title)
    if index.dtype.kind == "M" and np.ptp(stamps.times_of(index)) >= LEAST_DATED_SPAN:  # type: ignore[arg-type]
        on_the_wall = index.tz_localize(None).to_numpy().astype("datetime64[us]")
        return TimeAxis(clock.sorted(on_the_wall), "Date")
    return from_the_first
