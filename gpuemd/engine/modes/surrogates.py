"""Noises like a signal: with its own values, its trend, and perhaps its memory."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

REDDEST = 0.999  # lag-one correlation; at 1 the noise has no variance to compare with
MOST_DEGREE = 3  # a trend that bends more often is a wave, and is to be tested
SURE_TREND = 1e-3  # the chance that noise alone gives a trend's highest term
FAR = 5  # standard errors between two trends
GRAIN = 1e-9  # of the range: steps that differ by less are the same
MANY_TIES = 0.01  # of the steps: so many of one size come from counts, or from rounding


@dataclass(frozen=True, eq=False)
class Null:
    """`basis` is orthonormal, (term, time), and `rest` is the signal without its `trend`."""

    basis: np.ndarray
    trend: np.ndarray
    rest: np.ndarray
    red: bool

    def detrended(self, x: np.ndarray) -> np.ndarray:
        return x - x @ self.basis.T @ self.basis

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many surrogates, (count, time)."""
        n = len(self.rest)
        terms = len(self.basis)
        if not self.red:
            return self.trend + rng.permuted(np.tile(self.rest, (count, 1)), axis=1)
        found = float(lag_one(self.rest))
        bias = (terms + (terms + 3) * found) / n  # of that estimate, beside a fitted trend
        memory = np.clip(found + bias, -REDDEST, REDDEST)
        shocks = self.rest[1:] - found * self.rest[:-1]
        shocks = rng.permuted(np.tile(np.r_[shocks, shocks[0]] - shocks.mean(), (count, 1)), axis=1)
        shocks[:, 0] /= np.sqrt(1 - memory**2)
        noises = self.detrended(signal.lfilter([1], [1, -memory], shocks))
        if (
            len(np.unique(self.rest)) < n / 2
        ):  # ties make fewer extrema, so the noises need them too
            np.put_along_axis(noises, noises.argsort(axis=1), np.sort(self.rest), axis=1)
        return self.trend + noises


def null_of(x: np.ndarray, t: np.ndarray, red: bool) -> Null:
    """For the signal `x` at the rising times `t`."""
    n = len(x)
    most = min(MOST_DEGREE, len(x) - 3)
    basis = np.linalg.qr(np.vander(2 * t / t[-1] - 1, most + 1, increasing=True))[0].T
    rest = x - (terms := basis @ x) @ basis
    memory = np.clip(lag_one(rest), 0, REDDEST) if red else 0
    error = rest.std() * np.sqrt((1 + memory) / (1 - memory))
    sure = np.abs(terms) > error * stats.t.isf(SURE_TREND / 2, n - most - 1)
    basis = basis[: 1 + np.flatnonzero(sure).max(initial=0)]
    trend = basis @ x @ basis
    if (slope := _tied_step(x, (trend[-1] - trend[0]) / (n - 1))) is not None:
        line = x.mean() + slope * (np.arange(n) - (n - 1) / 2)
        if (trend - line).std() < FAR * error / np.sqrt(n):
            rest = x - line
            grain = 100 * GRAIN * np.ptp(x)
            return Null(basis, line, rest[0] + np.round((rest - rest[0]) / grain) * grain, red)
    return Null(basis, trend, x - trend, red)


def _tied_step(x: np.ndarray, slope: float) -> float | None:
    """The step near `slope` that recurs exactly, if any does.

    Counts on a straight trend keep their ties only if that is taken out exactly.
    """
    steps = np.diff(x)
    rounded = np.round(steps / (GRAIN * (np.ptp(x) or np.inf)))
    _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
    if not x.any() or not len(tied := first[counts > MANY_TIES * len(x) + 1]):
        return None
    return float(steps[rounded == rounded[tied[np.abs(steps[tied] - slope).argmin()]]].mean())


def lag_one(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=-1, keepdims=True)
    return (x[..., 1:] * x[..., :-1]).sum(axis=-1) / ((x**2).sum(axis=-1) + np.finfo(float).tiny)
