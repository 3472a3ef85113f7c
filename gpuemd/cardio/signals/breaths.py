"""Where each breath starts and peaks, and the overtones that repeat with it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline, PchipInterpolator

from gpuemd.cardio.signals.cycles import beat_means, harmonics
from gpuemd.cardio.signals.filters import band_pass, running_range

LONGEST_HALF_BREATH = 10.0  # seconds; a longer one is a hold, and has no phase
FASTEST_BREATH = 1.2  # Hz
DEPTH_SECONDS = 10  # which hold at least one whole breath
LEAST_PROMINENCE = 0.2  # of the typical depth, for a peak to be a breath
PROMINENCE_SECONDS = 60  # within which a peak's prominence is judged
SHARP_BREATH = 3.0  # Hz; this keeps a breath's corners, which time it
FEWEST_EXTREMES = 12  # six breaths, to learn what repeats
FIRST_HARMONIC = 0.6  # of the depth; the later ones fall as those of a wave with corners do
OVERTONES = 20  # enough for the corners of a ventilator's breaths
RESTING_SECONDS = 30.0  # over which the lungs' resting level is judged: longer than most apnoeas
RESTING_PERCENTILE = 10  # of the belt in that time; the minimum would follow every jolt
RESTING_RATE = 5.0  # Hz, which is enough to find that level


@dataclass(frozen=True, eq=False)
class Breaths:
    """In seconds."""

    starts: np.ndarray  # of inspiration
    peaks: np.ndarray  # where inspiration ends

    @property
    def extremes(self) -> np.ndarray:
        return np.sort(np.r_[self.starts, self.peaks])


def breath_depth(x: np.ndarray, fs: float, percentile: float = 50) -> float:
    """The typical range of ten seconds of belt."""
    return float(np.percentile(running_range(x, int(DEPTH_SECONDS * fs)), percentile))


def find_breaths(breathing: np.ndarray, fs: float) -> Breaths:
    x = band_pass(breathing, fs, None, FASTEST_BREATH)
    least = LEAST_PROMINENCE * breath_depth(x, fs)
    peaks = signal.find_peaks(x, prominence=least, wlen=int(PROMINENCE_SECONDS * fs))[0]
    between_peaks = pairwise(np.r_[0, peaks, len(x)])
    starts = np.array([first + np.argmin(x[first:stop]) for first, stop in between_peaks])
    starts = starts[(starts > 0) & (starts < len(x) - 1)]
    return Breaths(starts / fs, peaks / fs)


def breath_phase(times: np.ndarray, breaths: Breaths) -> np.ndarray:
    """0 at the start of inspiration, 0.5 at its end, and NaN where unknown."""
    extremes = breaths.extremes
    if len(extremes) < 2:
        return np.full(len(times), np.nan)
    latest = np.clip(np.searchsorted(extremes, times, side="right") - 1, 0, len(extremes) - 2)
    length = extremes[latest + 1] - extremes[latest]
    share = (times - extremes[latest]) / length
    known = (share >= 0) & (share < 1) & (length <= LONGEST_HALF_BREATH)
    half_starts_at = np.where(np.isin(extremes[latest], breaths.peaks), 0.5, 0)
    return np.where(known, half_starts_at + share / 2, np.nan)


def volume_and_flow(breathing: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The breathing and its slope at these seconds: (2, time)."""
    samples = np.arange(len(breathing))
    volume = np.interp(times * fs, samples, breathing)
    flow = np.interp(times * fs, samples, np.gradient(breathing))
    return np.array([volume, flow])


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


def breath_overtones(breathing: np.ndarray, fs: float) -> np.ndarray:
    """Harmonics of the breath, (wave, sample), each as large as that harmonic might well be.

    There are none where the breaths are too few.
    """
    extremes = np.unique(np.round(find_breaths(breathing, fs).extremes * fs).astype(int))
    if len(extremes) < FEWEST_EXTREMES:
        return np.empty((0, len(breathing)), np.float32)
    x = band_pass(breathing, fs, None, SHARP_BREATH)
    t = np.arange(len(x)) / fs
    crossings = _half_depth_crossings(x, extremes) / fs
    depths = np.abs(np.diff(x[extremes]))
    depth = PchipInterpolator(crossings, depths)(t.clip(crossings[0], crossings[-1]))

    sizes = FIRST_HARMONIC / np.arange(2, OVERTONES + 1)[:, None] ** 2
    waves = harmonics(_breaths_so_far(t, crossings), OVERTONES)[1:]
    waves *= sizes.astype(np.float32)
    return np.concatenate([waves.real, waves.imag]) * depth.astype(np.float32)


def _half_depth_crossings(x: np.ndarray, extremes: np.ndarray) -> np.ndarray:
    """The sample, to a fraction, at which each half breath is half done: a sharp landmark."""
    lengths = []
    for first, last in pairwise(extremes):
        half = x[first : last + 1]
        beyond_middle = (half - (half[0] + half[-1]) / 2) * (half[-1] - half[0])
        lengths.append(np.interp(0, np.sort(beyond_middle), np.arange(len(half))))
    return extremes[:-1] + np.clip(lengths, 0.25, np.diff(extremes) - 0.25)


def _breaths_so_far(t: np.ndarray, crossings: np.ndarray) -> np.ndarray:
    """A smooth count of the breaths, which goes on at its mean rate beyond the crossings."""
    is_first_half = np.arange(len(crossings) - 1) % 2 == 0
    period = np.median(crossings[2:] - crossings[:-2])
    first_share = np.median(np.diff(crossings)[is_first_half]) / period
    count = np.r_[0, np.cumsum(np.where(is_first_half, first_share, 1 - first_share))]
    inside = t.clip(crossings[0], crossings[-1])
    rate = count[-1] / np.ptp(crossings)
    return CubicSpline(crossings, count, bc_type="natural")(inside) + (t - inside) * rate
