"""How the noise's size changes, with the breath and with movement."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.signals.breaths import breath_phase, breath_turns
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import band_pass

BAND = 8.0  # Hz; real belts hold nine tenths of what tells a beat's size below this
INSTANT = (0.08, 2.0)  # seconds over which a power is local, and the fewest samples
NEIGHBOURHOODS = (0.15, 0.6, 3.0)  # seconds: a turn of the breath, a jolt, a restless spell
BREATH_HARMONICS = 3  # enough to tell inspiration, the turn, expiration and the pause
TAILS = 4.0  # Student's degrees of freedom, so that one jolt does not bend the regression
OWN_SHARE = 0.3  # of a variance, from the very samples that it weighs; more follows chance
QUIETEST = 0.2  # of the usual variance; no instant may outweigh the rest by more


def breath_features(breathing: np.ndarray, fs: float) -> np.ndarray:
    """The first harmonics of the breath's phase: (feature, sample)."""
    phase = breath_phase(np.arange(len(breathing)) / fs, *breath_turns(breathing, fs))
    waves = np.nan_to_num(harmonics(phase, BREATH_HARMONICS))
    return np.r_[waves.real, waves.imag]


def local_variance(
    noise: np.ndarray, fs: float, valid: np.ndarray, breath: np.ndarray
) -> np.ndarray:
    """The variance of each sample of whitened `noise`. `breath` is `breath_features`.

    How far the neighbours and the breath foretell it is learned from the belt itself, so steady
    noise keeps steady weights.
    """
    power, instant = _power(noise, fs), max(INSTANT[0] * fs, INSTANT[1])
    around = [_log(_around(power, valid, s * fs, instant)) for s in NEIGHBOURHOODS]
    expected = _expected(power, np.vstack([around, breath]), valid)
    own = ndimage.gaussian_filter1d(power, instant)
    return np.maximum(QUIETEST, (1 - OWN_SHARE) * expected + OWN_SHARE * own)


def roughness(x: np.ndarray, fs: float, valid: np.ndarray) -> np.ndarray:
    """The local power of `x` in the heart's band, over its usual value."""
    local = ndimage.gaussian_filter1d(_power(x * valid, fs), max(INSTANT[0] * fs, INSTANT[1]))
    return local / (1e-30 + (np.median(local[valid]) if valid.any() else 0))


def _expected(power: np.ndarray, predictors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A robust regression of `power` on `predictors`, with a log link."""
    if known.sum() <= 2 * len(predictors):
        return np.ones(len(power))
    inside = predictors[:, known]
    rows = np.vstack([np.ones(len(power)), predictors - inside.mean(axis=1, keepdims=True)])
    rows[1:] /= inside.std(axis=1, keepdims=True) + 1e-9
    design, seen = rows[:, known], power[known]
    ridge = 0.01 * len(seen) * np.diag(np.arange(len(rows)) > 0)  # the predictors are much alike
    inverse = np.linalg.inv(design @ design.T + ridge)
    terms = inverse @ (design @ _log(seen))
    for _ in range(4):
        ratio = seen * np.exp(-terms @ design)
        terms += inverse @ (design @ ((TAILS + 1) * ratio / (TAILS + ratio) - TAILS / (TAILS + 1)))
    fitted = terms @ design
    return np.exp((terms @ rows).clip(fitted.min(), fitted.max()))


def _around(power: np.ndarray, valid: np.ndarray, reach: float, hole: float) -> np.ndarray:
    """The mean of the neighbours, without the nearest `hole` samples."""
    away = np.abs(np.arange(-int(3 * reach + hole + 1), int(3 * reach + hole + 1) + 1))
    kernel = np.exp(-away / reach) * (away > hole)
    total, count = signal.fftconvolve([power * valid, valid], kernel[None], "same", axes=1)
    return (total.clip(0) + 0.01) / (count + 0.01)


def _power(x: np.ndarray, fs: float) -> np.ndarray:
    return band_pass(x, fs, None, BAND, order=2) ** 2 / min(1, 2 * BAND / fs)


def _log(power: np.ndarray) -> np.ndarray:
    """A logarithm that a chance zero does not throw."""
    return np.log(power + 0.1 * np.median(power) + 1e-30)
