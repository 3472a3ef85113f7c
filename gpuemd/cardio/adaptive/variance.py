"""How the noise's size changes, with the breath and with movement."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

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


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """For each sample of whitened noise."""

    variance: np.ndarray
    foretold: np.ndarray  # the same from its neighbours and the breath alone
    roughness: np.ndarray


def breath_features(breathing: np.ndarray, fs: float) -> np.ndarray:
    """The first harmonics of the breath's phase: (feature, sample)."""
    phase = breath_phase(np.arange(len(breathing)) / fs, *breath_turns(breathing, fs))
    waves = np.nan_to_num(harmonics(phase, BREATH_HARMONICS))
    return np.r_[waves.real, waves.imag]


def local_variance(
    noise: np.ndarray, fs: float, valid: np.ndarray, breath: np.ndarray
) -> LocalVariance:
    """Each sample's variance in whitened `noise`.

    How far the neighbours and the `breath_features` foretell it is learned from the belt itself, so
    steady noise keeps steady weights.
    """
    power, instant = _power(noise, fs), max(INSTANT[0] * fs, INSTANT[1])
    around = [*map(_log, _around(power, valid, np.array(NEIGHBOURHOODS) * fs, instant))]
    expected = _expected(power, np.vstack([around, breath]), valid)
    own = ndimage.gaussian_filter1d(power, instant)
    mixed = (1 - OWN_SHARE) * expected + OWN_SHARE * own
    return LocalVariance(
        np.maximum(QUIETEST, mixed), np.maximum(QUIETEST, expected), _over_usual(own, valid)
    )


def roughness(x: np.ndarray, fs: float, valid: np.ndarray) -> np.ndarray:
    """The local power of `x` in the heart's band, over its usual value."""
    local = ndimage.gaussian_filter1d(_power(x * valid, fs), max(INSTANT[0] * fs, INSTANT[1]))
    return _over_usual(local, valid)


def _over_usual(local: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return local / (1e-30 + (np.median(local[valid]) if valid.any() else 0))


def _expected(power: np.ndarray, predictors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A robust regression of `power` on `predictors`, with a log link."""
    if known.sum() <= 2 * len(predictors):
        return np.ones(len(power))
    rows, share = np.vstack([np.ones(len(power)), predictors]), known / known.sum()
    rows[1:] -= (predictors @ share)[:, None]
    rows[1:] /= np.sqrt(np.square(rows[1:]) @ share)[:, None] + 1e-9
    design, seen = rows.compress(known, axis=1), power[known]
    ridge = 0.01 * len(seen) * np.diag(np.arange(len(rows)) > 0)  # the predictors are much alike
    inverse = np.linalg.inv(design @ design.T + ridge)
    terms = inverse @ (design @ _log(seen))
    for _ in range(4):
        ratio = seen * np.exp(-terms @ design)
        terms += inverse @ (design @ ((TAILS + 1) * ratio / (TAILS + ratio) - TAILS / (TAILS + 1)))
    fitted = terms @ design
    return np.exp((terms @ rows).clip(fitted.min(), fitted.max()))


def _around(power: np.ndarray, valid: np.ndarray, reaches: np.ndarray, hole: float) -> np.ndarray:
    """For each reach, the mean of the neighbours without the nearest `hole` samples."""
    size = fft.next_fast_len(len(power) + 2 * int(3 * reaches.max() + hole + 1), real=True)
    both = fft.rfft([power * valid, valid], size)[:, None] * _kernels(size, hole, *reaches)
    total, count = fft.irfft(both, size)[..., : len(power)]
    return (total.clip(0) + 0.01) / (count + 0.01)


@lru_cache(maxsize=8)
def _kernels(size: int, hole: float, *reaches: float) -> np.ndarray:
    away, reach = np.minimum(np.arange(size), size - np.arange(size)), np.c_[list(reaches)]
    return fft.rfft(np.exp(-away / reach) * (away > hole) * (away <= 3 * reach + hole + 1)).real


def _power(x: np.ndarray, fs: float) -> np.ndarray:
    return band_pass(x, fs, None, BAND, order=2) ** 2 / min(1, 2 * BAND / fs)


def _log(power: np.ndarray) -> np.ndarray:
    """A logarithm that a chance zero does not throw."""
    return np.log(power + 0.1 * np.median(power) + 1e-30)
