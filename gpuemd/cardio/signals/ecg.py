"""R peaks, from a lead of either polarity."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.filters import band_pass, peak_offset, resample, robust_spread
from gpuemd.cardio.signals.samples import bridge

DETECTOR_FS = 250.0
REFRACTORY = 0.2  # seconds
EARLIEST = 0.25  # seconds after a beat at which a missed one is sought
TWIN, TWIN_HEIGHT = 0.93, 0.7  # its correlation with the median beat, and its height over that's
QRS_BAND = (3.0, 35.0)  # Hz
QRS_REACH = 0.12  # seconds on each side of R
SPIKE_REACH = 0.024  # seconds on each side of a spike, with its ringing
SPIKE_BAND, SPIKE_SHARE = (
    40.0,
    0.42,
)  # a spike has more than this share of its height above these Hz
STANDS_OUT = (
    5.0  # a peak over the lead's robust spread; hum gives 4 or less, and good leads 9 or more
)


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


def peaks_in(x: np.ndarray) -> np.ndarray:
    """R times in one of `qrs_bands`, to a fraction of a sample. SleepECG finds the beats."""
    from sleepecg import detect_heartbeats

    if not len(x):
        return np.empty(0)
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
    found, usual = (x.take(at[:, None] + around, mode="clip") for at in (tall, peaks))
    usual = np.median(usual, axis=0)
    alike = found @ usual / (np.linalg.norm(found, axis=1) * np.linalg.norm(usual))
    return np.union1d(peaks, tall[alike > TWIN])


def _without_spikes(x: np.ndarray) -> np.ndarray:
    """A pacemaker's spike is over in a few milliseconds, which no QRS is."""
    width = 2 * int(SPIKE_REACH * DETECTOR_FS) + 1
    fast, swing = (
        ndimage.maximum_filter1d(v, width) - ndimage.minimum_filter1d(v, width)
        for v in (band_pass(x, DETECTOR_FS, SPIKE_BAND, None), x)
    )
    spike = (fast > SPIKE_SHARE * swing) & (fast > STANDS_OUT * np.median(fast))
    if not spike.any():
        return x
    return np.where(ndimage.maximum_filter1d(spike, width), ndimage.median_filter(x, width), x)
