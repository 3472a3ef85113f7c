"""Each beat's gain, by generalised least squares, and a trial of its error on the belt itself."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from gpuemd.cardio.adaptive.cycles import Cycles
from gpuemd.cardio.adaptive.noise import Noise

GAIN_SPREAD = 20.0  # a prior so wide that it only holds beats that have no usable samples
BEAT_SCATTER = 0.1  # how far gains usually stray from their neighbours' level
RUN = 15  # beats in a mean: about as many as in a span of the trend
PRIOR_RUNS = 5.0  # what the model's own word weighs, beside the runs of a trial


@dataclass(frozen=True, eq=False)
class Gains:
    values: np.ndarray
    errors: np.ndarray
    in_runs: float  # the variance of a run's mean, over what independent beats would give
    misfit: float  # as in `regression.solve`, for gains that scatter as BEAT_SCATTER says

    @property
    def weights(self) -> np.ndarray:
        return 1 / (self.errors**2 + BEAT_SCATTER**2)

    def damped(self) -> tuple[np.ndarray, np.ndarray]:
        """The gains with their noise damped, and their errors. Raw ones bend a shape to noise."""
        own = BEAT_SCATTER**2 * self.weights
        total, weight = ndimage.gaussian_filter1d([self.values * own, own], RUN)
        return own * self.values + (1 - own) * total / weight, self.errors * np.sqrt(own)


def solve_gains(
    x: np.ndarray, wave: np.ndarray, cycles: Cycles, noise: Noise, spread: float = GAIN_SPREAD
) -> Gains:
    """The multiple of each beat's part of `wave` that is in `x`."""
    parts = noise.whiten_parts(wave, np.searchsorted(cycles.owner, np.arange(len(cycles.times))))
    y, normal = noise.whiten(x), (parts @ parts.T).todia()
    # A beat meets only its next few neighbours, so the equations are banded.
    bands = np.zeros((max(0, normal.offsets.max(initial=0)) + 1, parts.shape[0]))
    for lag, band in enumerate(bands):
        band[: len(band) - lag] = normal.diagonal(lag)
    bands[0] = bands[0] * (1 + 1e-10) + spread**-2
    root = linalg.cholesky_banded(bands, lower=True)
    covariance = linalg.cho_solve_banded((root, True), np.eye(parts.shape[0]))
    values, variance = covariance @ (parts @ y), covariance.diagonal()
    weight = 1 / (variance + BEAT_SCATTER**2)
    shared = sum(
        (1 - lag / RUN) * covariance.diagonal(lag) @ (weight[lag:] * weight[:-lag])
        for lag in range(1, min(RUN, len(values)))
    )
    in_runs = 1 + 2 * shared / (weight**2 @ variance)
    # Free gains fit some noise with any wave, so the misfit is that of gains near their level.
    level = weight @ values / weight.sum()
    left = y - np.full(len(values), level) @ parts
    bands[0] += BEAT_SCATTER**-2
    root, moments = linalg.cholesky_banded(bands, lower=True), parts @ left
    misfit = left @ left - moments @ linalg.cho_solve_banded((root, True), moments)
    misfit += 2 * np.log(root[0]).sum()
    return Gains(values, np.sqrt(variance), float(in_runs), float(misfit))


def excess(blank: Gains) -> tuple[float, float]:
    """From gains whose true value is zero: their real error over the stated one, alone and in runs.

    Real noise has heavy tails, and narrow lines that push neighbours the same way.
    """
    scores, stated = blank.values * blank.weights, ((blank.errors * blank.weights) ** 2).sum()
    alone = (scores**2).sum() / stated
    in_runs = (np.convolve(scores, np.ones(RUN)) ** 2).sum() / (RUN * stated * blank.in_runs)
    share = len(scores) / (len(scores) + PRIOR_RUNS * RUN)
    return float(np.sqrt(alone)), float(np.sqrt(share * in_runs + (1 - share) * alone))
