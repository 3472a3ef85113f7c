"""R peaks, from a lead of either polarity."""

from typing import Any

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.filters import (
    band_pass,
    peak_offset,
    resample,
    robust_spread,
    running_range,
)
from gpuemd.cardio.signals.samples import bridge

DETECTOR_FS = 250.0
REFRACTORY = 0.2  # seconds
EARLIEST = 0.25  # seconds after a beat at which a missed one is sought
# A missed beat has this correlation with the median beat, and this share of its height.
TWIN_CORRELATION = 0.93
TWIN_HEIGHT = 0.7
QRS_BAND = (3.0, 35.0)  # Hz
QRS_REACH = 0.12  # seconds on each side of R
TIP_REACH = 0.06  # seconds from the detector's mark within which R's tip is sought
# A spike has more than this share of its height above these Hz.
SPIKE_SHARE = 0.42
SPIKE_ABOVE = 40.0
SPIKE_REACH = 0.024  # seconds on each side of a spike, with its ringing
# A peak over the lead's robust spread. Hum gives 4 or less, and good leads 9 or more.
STANDS_OUT = 5.0
# These are shares of a typical R's height.
LIVE = 0.3  # the lead has started
LEAST_R = 0.1
TALLEST_R = 2  # the detector sees no more of a jolt


def find_r_peaks(ecg: np.ndarray, fs: float) -> np.ndarray:
    """R times in seconds, unchecked."""
    return peaks_in(qrs_bands(ecg, fs)[0])


def qrs_bands(ecg: np.ndarray, fs: float) -> list[np.ndarray]:
    """The lead's QRS_BAND at DETECTOR_FS: without its spikes, and then with them if it has any."""
    ecg = bridge(ecg)
    if len(ecg) < 4 * fs or not np.ptp(ecg):
        return [np.zeros(0)]
    x = resample((ecg - np.median(ecg)) / np.ptp(ecg), fs, DETECTOR_FS)
    calm = _without_spikes(x)
    return [band_pass(v, DETECTOR_FS, *QRS_BAND) for v in ([x] if calm is x else [calm, x])]


def load_detector() -> Any:
    """It is slow to import, so that is done late. Call this before a fork, and it is done once."""
    from sleepecg import detect_heartbeats

    return detect_heartbeats


def peaks_in(x: np.ndarray) -> np.ndarray:
    """R times in one of `qrs_bands`, to a fraction of a sample. SleepECG finds the beats."""
    if not len(x):
        return np.empty(0)
    # Judge the size and the polarity from a typical two seconds, so that one jolt cannot.
    span = int(2 * DETECTOR_FS)
    pieces = x[: len(x) // span * span].reshape(-1, span)
    pieces = pieces[np.ptp(pieces, axis=1) > 1e-4 * np.ptp(x)]
    if not len(pieces):
        return np.empty(0)
    up = np.median(pieces.max(axis=1))
    down = -np.median(pieces.min(axis=1))
    x = x / up if up >= down else -x / down
    # The detector learns its thresholds from the first seconds, and so needs a live start.
    start = int(np.argmax(np.abs(x) > LIVE))
    start = max(0, min(start - span // 8, len(x) - 2 * span))
    peaks = start + load_detector()(np.clip(x[start:], -TALLEST_R, TALLEST_R), DETECTOR_FS)

    reach = int(TIP_REACH * DETECTOR_FS)
    near = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 1, len(x) - 2)
    peaks = np.unique(np.take_along_axis(near, x[near].argmax(axis=1, keepdims=True), axis=1))
    peaks = peaks[x[peaks] > max(LEAST_R, robust_spread(x))]
    peaks = _with_missed(x, peaks)
    times = (peaks + peak_offset(x[peaks - 1], x[peaks], x[peaks + 1])) / DETECTOR_FS
    return times[np.diff(times, prepend=-np.inf) >= REFRACTORY]


def _with_missed(x: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Add the peaks that look just like the rest. The detector takes early ones for T waves."""
    if len(peaks) < 3:
        return peaks
    tall = signal.find_peaks(x, height=TWIN_HEIGHT, distance=REFRACTORY * DETECTOR_FS)[0]
    after = np.searchsorted(peaks, tall).clip(1, len(peaks) - 1)
    tall = tall[np.minimum(tall - peaks[after - 1], peaks[after] - tall) > EARLIEST * DETECTOR_FS]
    around = np.arange(-int(QRS_REACH * DETECTOR_FS), int(QRS_REACH * DETECTOR_FS) + 1)
    found = x.take(tall[:, None] + around, mode="clip")
    usual = np.median(x.take(peaks[:, None] + around, mode="clip"), axis=0)
    alike = found @ usual / (np.linalg.norm(found, axis=1) * np.linalg.norm(usual))
    return np.union1d(peaks, tall[alike > TWIN_CORRELATION])


def _without_spikes(x: np.ndarray) -> np.ndarray:
    """A pacemaker's spike is over in a few milliseconds, which no QRS is."""
    width = 2 * int(SPIKE_REACH * DETECTOR_FS) + 1
    swing = running_range(x, width)
    fast = running_range(band_pass(x, DETECTOR_FS, SPIKE_ABOVE, None), width)
    spike = (fast > SPIKE_SHARE * swing) & (fast > STANDS_OUT * np.median(fast))
    if not spike.any():
        return x
    return np.where(ndimage.maximum_filter1d(spike, width), ndimage.median_filter(x, width), x)
