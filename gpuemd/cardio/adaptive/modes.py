"""The belt's modes, and which of them belong to the heart, beat by beat."""

import math

import numpy as np
from scipy import ndimage

from gpuemd.cardio.settings import MEMBERS, Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.cycles import beat_means, mean_frequency, usual_interval
from gpuemd.cardio.signals.filters import band_pass, resample, robust_spread
from gpuemd.engine.methods.ceemd import ceemd

SLOWEST = 0.6  # cycles a beat; a slower mode is breathing
FASTEST = 15.0  # Hz; a faster mode is noise
LOCAL_BEATS = 3  # over which a mode's frequency is taken
FINER = 2  # sifting misplaces the extrema of a fast beat that has few samples
NOISE = 0.2  # of the breath's spread, as Wu and Huang 2009 advise
SLOWEST_BREATH = 0.08  # Hz
LEAST_BREATH = 0.1  # of the belt's spread, however much it drifts
SLOWEST_MODE = 0.2  # Hz; slower modes are never the heart's, so they are not sifted


def decompose_belt(
    x: np.ndarray, fs: float, settings: StrokeVolumeSettings, compute: Compute
) -> np.ndarray:
    """The modes of a complementary ensemble: (mode, sample)."""
    pairs = settings.members if settings.method == "adaptive" else MEMBERS["adaptive"]
    assert pairs is not None
    fine_fs = FINER * fs
    x = resample(x, fs, fine_fs, FINER * len(x))
    # A jump or a drift inflates the standard deviation, so size the noise by the breath.
    breath = robust_spread(band_pass(x, fine_fs, SLOWEST_BREATH, None)) / (x.std() or 1)
    noise = NOISE * min(1, max(LEAST_BREATH, breath))
    modes = math.ceil(math.log2(fine_fs / SLOWEST_MODE))
    return ceemd(x, pairs, noise, modes=modes, **compute.options(settings)).imfs[:, ::FINER]


def choose_modes(imfs: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """For each mode and beat, whether the mode's local frequency is in the heart's band."""

    def local_power(x: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(beat_means(x**2, fs, times), LOCAL_BEATS)

    steps = np.diff(imfs, append=imfs[:, -1:])
    frequency = mean_frequency(local_power(imfs), local_power(steps), fs)
    # Once a mode is breathing, so is every later one.
    fast_enough = np.logical_and.accumulate(frequency * usual_interval(times) >= SLOWEST)
    return fast_enough & (frequency <= FASTEST)
