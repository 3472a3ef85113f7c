"""The onset, the peak and the dicrotic notch of each pulse."""

from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.filters import band_pass

SHORTEST_PULSE = 0.27  # seconds
UPSTROKE = 0.4  # of the steepest nearby; the dicrotic wave rises more gently


def find_onsets(pressure: np.ndarray, fs: float) -> np.ndarray:
    """The sample at the foot of each upstroke."""
    x = band_pass(pressure, fs, None, 10, order=2)
    slope = np.gradient(band_pass(x, fs, None, 6, order=2))
    step = int(fs / 2)
    steepest = ndimage.median_filter(
        ndimage.maximum_filter1d(slope, int(2 * fs))[::step], 15, mode="mirror"
    )
    least = UPSTROKE * np.repeat(steepest, step)[: len(x)] + 1e-9 * np.ptp(x)
    rises = signal.find_peaks(slope, height=least, distance=SHORTEST_PULSE * fs)[0]
    own = np.gradient(x)
    onsets = []
    for before, rise in pairwise(np.r_[0, rises]):
        start = max(before, rise - int(0.25 * fs))
        flat = np.flatnonzero(own[start:rise] <= 0.05 * own[rise])
        if len(flat):
            # Smoothing moves a sharp foot earlier. Walk up to where the pressure itself leaves it.
            foot = pressure[start + flat[-1] : rise + 1]
            onsets.append(
                start + flat[-1] + np.flatnonzero(foot <= foot.min() + 0.01 * np.ptp(foot))[-1]
            )
    return np.array(onsets, int)


def find_peaks_and_notches(
    pressure: np.ndarray, fs: float, onsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each interval between onsets, the peak's sample, and the notch's or NaN.

    The notch is the sharpest upward bend of the fall, so a mere shoulder counts too.
    """
    bend = np.gradient(np.gradient(band_pass(pressure, fs, None, 10, order=2)))
    peaks = []
    notches = []
    for start, stop in pairwise(onsets):
        peak = start + int(pressure[start:stop].argmax())
        part = bend[peak : start + min(int(0.7 * (stop - start)), int(0.5 * fs))]
        tops = signal.find_peaks(part, height=0)[0]
        peaks.append(peak)
        notches.append(peak + tops[part[tops].argmax()] if len(tops) else np.nan)
    return np.array(peaks), np.array(notches)
