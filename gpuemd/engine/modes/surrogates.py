"""Noises like a signal: with its own values, its trend, and perhaps its memory."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gpuemd.engine.modes.colours import Colour, Coloured, White
from gpuemd.engine.modes.pace import Paced, paced
from gpuemd.engine.modes.tones import Tones, tones_of

MOST_DEGREE = 3  # a trend that bends more often is a wave, and is to be tested
SURE_TREND = 1e-3  # the chance that noise alone gives a trend's highest term
FAR = 5  # standard errors between two trends
GRAIN = 1e-9  # of the range: steps that differ by less are the same
MANY_TIES = 0.01  # of the steps: so many of one size come from counts, or from rounding


@dataclass(frozen=True, eq=False)
class Null:
    """The signal is its `trend`, its `tones` and the `rest`, which is taken for noise."""

    basis: np.ndarray  # of the trend: orthonormal, (term, time)
    trend: np.ndarray
    tones: Tones
    rest: np.ndarray
    colour: Colour
    paced: Paced | None = None  # where the noise is not alike from sample to sample

    def detrended(self, x: np.ndarray) -> np.ndarray:
        return x - x @ self.basis.T @ self.basis

    @property
    def with_tones(self) -> float:
        """The variance of the noise and the tones, over that of the noise."""
        return float(1 + self.tones.total.var() / (self.rest.var() + np.finfo(float).tiny))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many surrogates, (count, time). Their noise is as large as the tones make it."""
        if self.paced is None:
            noises = self.colour.noises(self.rest, len(self.basis), count, rng)
        else:
            noises = self.paced.noises(count, rng)
        if not isinstance(self.colour, White):  # whose noises are the signal's own values
            noises = self.detrended(noises)
            has_ties = len(np.unique(self.rest)) < len(self.rest) / 2
            if has_ties:  # which make fewer extrema, so the noises need them too
                np.put_along_axis(noises, noises.argsort(axis=1), np.sort(self.rest), axis=1)
        return self.trend + np.sqrt(self.with_tones) * noises


def null_of(x: np.ndarray, t: np.ndarray, colour: Colour) -> Null:
    """For the signal `x` at the rising times `t`."""
    n = len(x)
    t = (t - t[0]) / (t[-1] - t[0])
    most = min(MOST_DEGREE, n - 3)
    basis = np.linalg.qr(np.vander(2 * t - 1, most + 1, increasing=True))[0].T
    tones = tones_of(x, t, basis, colour)
    x = x - tones.total
    terms = basis @ x
    errors = colour.error_along(x - terms @ basis, basis)
    is_sure = np.abs(terms) > errors * stats.t.isf(SURE_TREND / 2, n - most - 1)
    basis = basis[: 1 + np.flatnonzero(is_sure).max(initial=0)]
    trend = basis @ x @ basis
    slope = None if len(tones.waves) else _tied_step(x, (trend[-1] - trend[0]) / (n - 1))
    if slope is not None:
        line = x.mean() + slope * (np.arange(n) - (n - 1) / 2)
        if (trend - line).std() < FAR * errors[1] / np.sqrt(n):
            rest = x - line
            grain = 100 * GRAIN * np.ptp(x)
            rest = rest[0] + np.round((rest - rest[0]) / grain) * grain
            return Null(basis, line, tones, rest, colour)
    rest = x - trend
    own_pace = paced(rest, t, basis, colour) if isinstance(colour, Coloured) else None
    return Null(basis, trend, tones, rest, colour, own_pace)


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
