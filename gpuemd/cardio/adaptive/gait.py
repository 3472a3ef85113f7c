"""Steps shake a belt as steadily as a heart. Without a sound ECG, a heart must prove itself."""

import numpy as np
from scipy import fft, ndimage

from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.signals.breaths import FASTEST_BREATH, breath_depth
from gpuemd.cardio.signals.filters import band_pass, robust_spread

LARGEST = (0.35, 1.5)  # of a breath. Real hearts reach 0.22, and steps 0.7. More is a held breath.
SLOWEST_STEP = 0.8  # seconds, or 75 a minute
QUIET = 0.015  # a beat's error, of a breath; belts at rest give 0.01 or less, and walking 0.023 up
SURE = 4.0  # standard errors
# The breath's swing in the interval: its least size, and its least share of all the interval's
# scatter. Hearts gave over a half, and steps under 0.35.
ARRHYTHMIA = (0.008, 0.45)
SWING = 0.025  # the least such swing in the size, for a heart that keeps its pace
SECOND_STEP = 0.8  # the second harmonic over the first; hearts stay under 0.55, and strides pass 1
# A higher even harmonic shows two steps in a stride if it is this many times its odd neighbours
# (real hearts gave up to 1.3, and strides 4 or more), and this share of the first harmonic.
EVEN_OVER_ODD, LEAST_EVEN_HARMONIC = 2.5, 0.2


def may_be_steps(fit: Fit, breathing: np.ndarray, spoiled_ecg: bool) -> bool:
    """Whether the wave lacks the marks of a heart. A spoiled ECG itself suggests movement."""
    cycles, inner = fit.cycles, fit.cycles.inner
    lungs = band_pass(breathing, cycles.fs, None, min(FASTEST_BREATH, 0.6 / np.exp(cycles.typical)))
    at = cycles.real[:-1] * cycles.fs
    breath = np.array(
        [np.interp(at, np.arange(len(lungs)), v) for v in (lungs, np.gradient(lungs))]
    )
    gains, intervals = fit.gains.values[inner], np.log(np.diff(cycles.real))
    size = fit.height / (breath_depth(breathing, cycles.fs) or 1)
    shaken = size * np.median(fit.gains.errors[inner]) > QUIET
    if size > LARGEST[1] or (size > LARGEST[0] and shaken):
        return size <= LARGEST[1]
    # A heart speeds up as the lungs fill, and steps do not.
    swing, share = _follows(intervals, breath)
    if swing > ARRHYTHMIA[0] and share > ARRHYTHMIA[1]:
        return False
    left_and_right = (-1.0) ** np.arange(len(gains))[None]
    strides = _has_two_steps(fit.shape.curve) or _follows(gains, left_and_right)[0] > SWING
    even = np.exp(cycles.typical) < SLOWEST_STEP and _follows(gains, breath)[0] < SWING
    return bool(spoiled_ecg or shaken or strides or even)


def _has_two_steps(cycle: np.ndarray) -> bool:
    """Whether the wave repeats within itself, as a stride does. That lifts its even harmonics."""
    amplitude = np.abs(fft.rfft(cycle))
    even = np.array([4, 6, 8])
    odd_neighbours = (amplitude[even - 1] + amplitude[even + 1]) / 2
    least = np.maximum(EVEN_OVER_ODD * odd_neighbours, LEAST_EVEN_HARMONIC * amplitude[1])
    return bool(amplitude[2] > SECOND_STEP * amplitude[1] or (amplitude[even] > least).any())


def _follows(values: np.ndarray, causes: np.ndarray) -> tuple[float, float]:
    """How far `values` swing with the causes, if surely, and that as a share of their scatter."""
    y, *rows = (v - ndimage.uniform_filter1d(v, 12, mode="mirror") for v in (values, *causes))
    y = y.clip(-3 * robust_spread(y), 3 * robust_spread(y))
    fitted = np.linalg.lstsq(np.transpose(rows), y)[0] @ rows
    sure = fitted.std() * np.sqrt(len(y)) > SURE * (y - fitted).std()
    return float(fitted.std() * sure), float(fitted.std() / (y.std() + 1e-300))
