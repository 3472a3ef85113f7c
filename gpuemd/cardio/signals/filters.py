"""Filters, resampling, and small robust measures."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

HIGHEST_EDGE = 0.48  # of the sampling rate; a filter nearer to half of it has nothing to remove
ANTI_ALIAS = 0.42  # of a new, lower rate
# A filter settles within so many cycles of its edge, and so many samples more.
PADDED_CYCLES = 3
LEAST_PADDING = 30


def resample(x: np.ndarray, fs: float, new_fs: float, count: int | None = None) -> np.ndarray:
    """`x` at `new_fs`, from the same first instant. The rates need not be in a simple ratio."""
    count = count or int((len(x) - 1) * new_fs / fs + 1e-6) + 1
    if fs == new_fs and count == len(x):
        return x
    if new_fs < fs:
        x = band_pass(x, fs, None, ANTI_ALIAS * new_fs, order=8)
    at = np.minimum(np.arange(count) * (fs / new_fs), len(x) - 1)
    if fs % new_fs == 0:
        return x[at.astype(int)]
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
        if edge is not None and edge < HIGHEST_EDGE * fs:
            padding = min(len(x) - 1, int(PADDED_CYCLES * fs / edge) + LEAST_PADDING)
            x = _both_ways(_butterworth(order, edge, kind, fs), x, padding)
    return x


@dataclass(frozen=True, eq=False)
class _Filter:
    sections: np.ndarray
    settled: np.ndarray  # its state after a long run of ones


@lru_cache(maxsize=64)
def _butterworth(order: int, edge: float, kind: str, fs: float) -> _Filter:
    """Designing a filter takes longer than running it on a minute of belt."""
    sections = signal.butter(order, edge, kind, fs=fs, output="sos")
    return _Filter(sections, signal.sosfilt_zi(sections))


def _both_ways(design: _Filter, x: np.ndarray, padding: int) -> np.ndarray:
    """SciPy's `sosfiltfilt`, which would work out the settled state anew in each call."""
    y = np.concatenate([2 * x[0] - x[padding:0:-1], x, 2 * x[-1] - x[-2 : -padding - 2 : -1]])
    for _ in range(2):
        y = signal.sosfilt(design.sections, y, zi=design.settled * y[0])[0][::-1]
    return y[padding : padding + len(x)]


def running_range(x: np.ndarray, samples: int) -> np.ndarray:
    """The maximum less the minimum, in a window of so many samples around each."""
    return ndimage.maximum_filter1d(x, samples) - ndimage.minimum_filter1d(x, samples)


def robust_spread(x: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(np.abs(x - np.median(x))))


def peak_offset(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How far, in samples, the parabola through three samples peaks from the middle one."""
    curve = before - 2 * peak + after
    return np.clip(0.5 * (before - after) / np.where(curve < 0, curve, -np.inf), -0.5, 0.5)
