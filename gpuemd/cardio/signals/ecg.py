"""R peaks, from a lead of either polarity."""

import numpy as np

from gpuemd.cardio.signals.filters import band_pass, peak_offset, resample, robust_spread
from gpuemd.cardio.signals.samples import bridge

DETECTOR_FS = 250.0
REFRACTORY = 0.2  # seconds


def find_r_peaks(ecg: np.ndarray, fs: float) -> np.ndarray:
    """R times in seconds, to a fraction of a sample. SleepECG finds the beats."""
    from sleepecg import detect_heartbeats

    ecg = bridge(ecg)
    if len(ecg) < 4 * fs or not np.ptp(ecg):
        return np.empty(0)
    x = band_pass(
        resample((ecg - np.median(ecg)) / np.ptp(ecg), fs, DETECTOR_FS), DETECTOR_FS, 3, 35
    )
    # Judge the size and the polarity from a typical two seconds, so that one jolt cannot.
    span = int(2 * DETECTOR_FS)
    pieces = x[: len(x) // span * span].reshape(-1, span)
    pieces = pieces[np.ptp(pieces, axis=1) > 1e-4 * np.ptp(x)]
    if not len(pieces):
        return np.empty(0)
    up, down = np.median(pieces.max(axis=1)), -np.median(pieces.min(axis=1))
    x = x / up if up >= down else -x / down
    # The detector learns its thresholds from the first seconds, and so needs a live start.
    start = int(np.argmax(np.abs(x) > 0.3))
    start = max(0, min(start - span // 8, len(x) - 2 * span))
    peaks = start + detect_heartbeats(np.clip(x[start:], -2, 2), DETECTOR_FS)

    reach = int(0.06 * DETECTOR_FS)
    near = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 1, len(x) - 2)
    peaks = np.unique(np.take_along_axis(near, x[near].argmax(axis=1, keepdims=True), axis=1))
    peaks = peaks[x[peaks] > max(0.1, robust_spread(x))]
    times = (peaks + peak_offset(x[peaks - 1], x[peaks], x[peaks + 1])) / DETECTOR_FS
    return times[np.diff(times, prepend=-np.inf) >= REFRACTORY]
