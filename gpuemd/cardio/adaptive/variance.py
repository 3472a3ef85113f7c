"""How the noise's size changes, with the breath and with movement."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from gpuemd.cardio.signals.breaths import breath_phase, find_breaths
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import band_pass

BAND = 8.0  # Hz; real belts hold nine tenths of what tells a beat's size below this
INSTANT_SECONDS = 0.08  # over which a power is local
FEWEST_IN_INSTANT = 2.0  # samples
NEIGHBOURHOODS = (0.15, 0.6, 3.0)  # seconds: the end of a breath, a jolt, a restless time
BREATH_HARMONICS = 3  # enough to tell inspiration, its end, expiration and the pause
TAILS = 4.0  # Student's degrees of freedom, so that one jolt does not bend the regression
RIDGE = 0.01  # for each sample; the predictors are much alike
SCORING_STEPS = 4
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
    phase = breath_phase(np.arange(len(breathing)) / fs, find_breaths(breathing, fs))
    waves = np.nan_to_num(harmonics(phase, BREATH_HARMONICS))
    return np.r_[waves.real, waves.imag]


def local_variance(
    innovations: np.ndarray, fs: float, valid: np.ndarray, breath: np.ndarray
) -> LocalVariance:
    """Each sample's variance.

    How far the neighbours and the `breath_features` foretell it is learned from the belt itself, so
    steady noise keeps steady weights.
    """
    power = _power(innovations, fs)
    reaches = np.array(NEIGHBOURHOODS) * fs
    neighbours = [_log(means) for means in _neighbours_means(power, valid, reaches, _instant(fs))]
    foretold = _regress_power(power, np.vstack([neighbours, breath]), valid)
    own = ndimage.gaussian_filter1d(power, _instant(fs))
    mixed = (1 - OWN_SHARE) * foretold + OWN_SHARE * own
    return LocalVariance(
        variance=np.maximum(QUIETEST, mixed),
        foretold=np.maximum(QUIETEST, foretold),
        roughness=_over_usual(own, valid),
    )


def roughness(x: np.ndarray, fs: float, valid: np.ndarray) -> np.ndarray:
    """The local power of `x` in the heart's band, over its usual value."""
    local = ndimage.gaussian_filter1d(_power(x * valid, fs), _instant(fs))
    return _over_usual(local, valid)


def _instant(fs: float) -> float:
    """In samples."""
    return max(INSTANT_SECONDS * fs, FEWEST_IN_INSTANT)


def _over_usual(local: np.ndarray, valid: np.ndarray) -> np.ndarray:
    usual = np.median(local[valid]) if valid.any() else 0
    return local / (1e-30 + usual)


def _regress_power(power: np.ndarray, predictors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What a robust regression on `predictors`, with a log link, expects of `power`."""
    if known.sum() <= 2 * len(predictors):
        return np.ones(len(power))
    share = known / known.sum()
    centred = predictors - (predictors @ share)[:, None]
    standardised = centred / (np.sqrt(np.square(centred) @ share)[:, None] + 1e-9)
    design = np.vstack([np.ones(len(power)), standardised])

    known_design = design.compress(known, axis=1)
    known_power = power[known]
    ridge = RIDGE * len(known_power) * np.diag(np.arange(len(design)) > 0)
    inverse = np.linalg.inv(known_design @ known_design.T + ridge)
    terms = inverse @ (known_design @ _log(known_power))
    for _ in range(SCORING_STEPS):  # Fisher's scoring, for the scale of Student's distribution
        ratio = known_power * np.exp(-terms @ known_design)
        score = (TAILS + 1) * ratio / (TAILS + ratio) - TAILS / (TAILS + 1)
        terms += inverse @ (known_design @ score)
    fitted = terms @ known_design
    return np.exp((terms @ design).clip(fitted.min(), fitted.max()))


def _neighbours_means(
    power: np.ndarray, valid: np.ndarray, reaches: np.ndarray, hole: float
) -> np.ndarray:
    """For each reach, the mean of the neighbours without the nearest `hole` samples."""
    size = fft.next_fast_len(len(power) + 2 * int(3 * reaches.max() + hole + 1), real=True)
    spectra = fft.rfft([power * valid, valid], size)[:, None] * _kernels(size, hole, *reaches)
    total, count = fft.irfft(spectra, size)[..., : len(power)]
    return (total.clip(0) + 0.01) / (count + 0.01)  # with no neighbours, the usual power of 1


@lru_cache(maxsize=8)
def _kernels(size: int, hole: float, *reaches: float) -> np.ndarray:
    """The spectra of windows that decay over each reach: (reach, frequency)."""
    distance = np.minimum(np.arange(size), size - np.arange(size))
    reach = np.array(reaches)[:, None]
    inside = (distance > hole) & (distance <= 3 * reach + hole + 1)
    return fft.rfft(np.exp(-distance / reach) * inside).real


def _power(x: np.ndarray, fs: float) -> np.ndarray:
    """In the heart's band, and scaled so that white noise keeps its variance."""
    return band_pass(x, fs, None, BAND, order=2) ** 2 / min(1, 2 * BAND / fs)


def _log(power: np.ndarray) -> np.ndarray:
    """A logarithm that a chance zero does not throw."""
    return np.log(power + 0.1 * np.median(power) + 1e-30)
