"""An autoregressive model of a belt's noise, which starts anew after each gap."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from gpuemd.cardio.signals.samples import runs
from gpuemd.engine.fir import causal_filter

MEMORY = 1.0  # seconds of the past that predict the next sample: about one beat
LEAST_ORDER = 8  # samples; fewer cannot follow a breath
ANCHOR = 3  # samples after a gap that only tell the breath's level, slope and curvature
IN_CACHE = 2048  # samples whose lagged copies are multiplied at once
ROUNDING = 1e-13  # of the belt's variance; it keeps a noiseless belt's equations solvable


@dataclass(frozen=True, eq=False)
class ARModel:
    """A run is a series of usable samples between two gaps."""

    filters: np.ndarray  # row k whitens a sample that has only k usable ones before it
    run_heads: np.ndarray  # (run, k): the first samples of each run
    in_run: np.ndarray  # (run, k): whether the run is that long
    valid: np.ndarray  # whether each sample has an innovation

    def innovations(
        self, x: np.ndarray, weights: np.ndarray | float = 1.0, out: np.ndarray | None = None
    ) -> np.ndarray:
        """What the past does not predict, along the last axis. Their usual variance is 1."""
        if out is None:
            out = np.empty(x.shape)
        weights = weights * self.valid
        causal_filter(x, self.filters[-1, ::-1], weights, out)
        # The full filter would reach back into a gap, so each run starts with shorter ones.
        heads = x[..., self.run_heads] @ self.filters.T
        at = self.run_heads[self.in_run]
        out[..., at] = heads[..., self.in_run] * weights[at]
        return out


def fit_ar_model(
    x: np.ndarray, fs: float, usable: np.ndarray, weights: np.ndarray, floor: float
) -> ARModel:
    """Fit to `x`, as if it also held white noise of standard deviation `floor`.

    The floor keeps a filtered or noiseless belt from resting the fit on its emptiest band.
    """
    order = max(LEAST_ORDER, round(MEMORY * fs))
    covariance = _lagged_covariance(x, order, usable, weights)
    covariance += (floor**2 + ROUNDING * covariance.max() + 1e-30) * np.eye(order + 1)
    # The rows of the inverse Cholesky factor are the whitening filters of every order.
    root = np.linalg.cholesky(covariance)
    filters = linalg.solve_triangular(root, np.eye(order + 1), lower=True)

    starts, stops = runs(usable)
    run_heads = starts[:, None] + np.arange(order + 1)
    in_run = run_heads < stops[:, None]
    valid = usable.copy()
    valid[run_heads[:, :ANCHOR][in_run[:, :ANCHOR]]] = False
    return ARModel(filters, run_heads.clip(max=len(x) - 1), in_run, valid)


def _lagged_covariance(
    x: np.ndarray, order: int, usable: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of each sample and the `order` before it, over the places where all of those are usable."""
    unusable_so_far = np.r_[0, np.cumsum(~usable)]
    all_usable = unusable_so_far[order + 1 :] == unusable_so_far[: -order - 1]
    weights = weights[order:] * all_usable
    if not weights.any():
        weights = np.ones(len(weights))
    by_lag = sliding_window_view(x, len(weights))
    total = np.zeros((order + 1, order + 1))
    for first in range(0, len(weights), IN_CACHE):
        part = slice(first, first + IN_CACHE)
        lagged = by_lag[:, part] * np.sqrt(weights[part])
        total += lagged @ lagged.T
    return total / weights.sum()
