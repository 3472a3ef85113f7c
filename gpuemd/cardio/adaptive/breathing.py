"""The ways in which breathing spoils a beat, or passes for one."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.breaths import LONGEST_HALF_BREATH, breath_phase, find_breaths

BREATH_BAND = (0.08, 1.0)  # Hz
NOISE_BAND = (3.0, 10.0)  # Hz
SPECTRUM_SECONDS = 20.0
# The breath's peak over the noise, in power. Two loose belts gave under 80, and live ones 780 up.
LEAST_BREATH = 250.0
DEEP = 2.2  # times the usual depth; ordinary breaths reach twice, and a sigh near three times
SHALLOWEST = 3.0  # times the beat's height; a smaller swing is no breath, but a held one's drift
USUAL_BREATHS = 15
FEWEST_BREATHS = 3
# Phase-locking values, from 0 to 1, between the beats and the breath.
LOCK = 0.9
EXACT_LOCK = 0.99
FEWEST_LOCKED_BREATHS = 8  # fewer can keep step by chance, unless they keep it exactly
NEIGHBOURS = 21  # beats
# The cosine of how far a beat has moved in the breath, for it to be at the same place.
SAME_PLACE = 0.9
EXACT_PLACE = 0.99
FAINT = 0.025  # of a breath: as small as its third and fourth overtones


def shows_breathing(x: np.ndarray, fs: float) -> bool:
    size = min(len(x), round(SPECTRUM_SECONDS * fs))
    frequency, power = signal.welch(x, fs, nperseg=size, detrend="linear")

    def between(lowest: float, highest: float) -> np.ndarray:
        return power[(frequency >= lowest) & (frequency <= highest)]

    return bool(between(*BREATH_BAND).max() > LEAST_BREATH * np.median(between(*NOISE_BAND)))


def in_deep_breath(
    breathing: np.ndarray, fs: float, times: np.ndarray, beat_height: float
) -> np.ndarray:
    """The beats that lie in a sigh, which takes the belt and the heart out of their usual range."""
    extremes = find_breaths(breathing, fs).extremes
    if len(extremes) < 3:
        return np.zeros(len(times) - 1, bool)
    swing = np.abs(np.diff(np.interp(extremes * fs, np.arange(len(breathing)), breathing)))
    usual = ndimage.median_filter(swing, 2 * USUAL_BREATHS, mode="mirror")
    deep = swing > DEEP * np.maximum(usual, SHALLOWEST * beat_height)
    deep &= np.diff(extremes) <= LONGEST_HALF_BREATH
    starts_in_one = np.pad(deep, 1)[np.searchsorted(extremes, times)]
    return starts_in_one[:-1] | starts_in_one[1:]


def locked_to_breath(breathing: np.ndarray, fs: float, times: np.ndarray) -> bool:
    """Whether the heart keeps so steady a step with the breath that it is one of its overtones.

    A passing lock does no harm, as the rest of the window tells the two apart.
    """
    peaks = find_breaths(breathing, fs).peaks
    inside = times[(times > peaks.min(initial=np.inf)) & (times < peaks.max(initial=0))]
    if len(peaks) < FEWEST_BREATHS or len(inside) < 3:
        return False
    breaths_so_far = np.interp(inside, peaks, np.arange(len(peaks)))
    beats_a_breath = 1 / np.median(np.diff(breaths_so_far))

    def phase_locking(harmonic: int) -> float:
        """Between this harmonic of the beat and the overtone of the breath that is nearest."""
        locked_ratio = round(harmonic * beats_a_breath) / harmonic
        lag = locked_ratio * breaths_so_far - np.arange(len(inside))
        return float(np.abs(np.exp(2j * np.pi * lag).mean()))

    least = LOCK if len(peaks) > FEWEST_LOCKED_BREATHS else EXACT_LOCK
    # At three and a half beats a breath, only the beat's second harmonic is shared. It harms less.
    return phase_locking(1) > least or phase_locking(2) > EXACT_LOCK


def follows_breath(breathing: np.ndarray, fs: float, times: np.ndarray, size: float) -> np.ndarray:
    """Where "beats" found in the belt keep their place in the breath, as its corners do.

    `size` is their height, as a share of a breath.
    """
    breaths = find_breaths(breathing, fs)
    if len(breaths.peaks) < FEWEST_BREATHS:
        return np.zeros(len(times) - 1, bool)
    place = np.nan_to_num(np.exp(2j * np.pi * breath_phase(times[:-1], breaths)))

    def cosine_after(beats: int) -> np.ndarray:
        """Of how far a beat has moved in the breath, this many beats later."""
        cosine = np.pad((place[beats:] * place[:-beats].conj()).real, (0, beats), mode="edge")
        return ndimage.median_filter(cosine, NEIGHBOURS, mode="mirror")

    two_a_breath = cosine_after(2) > SAME_PLACE
    # A heart can keep near three or four beats a breath, but neither so exactly nor so faintly.
    three_or_four = np.maximum(cosine_after(3), cosine_after(4)) > EXACT_PLACE
    return two_a_breath | (three_or_four & (size < FAINT))
