"""Where each breath starts and turns."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.conditioning import band_pass

LONGEST_HALF_BREATH = 10.0  # seconds; a longer one is a hold, and has no phase


def breath_turns(breathing: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The times at which inspirations start, and those at which they turn to expiration."""
    x = band_pass(breathing, fs, None, 1.2)
    span = int(10 * fs)
    depth = np.median(ndimage.maximum_filter1d(x, span) - ndimage.minimum_filter1d(x, span))
    tops = signal.find_peaks(x, prominence=0.2 * depth, wlen=6 * span)[0]
    bounds = np.r_[0, tops, len(x)]
    starts = np.array([a + np.argmin(x[a:b]) for a, b in zip(bounds[:-1], bounds[1:], strict=True)])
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
