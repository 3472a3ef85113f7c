"""Which modes belong to the heart, beat by beat."""

import numpy as np
from scipy import ndimage

from gpuemd.cardio.signals.cycles import beat_means, mean_frequency, usual_interval

SLOWEST = 0.6  # cycles a beat; a slower mode is breathing
FASTEST = 15.0  # Hz; a faster mode is noise


def choose_modes(imfs: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """For each mode and beat, whether the mode's local frequency is in the heart's band."""
    power, step_power = (
        ndimage.uniform_filter1d(beat_means(x**2, fs, times), 3)
        for x in (imfs, np.diff(imfs, append=imfs[:, -1:]))
    )
    frequency = mean_frequency(power, step_power, fs)
    # Once a mode is breathing, so is every later one.
    fast_enough = np.logical_and.accumulate(frequency * usual_interval(times) >= SLOWEST)
    return fast_enough & (frequency <= FASTEST)


def sum_chosen(imfs: np.ndarray, fs: float, times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen modes' sum. A mode fades in or out over one beat."""
    t, middles = np.arange(imfs.shape[1]) / fs, (times[:-1] + times[1:]) / 2
    return np.sum(
        [imf * np.interp(t, middles, c) for imf, c in zip(imfs, chosen, strict=True)], axis=0
    )
