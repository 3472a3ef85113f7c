"""Gaps, clipping and resampling: what a raw channel needs before any method sees it."""

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

LONGEST_BRIDGE = 0.1  # seconds of missing samples that are filled in without a flag
LONGEST_STILL = 3.0  # seconds without any change that mean the sensor is off


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the stops of the runs of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def long_runs(mask: np.ndarray, samples: float) -> np.ndarray:
    """`mask`, keeping only its runs of more than `samples`."""
    starts, stops = runs(mask)
    kept = mask.copy()
    kept[mask] = np.repeat(stops - starts > samples, stops - starts)
    return kept


def bridge(x: np.ndarray) -> np.ndarray:
    """`x` with straight lines across its missing samples; zeros if all are missing."""
    known = np.isfinite(x)
    if known.all() or not known.any():
        return np.where(known, x, 0.0)
    return np.interp(np.arange(len(x)), np.flatnonzero(known), x[known])


def find_gaps(x: np.ndarray, fs: float) -> np.ndarray:
    """Where samples are missing for too long to bridge, or the signal has stopped moving."""
    still = np.diff(x, prepend=np.nan) == 0
    return long_runs(~np.isfinite(x), LONGEST_BRIDGE * fs) | long_runs(still, LONGEST_STILL * fs)


def find_clipping(x: np.ndarray, fs: float) -> np.ndarray:
    """Where `x` sits at its highest or lowest value far more often than just inside it."""
    clipped = np.zeros(len(x), bool)
    known = x[np.isfinite(x)]
    if not len(known) or not np.ptp(known):
        return clipped
    for rail in (known.min(), known.max()):
        distance = np.abs(known - rail)
        # A coarse converter also rests on its top step, but no longer than on the steps below.
        band = max(2.01 * distance[distance > 0].min(), 0.005 * np.ptp(known))
        at_rail = np.count_nonzero(distance == 0)
        if at_rail > max(0.1 * fs, 1.5 * (np.count_nonzero(distance <= band) - at_rail)):
            clipped |= x == rail
    return clipped


def resample(x: np.ndarray, fs: float, new_fs: float, count: int | None = None) -> np.ndarray:
    """`x` at `new_fs`, from the same first instant. The rates need not be in a simple ratio."""
    count = count or int((len(x) - 1) * new_fs / fs + 1e-6) + 1
    if fs == new_fs and count == len(x):
        return x
    if new_fs < fs:
        x = band_pass(x, fs, None, 0.42 * new_fs, order=8)
    at = np.minimum(np.arange(count) * (fs / new_fs), len(x) - 1)
    if fs >= 4 * new_fs:
        return np.interp(at, np.arange(len(x)), x)
    return CubicSpline(np.arange(len(x)), x)(at)


def resample_mask(mask: np.ndarray, fs: float, new_fs: float, count: int) -> np.ndarray:
    """A mask at `new_fs` that covers every True sample of `mask`."""
    wide = ndimage.maximum_filter1d(mask, 2 * int(fs / new_fs) + 1)
    return wide[np.minimum(np.round(np.arange(count) * (fs / new_fs)).astype(int), len(mask) - 1)]


def band_pass(
    x: np.ndarray, fs: float, low: float | None, high: float | None, order: int = 4
) -> np.ndarray:
    """A zero-phase Butterworth filter. An edge that is None, or too near half of `fs`, is open."""
    for edge, kind in ((low, "high"), (high, "low")):
        if edge is not None and edge < 0.48 * fs:
            sections = signal.butter(order, edge, kind, fs=fs, output="sos")
            x = signal.sosfiltfilt(sections, x, padlen=min(len(x) - 1, int(3 * fs / edge) + 30))
    return x


def robust_spread(x: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(np.abs(x - np.median(x))))


def peak_offset(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How far, in samples, the parabola through three samples peaks from the middle one."""
    curve = before - 2 * peak + after
    return np.clip(0.5 * (before - after) / np.where(curve < 0, curve, -np.inf), -0.5, 0.5)
