"""Where each breath starts and turns, and the overtones that repeat with it."""

from itertools import pairwise

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline, PchipInterpolator

from gpuemd.cardio.signals.cycles import beat_means, harmonics
from gpuemd.cardio.signals.filters import band_pass

LONGEST_HALF_BREATH = 10.0  # seconds; a longer one is a hold, and has no phase
FASTEST_BREATH = 1.2  # Hz
FEWEST_TURNS = 12  # six breaths, to learn what repeats
FIRST_HARMONIC = 0.6  # of the depth; the later ones fall as those of a wave with corners do
OVERTONES = 20  # enough for the corners of a ventilator's breaths
RESTING_SECONDS = 30.0  # over which the lungs' resting level is judged: longer than most apnoeas
RESTING_PERCENTILE = 10  # of the belt in that time; the minimum would follow every jolt
RESTING_RATE = 5.0  # Hz, which is enough to find that level


def breath_depth(x: np.ndarray, fs: float, percentile: float = 50) -> float:
    """The typical range of ten seconds of belt."""
    span = int(10 * fs)
    ranges = ndimage.maximum_filter1d(x, span) - ndimage.minimum_filter1d(x, span)
    return float(np.percentile(ranges, percentile))


def breath_turns(breathing: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The times at which inspirations start, and those at which they turn to expiration."""
    x = band_pass(breathing, fs, None, FASTEST_BREATH)
    tops = signal.find_peaks(x, prominence=0.2 * breath_depth(x, fs), wlen=int(60 * fs))[0]
    bounds = np.r_[0, tops, len(x)]
    starts = np.array([a + np.argmin(x[a:b]) for a, b in pairwise(bounds)])
    return starts[(starts > 0) & (starts < len(x) - 1)] / fs, tops / fs


def breath_phase(times: np.ndarray, starts: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """0 at the start of inspiration, 0.5 at the turn to expiration, and NaN where unknown."""
    marks = np.sort(np.r_[starts, turns])
    if len(marks) < 2:
        return np.full(len(times), np.nan)
    k = np.clip(np.searchsorted(marks, times, side="right") - 1, 0, len(marks) - 2)
    length = marks[k + 1] - marks[k]
    share = (times - marks[k]) / length
    known = (share >= 0) & (share < 1) & (length <= LONGEST_HALF_BREATH)
    return np.where(known, 0.5 * (np.isin(marks[k], turns) + share), np.nan)


def lung_volumes(breathing: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The mean of `breathing` over each beat, above the level to which breaths return.

    A belt's own level drifts and slips, so it says nothing of the lungs.
    """
    step = max(1, round(fs / RESTING_RATE))
    window = round(RESTING_SECONDS * fs / step)
    resting = ndimage.percentile_filter(breathing[::step], RESTING_PERCENTILE, window)
    middles = (times[:-1] + times[1:]) / 2
    at_beats = np.interp(middles * fs / step, np.arange(len(resting)), resting)
    return beat_means(breathing, fs, times) - at_beats


def _halfway(x: np.ndarray) -> float:
    """The samples, to a fraction, that `x` takes to get half way from its first to its last."""
    return float(
        np.interp(0, np.sort((x - (x[0] + x[-1]) / 2) * (x[-1] - x[0])), np.arange(len(x)))
    )


def breath_clock(breathing: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray] | None:
    """For each sample, the breaths counted so far and their depth. None with too few breaths.

    The count comes from where each breath passes half its depth, which is sharply defined.
    """
    t, x = np.arange(len(breathing)) / fs, band_pass(breathing, fs, None, 3.0)
    marks = np.unique(np.round(np.concatenate(breath_turns(breathing, fs)) * fs).astype(int))
    if len(marks) < FEWEST_TURNS:
        return None
    swing = np.diff(x[marks])
    before = [_halfway(x[a : b + 1]) for a, b in pairwise(marks)]
    halfway = (marks[:-1] + np.clip(before, 0.25, np.diff(marks) - 0.25)) / fs
    inflated = np.arange(len(swing) - 1) % 2 == 0
    share = np.median(np.diff(halfway)[inflated]) / np.median(halfway[2:] - halfway[:-2])
    cycle = np.r_[0, np.cumsum(np.where(inflated, share, 1 - share))]
    inside = t.clip(halfway[0], halfway[-1])
    phase = CubicSpline(halfway, cycle, bc_type="natural")(inside)
    phase += (t - inside) * cycle[-1] / np.ptp(halfway)
    return phase, PchipInterpolator(halfway, np.abs(swing))(inside)


def breath_overtones(breathing: np.ndarray, fs: float) -> np.ndarray:
    """Harmonics of the breath, (wave, sample), each as large as that harmonic might well be."""
    if (clock := breath_clock(breathing, fs)) is None:
        return np.empty((0, len(breathing)), np.float32)
    phase, depth = clock
    size = FIRST_HARMONIC / np.arange(2, OVERTONES + 1)[:, None] ** 2
    waves = harmonics(phase, OVERTONES)[1:]
    waves *= size.astype(np.float32)
    return np.concatenate([waves.real, waves.imag]) * depth.astype(np.float32)
