"""The three kinds of noise. Each is independent shocks through a filter, which is fitted."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import fft, signal

REDDEST = 0.999  # lag-one correlation; at 1 the noise has no variance to compare with
TREND_COEFFICIENTS = 4  # the slowest cosines, which go with a cubic trend, and are not fitted
STEEPEST = 3.5  # exponent. Smoother noise has too few extrema to have modes
MOST_BEND = 6  # a random walk's is 2, and a spectrum that bends far more is no power law
FIT_ROUNDS = 4  # of Fisher's scoring, which then moves the exponent by under 0.01
LARGEST_RATIO = 20  # of a coefficient's power to the fit's. Noise has more once in 100,000


@dataclass(frozen=True, eq=False)
class Fit:
    """Of each row of (..., time)."""

    shape: np.ndarray  # (..., parameter), on scales along which the modes' log energy is straight
    shocks: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return np.mean(self.shocks**2, axis=-1) + np.finfo(float).tiny


class Colour(Protocol):
    def fit(self, x: np.ndarray) -> Fit:
        """For noise without a trend."""

    def noises(self, x: np.ndarray, terms: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many like `x`, which has lost a trend of so many terms, from its shuffled shocks."""

    def error_along(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The standard deviation of such noise along each of these slow, orthonormal rows."""


@runtime_checkable
class Coloured(Colour, Protocol):
    """A colour with a memory."""

    parameters: np.ndarray  # rising, over the range of the first of `Fit.shape`

    def filtered(self, shocks: np.ndarray, parameter: float) -> np.ndarray:
        """Even noise of that parameter, from each row of `shocks`."""


class White:
    def fit(self, x: np.ndarray) -> Fit:
        return Fit(np.empty((*x.shape[:-1], 0)), x)

    def noises(self, x: np.ndarray, terms: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return _shuffled(x, count, rng)

    def error_along(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return np.full(len(basis), x.std())


class Red:
    """A first-order autoregression."""

    parameters = np.linspace(-0.5, 6, 14)  # on a fine grid, the memory is longer than REDDEST

    def fit(self, x: np.ndarray) -> Fit:
        memory = lag_one(x)[..., None]
        shocks = x[..., 1:] - memory * x[..., :-1]
        shocks -= shocks.mean(axis=-1, keepdims=True)
        return Fit(np.arctanh(memory.clip(-REDDEST, REDDEST)), shocks)

    def noises(self, x: np.ndarray, terms: int, count: int, rng: np.random.Generator) -> np.ndarray:
        found = float(lag_one(x))
        bias = (terms + (terms + 2) * found) / len(x)  # of that estimate, beside a fitted trend
        memory = np.clip(found + bias, -REDDEST, REDDEST)
        shocks = self.fit(x).shocks
        shocks = _shuffled(np.r_[shocks, shocks[0]], count, rng)
        return self.filtered(shocks, np.arctanh(memory))

    def filtered(self, shocks: np.ndarray, parameter: float) -> np.ndarray:
        memory = np.tanh(parameter)
        shocks = np.c_[shocks[:, :1] / np.sqrt(1 - memory**2), shocks[:, 1:]]
        return signal.lfilter([1], [1, -memory], shocks)

    def error_along(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        memory = np.clip(lag_one(x), 0, REDDEST)
        return np.full(len(basis), x.std() * np.sqrt((1 + memory) / (1 - memory)))


class PowerLaw:
    """Power as frequency to a fitted exponent, with a fitted bend near half the sampling rate.

    Sampling bends a power law there, as it does a random walk's. The spectrum is that of cosines,
    which do not leak where the two ends of a series differ.
    """

    parameters = np.linspace(-0.5, STEEPEST, 9)

    def fit(self, x: np.ndarray) -> Fit:
        coefficients = fft.dct(x, norm="ortho")
        terms = _spectral_terms(x.shape[-1])
        shape = _whittle(coefficients**2, terms)
        return Fit(shape, fft.idct(coefficients / _gain(shape, terms), norm="ortho"))

    def noises(self, x: np.ndarray, terms: int, count: int, rng: np.random.Generator) -> np.ndarray:
        fit = self.fit(x)
        return _with_spectrum(_shuffled(fit.shocks, count, rng), fit.shape)

    def filtered(self, shocks: np.ndarray, parameter: float) -> np.ndarray:
        return _with_spectrum(shocks, np.array([parameter, 0]))

    def error_along(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        fit = self.fit(x)
        gain = _gain(fit.shape, _spectral_terms(len(x)))
        return np.sqrt(fit.variance) * np.linalg.norm(fft.dct(basis, norm="ortho") * gain, axis=1)


COLOURS: dict[str, Colour] = {"white": White(), "red": Red(), "power_law": PowerLaw()}


def _spectral_terms(n: int) -> np.ndarray:
    """The log power that a unit of exponent, and one of bend, give each cosine. Their mean is 0."""
    frequency = np.maximum(np.arange(n), 1) / (2 * n)
    terms = -np.log([frequency, np.sinc(frequency)])
    return terms - terms.mean(axis=1, keepdims=True)


def _gain(shape: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.exp(shape @ terms / 2)


def _with_spectrum(shocks: np.ndarray, shape: np.ndarray) -> np.ndarray:
    gain = _gain(shape, _spectral_terms(shocks.shape[-1]))
    return fft.idct(fft.dct(shocks, norm="ortho") * gain, norm="ortho")


def _whittle(power: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The exponent and bend of highest Whittle likelihood, from a first fit to the logarithms."""
    first = min(TREND_COEFFICIENTS, terms.shape[1] // 4)
    design = np.r_[np.ones((1, terms.shape[1])), terms][:, first:]
    solve = np.linalg.pinv(design)
    power = power[..., first:]
    power = power + np.finfo(float).eps * power.mean(axis=-1, keepdims=True) + np.finfo(float).tiny
    # The log of a squared normal number lies so far under the log of its variance, on average.
    fitted = (np.log(power) + np.euler_gamma + np.log(2)) @ solve
    for _ in range(FIT_ROUNDS):
        fitted += (np.minimum(power * np.exp(-fitted @ design), LARGEST_RATIO) - 1) @ solve
    return fitted[..., 1:].clip([-STEEPEST, -MOST_BEND], [STEEPEST, MOST_BEND])


def _shuffled(x: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permuted(np.tile(x, (count, 1)), axis=1)


def lag_one(x: np.ndarray) -> np.ndarray:
    """Burg's estimate of the correlation, which the ends of a very red series do not pull down."""
    x = x - x.mean(axis=-1, keepdims=True)
    earlier = x[..., :-1]
    later = x[..., 1:]
    power = (earlier**2 + later**2).sum(axis=-1) / 2
    return (earlier * later).sum(axis=-1) / (power + np.finfo(float).tiny)
