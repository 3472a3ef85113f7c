"""What a belt's own past predicts: an autoregressive filter that starts anew after each gap."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from gpuemd.cardio.signals.samples import runs

MEMORY = 1.0  # seconds of the past that predict the next sample: about one beat
LEAST_ORDER = 8  # samples; fewer cannot follow a breath
ANCHOR = 3  # samples after a gap that only tell the breath's level, slope and curvature
ROUNDING = 1e-13  # of the belt's variance; it keeps a noiseless belt's equations solvable


@dataclass(frozen=True, eq=False)
class Predictor:
    """`ladder[k]` is the filter for a sample that has only k usable ones before it."""

    ladder: np.ndarray
    restarts: np.ndarray  # (run, k): the first samples of each usable run
    inside: np.ndarray  # (run, k): whether the run is that long
    valid: np.ndarray

    def surprise(self, x: np.ndarray) -> np.ndarray:
        """What the past does not predict, along the last axis. Its usual variance is 1."""
        # In blocks as long as the filter, this is a product of matrices, which is quickest.
        taps, size = self.ladder[-1, ::-1].astype(x.dtype), x.shape[-1]
        step = len(taps)
        blocks = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(step, -size % step)]).reshape(-1, step)
        own, late = np.split(linalg.toeplitz(np.r_[taps, 0 * taps], 0 * taps).T, 2, axis=1)
        out = blocks @ own
        out[1:] += blocks[:-1] @ late
        out = out.reshape(*x.shape[:-1], -1)[..., step : step + size]
        heads = x[..., self.restarts] @ self.ladder.T
        out[..., self.restarts[self.inside]] = heads[..., self.inside]
        out[..., np.flatnonzero(~self.valid)] = 0
        return out


def fit_predictor(
    x: np.ndarray, fs: float, usable: np.ndarray, weights: np.ndarray, floor: float
) -> Predictor:
    """Fit to `x`, as if it also held white noise of standard deviation `floor`.

    The floor keeps a filtered or noiseless belt from resting the fit on its emptiest band.
    """
    order = max(LEAST_ORDER, round(MEMORY * fs))
    weights = weights[order:] * sliding_window_view(usable, order + 1).all(axis=1)
    if not weights.any():
        weights = np.ones(len(weights))
    lagged = sliding_window_view(x, order + 1) * np.sqrt(weights[:, None])
    products = lagged.T @ lagged / weights.sum()
    products += (floor**2 + ROUNDING * products.max() + 1e-30) * np.eye(order + 1)
    ladder = linalg.solve_triangular(np.linalg.cholesky(products), np.eye(order + 1), lower=True)
    starts, stops = runs(usable)
    restarts = starts[:, None] + np.arange(order + 1)
    inside, valid = restarts < stops[:, None], usable.copy()
    valid[restarts[:, :ANCHOR][inside[:, :ANCHOR]]] = False
    return Predictor(ladder, restarts.clip(max=len(x) - 1), inside, valid)
