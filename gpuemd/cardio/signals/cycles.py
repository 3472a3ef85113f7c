"""Small measures over the intervals between beats."""

import numpy as np
from scipy import ndimage

LONGEST_BEAT = 3.0  # seconds; a longer interval is a gap in the beats
BEFORE_R = 0.3  # of an interval: where an ECG rests, between one T wave and the next P wave
SHORTEST_COUPLING = 0.27  # seconds; a premature beat that comes sooner ejects nothing
PAUSE = 1.5  # times a short interval: what follows it where the rhythm is not simply fast
MOST_PAIRS = 0.2  # of the intervals


def usual_interval(times: np.ndarray, beats: int = 9) -> np.ndarray:
    """Each interval's running median, which follows a change of rate and ignores one odd beat."""
    return ndimage.median_filter(np.diff(times), beats, mode="mirror")


def irregular(times: np.ndarray, share: float = 0.25) -> np.ndarray:
    """The intervals that are more than `share` off their neighbours'."""
    return np.abs(np.diff(times) / usual_interval(times) - 1) > share


def counts_twice(times: np.ndarray) -> bool:
    """Whether many marks come in pairs that are too close for a heart, as pacing spikes do."""
    intervals = np.diff(times)
    early = (intervals[:-1] < SHORTEST_COUPLING) & (intervals[1:] > PAUSE * intervals[:-1])
    return bool(len(early) and early.mean() > MOST_PAIRS)


def over_beats(reduce: np.ufunc, x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """Reduce the last axis of `x` over each interval between `times`."""
    edges = np.clip(np.round(times * fs).astype(int), 0, x.shape[-1] - 1)
    return reduce.reduceat(x, edges, axis=-1)[..., :-1]


def beat_means(x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    return over_beats(np.add, x, fs, times) / over_beats(np.add, np.ones(x.shape[-1]), fs, times)


def beat_heights(x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The maximum less the minimum in each interval: the papers' stroke volume."""
    return over_beats(np.maximum, x, fs, times) - over_beats(np.minimum, x, fs, times)


def stack_beats(
    x: np.ndarray, fs: float, starts: np.ndarray, lengths: np.ndarray, points: int = 64
) -> np.ndarray:
    """Each beat of `x` stretched to the same number of points: (beat, point)."""
    at = starts[:, None] + lengths[:, None] * np.arange(points) / points
    return np.interp(at * fs, np.arange(len(x)), x)


def repeated_average(x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The average beat of `x`, put at each of `times` without being stretched."""
    if len(times) < 2:
        return np.zeros(len(x))
    length = min(float(np.median(np.diff(times))), LONGEST_BEAT)
    starts = times - BEFORE_R * length
    points = max(2, round(2 * length * fs))
    beat = stack_beats(x, fs, starts, np.full(len(times), length), points).mean(axis=0)
    t = np.arange(len(x)) / fs
    latest = (np.searchsorted(starts, t, side="right") - 1).clip(0)
    return np.interp(t - starts[latest], length * np.arange(points) / points, beat)


def mean_frequency(power: np.ndarray, step_power: np.ndarray, fs: float) -> np.ndarray:
    """The frequency of the tone whose samples and whose steps have these mean squares."""
    ratio = np.divide(step_power, power, out=np.zeros_like(power), where=power > 0)
    return fs / np.pi * np.arcsin(np.sqrt(np.clip(ratio / 4, 0, 1)))


def mode_frequencies(imfs: np.ndarray, fs: float) -> np.ndarray:
    """Each mode's mean frequency, in Hz."""
    return mean_frequency((imfs**2).mean(axis=-1), (np.diff(imfs) ** 2).mean(axis=-1), fs)


def harmonics(phase: np.ndarray, count: int) -> np.ndarray:
    """exp(2πi h phase) for h from 1 to `count`, in single precision: (harmonic, sample)."""
    waves = np.empty((count, len(phase)), np.complex64)
    angle = np.float32(2 * np.pi * (phase - np.floor(phase)))
    waves[0].real = np.cos(angle)
    waves[0].imag = np.sin(angle)
    for k in range(1, count):
        np.multiply(waves[k - 1], waves[0], out=waves[k])
    return waves
