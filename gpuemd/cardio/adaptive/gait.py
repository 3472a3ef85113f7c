"""Steps shake a belt as steadily as a heart. Without a sound ECG, a heart must prove itself."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from gpuemd.cardio.adaptive.fit import ABOVE_BREATHING, Fit
from gpuemd.cardio.signals.breaths import FASTEST_BREATH, breath_depth, volume_and_flow
from gpuemd.cardio.signals.filters import band_pass, robust_spread

# Sizes as shares of a breath. Real hearts reach 0.22, and steps 0.7.
LARGEST_HEART = 0.35
LARGEST_STEP = 1.5  # more means that the breath is held
QUIET = 0.015  # a beat's error; belts at rest give 0.01 or less, and most walking 0.023 up
SLOWEST_STEP = 0.8  # seconds, or 75 a minute
LOCAL_BEATS = 12  # swings are taken from the mean of so many
OUTLIER = 3  # robust standard deviations
SURE = 4.0  # standard errors
# The breath's swing in the log interval: its least size, and its least share of all the interval's
# scatter. Hearts gave a share of over a half, and steps under 0.35.
LEAST_ARRHYTHMIA = 0.008
LEAST_ARRHYTHMIA_SHARE = 0.45
LEAST_SWING = 0.025  # in the gain: with the breath, or from left to right
SECOND_STEP = 0.8  # the second harmonic over the first; hearts stay under 0.55, and strides pass 1
# A higher even harmonic shows two steps in a stride if it is this many times its odd neighbours
# (real hearts gave up to 1.3, and strides 4 or more), and this share of the first harmonic.
EVEN_OVER_ODD = 2.5
LEAST_EVEN_HARMONIC = 0.2


@dataclass(frozen=True)
class Swing:
    """How far something varies with its causes."""

    size: float  # its standard deviation, or 0 where it may be chance
    share: float  # of the whole standard deviation


def may_be_steps(fit: Fit, breathing: np.ndarray, spoiled_ecg: bool) -> bool:
    """Whether the wave lacks the marks of a heart. A spoiled ECG itself suggests movement."""
    cycles = fit.cycles
    size = fit.height / (breath_depth(breathing, cycles.fs) or 1)
    shaken = size * np.median(fit.gains.errors[cycles.real]) > QUIET
    if size > LARGEST_STEP:
        return False
    if size > LARGEST_HEART and shaken:
        return True

    # A heart speeds up as the lungs fill, and steps do not.
    fastest = min(FASTEST_BREATH, ABOVE_BREATHING / cycles.typical_interval)
    lungs = band_pass(breathing, cycles.fs, None, fastest)
    breath = volume_and_flow(lungs, cycles.fs, cycles.r_times[:-1])
    arrhythmia = _swing(np.log(np.diff(cycles.r_times)), breath)
    if arrhythmia.size > LEAST_ARRHYTHMIA and arrhythmia.share > LEAST_ARRHYTHMIA_SHARE:
        return False

    gains = fit.gains.values[cycles.real]
    left_and_right = (-1.0) ** np.arange(len(gains))[None]
    limps = _swing(gains, left_and_right).size > LEAST_SWING
    as_fast_as_steps = cycles.typical_interval < SLOWEST_STEP
    ignores_breath = as_fast_as_steps and _swing(gains, breath).size < LEAST_SWING
    return bool(spoiled_ecg or shaken or limps or ignores_breath or _has_two_steps(fit.shape.curve))


def _has_two_steps(cycle: np.ndarray) -> bool:
    """Whether the wave repeats within itself, as a stride does. That lifts its even harmonics."""
    amplitude = np.abs(fft.rfft(cycle))
    even = np.array([4, 6, 8])
    odd_neighbours = (amplitude[even - 1] + amplitude[even + 1]) / 2
    least = np.maximum(EVEN_OVER_ODD * odd_neighbours, LEAST_EVEN_HARMONIC * amplitude[1])
    return bool(amplitude[2] > SECOND_STEP * amplitude[1] or (amplitude[even] > least).any())


def _swing(values: np.ndarray, causes: np.ndarray) -> Swing:
    """From a regression on `causes`, (cause, beat)."""
    y = values - ndimage.uniform_filter1d(values, LOCAL_BEATS, mode="mirror")
    design = causes - ndimage.uniform_filter1d(causes, LOCAL_BEATS, mode="mirror")
    limit = OUTLIER * robust_spread(y)
    y = y.clip(-limit, limit)
    fitted = np.linalg.lstsq(design.T, y)[0] @ design
    is_sure = fitted.std() * np.sqrt(len(y)) > SURE * (y - fitted).std()
    return Swing(float(fitted.std()) if is_sure else 0.0, float(fitted.std() / (y.std() + 1e-300)))
