"""Each beat's gain, by generalised least squares, and a trial of its error on the belt itself."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from gpuemd.cardio.adaptive.noise import Noise
from gpuemd.cardio.adaptive.regression import solve

GAIN_SPREAD = 20.0  # a prior so wide that it only holds beats that have no usable samples
BEAT_SCATTER = 0.1  # how far gains usually stray from their neighbours' level
SLOPE_SPREAD = 1.0  # of the gain on the log of the interval before; no sign is favoured
RUN = 15  # beats in a mean: about as many as in a span of the trend
APART = 64  # beats, beyond which two errors share nothing
PRIOR_RUNS = 5.0  # what the model's own word weighs, beside the runs of a trial


@dataclass(frozen=True, eq=False)
class Gains:
    values: np.ndarray
    errors: np.ndarray
    in_runs: float  # the variance of a run's mean, over what independent beats would give
    damped: np.ndarray  # drawn toward their level and the slope; raw gains bend a shape to noise
    misfit: float  # of the damped gains, as in `regression.solve`

    @property
    def weights(self) -> np.ndarray:
        return 1 / (self.errors**2 + BEAT_SCATTER**2)


def solve_gains(
    x: np.ndarray,
    parts: sparse.csr_array,
    noise: Noise,
    filling: np.ndarray,
    spread: float = GAIN_SPREAD,
) -> Gains:
    """The multiple of each of `parts` that is in `x`. See `Cycles` for both arrays."""
    y, parts = noise.whiten(x), noise.whiten_parts(parts)
    normal, moments, count = (parts @ parts.T).todia(), parts @ y, len(filling)
    # A beat meets only its next few neighbours, so the equations are banded.
    bands = np.zeros((max(0, normal.offsets.max(initial=0)) + 1, count))
    for lag, band in enumerate(bands):
        band[: count - lag] = normal.diagonal(lag)

    def root(spread: float) -> tuple[np.ndarray, bool]:
        diagonal = bands[0] * (1 + 1e-10) + spread**-2
        return linalg.cholesky_banded([diagonal, *bands[1:]], lower=True), True

    # The inverse fades along its rows, so beats that are far apart can share a column of it.
    beat, wide = np.arange(count), root(spread)
    solved = linalg.cho_solve_banded(
        wide, np.c_[beat[:, None] % APART == np.arange(APART), moments]
    )
    values, variance = solved[:, -1], solved[beat, beat % APART].clip(1e-300)
    weight = 1 / (variance + BEAT_SCATTER**2)
    shared = sum(
        (1 - lag / RUN) * solved[beat[lag:], beat[:-lag] % APART] @ (weight[lag:] * weight[:-lag])
        for lag in range(1, min(RUN, count))
    )
    in_runs = 1 + 2 * shared / (weight**2 @ variance)

    # Each gain scatters about a line in `filling`, through its neighbours' level.
    level = np.divide(*ndimage.gaussian_filter1d([values * weight, weight], RUN))
    line, tight = np.c_[level, level * filling], root(BEAT_SCATTER)
    both = np.c_[normal @ line, moments]
    own = linalg.cho_solve_banded(tight, both)
    products = np.c_[line.T @ both[:, :2], line.T @ moments]
    products = np.r_[products, [[*products[:, 2], y @ y]]] - both.T @ own
    terms, _, misfit = solve(products, np.diag([GAIN_SPREAD, SLOPE_SPREAD]))
    damped, misfit = line @ terms + own @ np.r_[-terms, 1], misfit + 2 * np.log(tight[0][0]).sum()
    return Gains(values, np.sqrt(variance), float(in_runs), damped, float(misfit))


def excess(blank: Gains) -> tuple[float, float]:
    """From gains whose true value is zero: their real error over the stated one, alone and in runs.

    Real noise has heavy tails, and narrow lines that push neighbours the same way.
    """
    scores, stated = blank.values * blank.weights, ((blank.errors * blank.weights) ** 2).sum()
    alone = (scores**2).sum() / stated
    in_runs = (np.convolve(scores, np.ones(RUN)) ** 2).sum() / (RUN * stated * blank.in_runs)
    share = len(scores) / (len(scores) + PRIOR_RUNS * RUN)
    return float(np.sqrt(alone)), float(np.sqrt(share * in_runs + (1 - share) * alone))
