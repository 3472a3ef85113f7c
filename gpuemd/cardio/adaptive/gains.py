"""Each beat's gain, by generalised least squares, and a trial of its error on the belt itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, sparse

from gpuemd.cardio.adaptive.noise import Noise
from gpuemd.cardio.adaptive.regression import solve

GAIN_SPREAD = 20.0  # a prior so wide that it only holds beats that have no usable samples
BEAT_SCATTER = 0.1  # how far gains usually stray from their neighbours' level
SLOPE_SPREAD = 1.0  # of the gain on the log of the interval before; no sign is favoured
RUN = 15  # beats in a mean: about as many as in a span of the trend
APART = 64  # beats, beyond which two errors share nothing
PRIOR_RUNS = 5.0  # what the model's own errors weigh, beside the runs of a trial


@dataclass(frozen=True, eq=False)
class Gains:
    values: np.ndarray
    errors: np.ndarray
    # The variance of a run's mean, over what independent beats would give. Whitening spreads each
    # beat into the next, so neighbours' errors are correlated.
    serial_inflation: float
    shrunk: np.ndarray  # drawn toward their level and the slope; raw gains bend a shape to noise
    deviance: float  # of the model behind `shrunk`

    @property
    def weights(self) -> np.ndarray:
        return 1 / (self.errors**2 + BEAT_SCATTER**2)


@dataclass(frozen=True)
class ErrorInflation:
    """The gains' real error over the one that their equations give."""

    single: float  # of one beat
    in_runs: float  # of the mean of a RUN


@dataclass(frozen=True, eq=False)
class GainEquations:
    """The normal equations of the gains. A beat meets only its next few, so they are banded."""

    matrix: sparse.csr_array
    moments: np.ndarray
    sum_of_squares: float

    @cached_property
    def bands(self) -> np.ndarray:
        """The diagonal, and those under it: (lag, beat)."""
        count = len(self.moments)
        columns = self.matrix.indices
        lags = np.arange(count).repeat(np.diff(self.matrix.indptr)) - columns
        lower = lags >= 0
        bands = np.zeros((lags.max(initial=0) + 1, count))
        bands[lags[lower], columns[lower]] = self.matrix.data[lower]
        return bands

    def cholesky(self, prior_spread: float) -> np.ndarray:
        """The lower bands of the matrix's factor, with a prior of this spread on each gain."""
        bands = self.bands.copy()
        bands[0] = bands[0] * (1 + 1e-10) + prior_spread**-2
        return linalg.cholesky_banded(bands, lower=True)


def solve_gains(
    x: np.ndarray,
    parts: sparse.csr_array,
    noise: Noise,
    filling: np.ndarray,
    spread: float = GAIN_SPREAD,
) -> Gains:
    """The multiple of each of `parts` that is in `x`. See `Cycles` for both arrays."""
    y = noise.whiten(x)
    design = noise.whiten_parts(parts)
    equations = GainEquations(design @ design.T, design @ y, y @ y)

    # The inverse fades along its rows, so beats that are far APART can share a column of it.
    beat = np.arange(len(filling))
    unit_columns = beat[:, None] % APART == np.arange(APART)
    factor = equations.cholesky(spread)
    solved = linalg.cho_solve_banded((factor, True), np.c_[unit_columns, equations.moments])
    values = solved[:, -1]
    covariance = solved[:, :-1]
    variance = covariance[beat, beat % APART].clip(1e-300)

    weights = 1 / (variance + BEAT_SCATTER**2)
    serial_inflation = _serial_inflation(covariance, variance, weights)
    shrunk, deviance = _shrink(equations, values, weights, filling)
    return Gains(values, np.sqrt(variance), serial_inflation, shrunk, deviance)


def _serial_inflation(covariance: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> float:
    """Bartlett's sum over a RUN. `covariance[j, k % APART]` is that of the gains j and k."""
    beat = np.arange(len(weights))
    shared = 0.0
    for lag in range(1, min(RUN, len(beat))):
        at_lag = covariance[beat[lag:], beat[:-lag] % APART]
        shared += (1 - lag / RUN) * at_lag @ (weights[lag:] * weights[:-lag])
    return float(1 + 2 * shared / (weights**2 @ variance))


def _shrink(
    equations: GainEquations, values: np.ndarray, weights: np.ndarray, filling: np.ndarray
) -> tuple[np.ndarray, float]:
    """The gains of a mixed model, and its deviance.

    Each gain scatters by BEAT_SCATTER about a line in `filling`, through its neighbours' level.
    """
    level = ndimage.gaussian_filter1d(values * weights, RUN)
    level /= ndimage.gaussian_filter1d(weights, RUN)
    line = np.c_[level, level * filling]

    # The normal equations of the line's two terms, with each beat's own scatter fitted out.
    cross = np.c_[equations.matrix @ line, equations.moments]
    of_line = line.T @ cross
    of_line = np.vstack([of_line, np.r_[of_line[:, -1], equations.sum_of_squares]])
    factor = equations.cholesky(BEAT_SCATTER)
    scatter_by_term = linalg.cho_solve_banded((factor, True), cross)
    solution = solve(of_line - cross.T @ scatter_by_term, np.diag([GAIN_SPREAD, SLOPE_SPREAD]))

    scatter = scatter_by_term @ np.r_[-solution.terms, 1]
    log_determinant = 2 * np.log(factor[0]).sum()
    return line @ solution.terms + scatter, float(solution.deviance + log_determinant)


def error_inflation(decoy: Gains) -> ErrorInflation:
    """From gains whose true values are zero, so that all they show is their error.

    Real noise has heavy tails, and narrow lines that push neighbours the same way.
    """
    scores = decoy.values * decoy.weights
    stated = ((decoy.errors * decoy.weights) ** 2).sum()
    single = (scores**2).sum() / stated
    run_scores = np.convolve(scores, np.ones(RUN))
    in_runs = (run_scores**2).sum() / (RUN * stated * decoy.serial_inflation)
    # A short window has few runs, so there the single beats say more.
    share = len(scores) / (len(scores) + PRIOR_RUNS * RUN)
    in_runs = share * in_runs + (1 - share) * single
    return ErrorInflation(float(np.sqrt(single)), float(np.sqrt(in_runs)))
