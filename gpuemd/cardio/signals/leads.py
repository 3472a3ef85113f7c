"""Which R peaks to believe. A false one raises the heart rate, and adds a beat of no size."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuemd.cardio.signals.cycles import LONGEST_BEAT, stack_beats, usual_interval
from gpuemd.cardio.signals.ecg import DETECTOR_FS, QRS_REACH, STANDS_OUT, peaks_in, qrs_bands

# The correlation of a lead's better beats with its median one. Good leads give 0.98, a noisy
# one 0.85, and peaks picked from noise 0.6.
ALIKE = 0.78
PLAIN = 20.0  # R over the lead's robust spread; a taller R is timed no better
NEIGHBOURS = 31  # beats, over which a lead is judged
LATEST_T_WAVE = 0.42  # seconds after R
STEEPEST_T_WAVE = 0.5  # of its QRS's slope
FEWEST_PEAKS = 5  # to tell what a usual one looks like
IN_STEP = 1.25  # an extra peak splits an interval that is at most this many times the usual
SAME_BEAT = 0.12  # seconds between two leads' peaks
SPIKES_ALONE = 0.7  # where less of the beats' time is left without the spikes, they are the beats
SAME_COUNT = 0.02  # where the spikes add no more beats than this share, they may time them better
# A burst of noise: among so many peaks, so many are unlike the rest and too close to another.
BURST_PEAKS = 5
STRANGE_IN_BURST = 3
TOO_CLOSE = 0.6  # of the median interval


@dataclass(frozen=True, eq=False)
class Looks:
    """How each peak looks. The first two are correlations."""

    like_median: np.ndarray
    like_any: np.ndarray  # or like the last but one, as an ectopic beat in bigeminy is
    stands_out: np.ndarray  # its height over the lead's robust spread


def checked_r_peaks(ecg: np.ndarray, fs: float) -> np.ndarray:
    """R times in seconds, less T waves and noise. What cannot be resolved is left as a gap."""
    return _best(ecg, fs)[0]


def _best(ecg: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the band that gave them. A spike counts only where there is no other beat."""
    calm, *spiky = qrs_bands(ecg, fs)
    times = _checked(calm, DETECTOR_FS)
    intervals = np.diff(times)
    if not spiky:
        return times, calm
    spikes = _checked(spiky[0], DETECTOR_FS)
    if live_seconds(times) <= SPIKES_ALONE * live_seconds(spikes):
        return spikes, spiky[0]
    # A paced beat may be little more than its spike. It then lies a whole interval from the rest.
    k = (np.searchsorted(times, spikes) - 1).clip(0, len(intervals) - 1)
    room = np.minimum(spikes - times[k], times[k + 1] - spikes)
    least = np.percentile(intervals, 25) / IN_STEP
    alone = spikes[(room > least) & (intervals[k] <= 2 * LONGEST_BEAT)]
    times = np.union1d(times, alone[np.diff(alone, prepend=-np.inf) > least])
    if len(spikes) > 2 and abs(len(spikes) / len(times) - 1) < SAME_COUNT:
        return (spikes, spiky[0]) if _jitter(spikes) < _jitter(times) else (times, calm)
    return times, calm


def _jitter(times: np.ndarray) -> float:
    return float(np.abs(np.diff(times, 2)).clip(max=SAME_BEAT).mean())


def live_seconds(times: np.ndarray) -> float:
    """The time that lies in beats, and not in the gaps between them."""
    intervals = np.diff(times)
    return float(intervals[intervals <= LONGEST_BEAT].sum())


