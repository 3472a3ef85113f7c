"""R peaks, from a lead of either polarity."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.cycles import LONGEST_BEAT, stack_beats
from gpuemd.cardio.signals.filters import band_pass, peak_offset, resample, robust_spread
from gpuemd.cardio.signals.samples import bridge

DETECTOR_FS = 250.0
REFRACTORY = 0.2  # seconds
EARLIEST = 0.25  # seconds after a beat at which a missed one is sought
TWIN, TWIN_HEIGHT = (
    0.93,
    0.7,
)  # its correlation with the median beat, and its height over that one's
QRS_BAND = (3.0, 35.0)  # Hz
QRS_REACH = 0.12  # seconds on each side of R
# The correlation of a lead's better beats with its median one. Good leads give 0.98, a noisy
# one 0.85, and peaks picked from noise 0.6.
ALIKE = 0.78
STANDS_OUT = 5.0  # R over the lead's robust spread; hum gives 4 or less, and good leads 9 or more
PLAIN = 20.0  # in the same units; a taller R is timed no better
NEIGHBOURS = 31  # beats, over which both are judged


def find_r_peaks(ecg: np.ndarray, fs: float) -> np.ndarray:
    """R times in seconds, to a fraction of a sample. SleepECG finds the beats."""
    from sleepecg import detect_heartbeats

    ecg = bridge(ecg)
    if len(ecg) < 4 * fs or not np.ptp(ecg):
        return np.empty(0)
    x = band_pass(
        resample((ecg - np.median(ecg)) / np.ptp(ecg), fs, DETECTOR_FS), DETECTOR_FS, *QRS_BAND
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


def credible(ecg: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """Which R times lie where the lead shows heartbeats. A detector finds some in noise too."""
    if len(times) < 3:
        return np.zeros(len(times), bool)
    alike, stands_out = _likeness(ecg, fs, times)
    return (alike > ALIKE) & (stands_out > STANDS_OUT)


def cleanness(ecg: np.ndarray, fs: float) -> float:
    """From 0 to 1: the share of the time with credible beats, less as they sink into the noise."""
    times = find_r_peaks(bridge(ecg), fs)
    if len(times) < 3:
        return 0.0
    alike, stands_out = _likeness(ecg, fs, times)
    intervals = np.diff(times)
    good = ((alike > ALIKE) & (stands_out > STANDS_OUT))[1:] & (intervals <= LONGEST_BEAT)
    worth = alike * np.minimum(1, np.log1p(stands_out) / np.log1p(PLAIN))
    return float(intervals[good] @ worth[1:][good]) * fs / len(ecg)


def _likeness(ecg: np.ndarray, fs: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Around each beat: how alike the beats are, and how far they stand out."""
    x = band_pass(bridge(ecg), fs, *QRS_BAND)
    beats = stack_beats(x, fs, times - QRS_REACH, np.full(len(times), 2 * QRS_REACH))
    beats -= beats.mean(axis=1, keepdims=True)
    unit = beats / (np.linalg.norm(beats, axis=1, keepdims=True) + 1e-300)
    template = np.median(unit, axis=0)
    # Ectopic beats are unlike the median one, but like the last one of their kind.
    alike = np.maximum(
        np.abs(unit @ template) / (np.linalg.norm(template) + 1e-300),
        (unit * np.roll(unit, 2, axis=0)).sum(axis=1),
    )
    between = stack_beats(np.abs(x), fs, times, np.gradient(times))
    stands_out = np.ptp(beats, axis=1) / (1.4826 * np.median(between, axis=1) + 1e-300)
    alike, stands_out = (
        ndimage.median_filter(v, NEIGHBOURS, mode="mirror") for v in (alike, stands_out)
    )
    return alike, stands_out
