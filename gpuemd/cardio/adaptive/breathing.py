"""The ways in which breathing spoils a beat, or passes for one."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.breaths import LONGEST_HALF_BREATH, breath_phase, breath_turns

BREATH_BAND = (0.08, 1.0)  # Hz
NOISE_BAND = (3.0, 10.0)  # Hz
SPECTRUM_SECONDS = 20.0
# The breath's peak over the noise, in power. Two loose belts gave under 80, and live ones 780 up.
LEAST_BREATH = 250.0
DEEP = 2.2  # times the usual depth; ordinary breaths reach twice, and a sigh near three times
SHALLOWEST = 3.0  # times the beat's height; a smaller swing is no breath, but a held one's drift
USUAL_BREATHS = 15
LOCK = 0.9  # how closely the beats keep their places in the breath, from 0 to 1
FEWEST_LOCKED_BREATHS = 8  # fewer can keep step by chance, unless they keep it exactly
EXACT_LOCK = 0.99
NEIGHBOURS = 21  # beats
SAME_PLACE, EXACT_PLACE = 0.9, 0.99  # the cosine of a beat's move in the breath
FAINT = 0.025  # of a breath: as small as its third and fourth overtones


def shows_breathing(x: np.ndarray, fs: float) -> bool:
    size = min(len(x), round(SPECTRUM_SECONDS * fs))
    frequency, power = signal.welch(x, fs, nperseg=size, detrend="linear")
    breath, noise = (
        power[(frequency >= a) & (frequency <= b)] for a, b in (BREATH_BAND, NOISE_BAND)
    )
    return bool(breath.max() > LEAST_BREATH * np.median(noise))


def in_deep_breath(breathing: np.ndarray, fs: float, times: np.ndarray, beat: float) -> np.ndarray:
    """The beats that lie in a sigh, which takes the belt and the heart out of their usual range."""
    marks = np.sort(np.concatenate(breath_turns(breathing, fs)))
    if len(marks) < 3:
        return np.zeros(len(times) - 1, bool)
    swing = np.abs(np.diff(np.interp(marks * fs, np.arange(len(breathing)), breathing)))
    usual = ndimage.median_filter(swing, 2 * USUAL_BREATHS, mode="mirror")
    deep = swing > DEEP * np.maximum(usual, SHALLOWEST * beat)
    deep = np.pad(deep & (np.diff(marks) <= LONGEST_HALF_BREATH), 1)
    touched = deep[np.searchsorted(marks, times)]
    return touched[:-1] | touched[1:]


def locked_to_breath(breathing: np.ndarray, fs: float, times: np.ndarray) -> bool:
    """Whether the heart keeps so steady a step with the breath that it is one of its overtones.

    A passing lock does no harm, as the rest of the stretch tells the two apart.
    """
    turns = breath_turns(breathing, fs)[1]
    inside = times[(times > turns.min(initial=np.inf)) & (times < turns.max(initial=0))]
    if len(turns) < 3 or len(inside) < 3:
        return False
    breaths = np.interp(inside, turns, np.arange(len(turns)))
    ratio = 1 / np.median(np.diff(breaths))

    def step(harmonic: int) -> float:
        lag = round(harmonic * ratio) / harmonic * breaths - np.arange(len(breaths))
        return float(np.abs(np.exp(2j * np.pi * lag).mean()))

    # At three and a half beats a breath, only the beat's second harmonic is shared. It harms less.
    return (
        step(1) > (LOCK if len(turns) > FEWEST_LOCKED_BREATHS else EXACT_LOCK)
        or step(2) > EXACT_LOCK
    )


def follows_breath(breathing: np.ndarray, fs: float, times: np.ndarray, size: float) -> np.ndarray:
    """Where "beats" found in the belt keep their place in the breath, as its corners do.

    `size` is their height, as a share of a breath.
    """
    starts, turns = breath_turns(breathing, fs)
    if len(turns) < 3:
        return np.zeros(len(times) - 1, bool)
    place = np.nan_to_num(np.exp(2j * np.pi * breath_phase(times[:-1], starts, turns)))

    def kept(beats: int) -> np.ndarray:
        """The cosine of how far a beat has moved in the breath, this many beats later."""
        again = np.pad((place[beats:] * place[:-beats].conj()).real, (0, beats), mode="edge")
        return ndimage.median_filter(again, NEIGHBOURS, mode="mirror")

    # A heart can keep near three or four beats a breath, but neither so exactly nor so faintly.
    return (kept(2) > SAME_PLACE) | ((size < FAINT) & (np.maximum(kept(3), kept(4)) > EXACT_PLACE))