def _checked(x: np.ndarray, fs: float) -> np.ndarray:
    times = peaks_in(x)
    if len(times) < FEWEST_PEAKS:
        return times[:0]
    slope = np.abs(np.diff(_complexes(x, fs, times))).max(axis=1)
    t_wave = (np.diff(times) < LATEST_T_WAVE) & (slope[1:] < STEEPEST_T_WAVE * slope[:-1])
    times = times[np.r_[True, ~t_wave]]
    if len(times) < FEWEST_PEAKS:
        return times[:0]
    times = _without_extras(times, _looks(x, fs, times).like_median)

    looks = _looks(x, fs, times)
    good = (_typical(looks.like_any) > ALIKE) & (_typical(looks.stands_out) > STANDS_OUT)
    nearest = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
    strange = (looks.like_any < ALIKE) & (nearest < TOO_CLOSE * np.median(np.diff(times)))
    burst = strange & (np.convolve(strange, np.ones(BURST_PEAKS), "same") >= STRANGE_IN_BURST)
    # A hole must be longer than any beat, or it would pass for one.
    bad = np.r_[-np.inf, times[burst | ~good], np.inf]
    after = np.searchsorted(bad, times)
    return times[np.minimum(bad[after] - times, times - bad[after - 1]) > LONGEST_BEAT / 2]


def with_second_lead(times: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`times`, less the extra peaks that `other` does not see, and with its peaks in the gaps."""
    if len(times) < FEWEST_PEAKS or len(other) < FEWEST_PEAKS:
        return max(times, other, key=len)
    apart = times - other[np.searchsorted((other[1:] + other[:-1]) / 2, times)]
    seen = np.abs(apart) < SAME_BEAT
    other = other + (np.median(apart[seen]) if seen.any() else 0)
    k = (np.searchsorted(other, times) - 1).clip(0, len(other) - 2)
    even = np.diff(other) < IN_STEP * usual_interval(other, NEIGHBOURS)
    times = times[seen | ~even[k] | (times < other[0]) | (times > other[-1])]
    bounds = np.r_[-np.inf, times, np.inf]
    k = np.searchsorted(bounds, other)
    free = np.minimum(bounds[k] - other, other - bounds[k - 1]) > 2 * SAME_BEAT
    return np.union1d(times, other[free & (np.diff(bounds)[k - 1] > LONGEST_BEAT)])


def cleanness(ecg: np.ndarray, fs: float) -> float:
    """From 0 to 1: the share of the time with credible beats, less as they sink into the noise."""
    times, x = _best(ecg, fs)
    if len(times) < 3:
        return 0.0
    looks = _looks(x, DETECTOR_FS, times)
    plainness = np.minimum(1, np.log1p(_typical(looks.stands_out)) / np.log1p(PLAIN))
    intervals = np.diff(times)
    worth = _typical(looks.like_any) * plainness
    return float(intervals * (intervals <= LONGEST_BEAT) @ worth[1:]) * fs / len(ecg)


def _without_extras(times: np.ndarray, usual_look: np.ndarray) -> np.ndarray:
    """Drop the odd-looking peaks that only split one ordinary interval.

    An ectopic beat looks odd too, but it resets the rhythm or is followed by a pause.
    """
    plain = np.flatnonzero(usual_look > ALIKE)
    direct = plain[:-1][np.diff(plain) == 1]
    if len(direct) < NEIGHBOURS // 3:
        return times
    usual = np.interp(times[plain[:-1]], times[direct], _typical(np.diff(times)[direct]))
    split = np.r_[False, np.diff(times[plain]) < IN_STEP * usual, False]
    return times[(usual_look > ALIKE) | ~split[np.searchsorted(times[plain], times)]]


def _complexes(x: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    beats = stack_beats(x, fs, times - QRS_REACH, np.full(len(times), 2 * QRS_REACH))
    return beats - beats.mean(axis=1, keepdims=True)


def _looks(x: np.ndarray, fs: float, times: np.ndarray) -> Looks:
    beats = _complexes(x, fs, times)
    unit = beats / (np.linalg.norm(beats, axis=1, keepdims=True) + 1e-300)
    template = np.median(unit, axis=0)
    usual = np.abs(unit @ template) / (np.linalg.norm(template) + 1e-300)
    alike = np.maximum(usual, (unit * np.roll(unit, 2, axis=0)).sum(axis=1))
    between = stack_beats(np.abs(x), fs, times, np.gradient(times))
    spread = 1.4826 * np.median(between, axis=1)
    return Looks(usual, alike, np.ptp(beats, axis=1) / (spread + 1e-300))


def _typical(values: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(values, NEIGHBOURS, mode="mirror")
