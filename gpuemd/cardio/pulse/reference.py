"""A reference's stroke volume for each beat: from a pressure wave, a cardiac wave or a monitor."""

from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.signals.cycles import LONGEST_BEAT, beat_heights, over_beats, stack_beats
from gpuemd.cardio.signals.filters import band_pass
from gpuemd.cardio.signals.samples import bridge, find_gaps

KINDS = {
    "pressure": (
        "a pressure wave, whose pulse pressure over the sum of systolic and diastolic pressure "
        "stands for stroke volume (Liljestrand and Zander 1928)"
    ),
    "wave": "a cardiac wave, whose swing within each beat stands for stroke volume",
    "monitor": "a monitor's readings of stroke volume",
}
MMHG_IN = {"mmhg": 1.0, "torr": 1.0, "kpa": 7.50062, "cmh2o": 0.735559, "mbar": 0.750062}
# A pressure without a known unit is taken for mmHg if its median lies between these.
LOWEST_PRESSURE = 30.0
HIGHEST_PRESSURE = 200.0
SLOWEST_WAVE = 20.0  # Hz; a slower channel cannot show a pulse's foot and peak
PRESSURE_BAND = 15.0  # Hz; a line rings above this
# Seconds after R, between which a pulse rises and peaks at the wrist or the finger.
EARLIEST_PULSE = 0.05
LATEST_PULSE = 0.6
LEAST_PULSE = 15.0  # mmHg; a line with less is damped, or dead
WAVE_BAND = (0.6, 8.0)  # Hz: above the breath, and below the noise
PULSATILE = 0.1  # of a channel's level: the least swing of its average beat, for it to be a wave
MOST_AVERAGED = 2000  # beats, which is plenty for that average
FEWEST_BEATS = 10  # with a value


@dataclass(frozen=True, eq=False)
class Reference:
    sizes: np.ndarray  # for each beat, in any unit; NaN where the channel is missing or dead
    kind: str  # a key of KINDS


def reference_sizes(
    x: np.ndarray, fs: float, starts: np.ndarray, lengths: np.ndarray, unit: str, pressure: bool
) -> Reference:
    """For beats that have these starts and lengths, in seconds from the first sample of `x`.

    `pressure` says that the channel is named like one. Its `unit` can say so too.
    """
    if len(starts) < FEWEST_BEATS:
        raise ValueError("There are too few beats to read it at.")
    in_mmhg = MMHG_IN.get("".join(filter(str.isalnum, unit)).lower())
    if pressure or in_mmhg:
        found = Reference(_pressure_sizes(x, fs, starts, lengths, in_mmhg), "pressure")
    elif fs >= SLOWEST_WAVE and _is_pulsatile(x, fs, starts, lengths):
        found = Reference(_swings(x, fs, starts), "wave")
    else:
        found = Reference(_readings(x, fs, starts + lengths / 2), "monitor")
    inside = (starts + lengths <= len(x) / fs) & (lengths <= LONGEST_BEAT)
    sizes = np.where(inside, found.sizes, np.nan)
    if np.isfinite(sizes).sum() < FEWEST_BEATS or np.nanmin(sizes) == np.nanmax(sizes):
        raise ValueError(
            "It is flat, or missing. A pressure must be a wave with pulses of "
            f"{LEAST_PULSE:g} mmHg or more, and a monitor's readings must be above zero."
        )
    return Reference(sizes, found.kind)


def _pressure_sizes(
    x: np.ndarray, fs: float, starts: np.ndarray, lengths: np.ndarray, in_mmhg: float | None
) -> np.ndarray:
    if fs < SLOWEST_WAVE:
        raise ValueError(
            f"It is sampled at {fs:g} Hz, and a pressure wave needs {SLOWEST_WAVE:g} Hz. Name the "
            "wave itself, and not its mean."
        )
    pressure = band_pass(bridge(x), fs, None, PRESSURE_BAND, order=2) * (in_mmhg or 1)
    if in_mmhg is None and not LOWEST_PRESSURE < np.median(pressure) < HIGHEST_PRESSURE:
        raise ValueError("It is named like a pressure, but is not in mmHg or kPa. Convert it.")

    offsets = np.arange(round(EARLIEST_PULSE * fs), round(LATEST_PULSE * fs))
    at = ((starts * fs).astype(int)[:, None] + offsets).clip(0, len(x) - 1)
    own = offsets / fs < EARLIEST_PULSE + lengths[:, None]  # a fast heart's next pulse comes sooner
    pulses = pressure[at]
    upstroke = np.where(own, np.gradient(pulses, axis=1), -np.inf).argmax(axis=1)[:, None]
    place = np.arange(len(offsets))
    diastolic = np.where(place <= upstroke, pulses, np.inf).min(axis=1)
    systolic = np.where(own & (place >= upstroke), pulses, -np.inf).max(axis=1)
    live = (
        (systolic - diastolic > LEAST_PULSE) & (diastolic > 0) & ~find_gaps(x, fs)[at].any(axis=1)
    )
    return (systolic - diastolic) / np.where(live, systolic + diastolic, np.nan)


def _is_pulsatile(x: np.ndarray, fs: float, starts: np.ndarray, lengths: np.ndarray) -> bool:
    some = slice(None, None, len(starts) // MOST_AVERAGED + 1)
    beats = stack_beats(bridge(x), fs, starts[some], lengths[some])
    average = np.median(beats - beats.mean(axis=1, keepdims=True), axis=0)
    return bool(np.ptp(average) > PULSATILE * abs(np.median(beats)))


def _swings(x: np.ndarray, fs: float, starts: np.ndarray) -> np.ndarray:
    swings = beat_heights(band_pass(bridge(x), fs, *WAVE_BAND, order=2), fs, starts)
    missing = over_beats(np.maximum, find_gaps(x, fs), fs, starts)
    return np.r_[np.where(missing, np.nan, swings), np.nan]


def _readings(x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The reading that holds at each time. Monitors write zero where they have none."""
    readings = x[(times * fs).astype(int).clip(0, len(x) - 1)]
    return np.where(readings > 0, readings, np.nan)
