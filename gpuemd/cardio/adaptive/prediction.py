"""What a belt's own past predicts: an autoregressive filter that starts anew after each gap."""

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
class Predictor:
    """`ladder[k]` is the filter for a sample that has only k usable ones before it."""

    ladder: np.ndarray
    restarts: np.ndarray  # (run, k): the first samples of each usable run
    inside: np.ndarray  # (run, k): whether the run is that long
    valid: np.ndarray

    def surprise(
        self, x: np.ndarray, weights: np.ndarray | float = 1.0, out: np.ndarray | None = None
    ) -> np.ndarray:
        """What the past does not predict, along the last axis. Its usual variance is 1."""
        out, weights = np.empty(x.shape) if out is None else out, weights * self.valid
        causal_filter(x, self.ladder[-1, ::-1], weights, out)
        heads, at = x[..., self.restarts] @ self.ladder.T, self.restarts[self.inside]
        out[..., at] = heads[..., self.inside] * weights[at]
        return out


def fit_predictor(
    x: np.ndarray, fs: float, usable: np.ndarray, weights: np.ndarray, floor: float
) -> Predictor:
    """Fit to `x`, as if it also held white noise of standard deviation `floor`.

    The floor keeps a filtered or noiseless belt from resting the fit on its emptiest band.
    """
    order = max(LEAST_ORDER, round(MEMORY * fs))
    lacking = np.r_[0, np.cumsum(~usable)]
    weights = weights[order:] * (lacking[order + 1 :] == lacking[: -order - 1])
    if not weights.any():
        weights = np.ones(len(weights))
    products, windows = np.zeros((order + 1, order + 1)), sliding_window_view(x, order + 1)
    for at in range(0, len(weights), IN_CACHE):
        lagged = windows[at : at + IN_CACHE] * np.sqrt(weights[at : at + IN_CACHE, None])
        products += lagged.T @ lagged
    products /= weights.sum()
    products += (floor**2 + ROUNDING * products.max() + 1e-30) * np.eye(order + 1)
    ladder = linalg.solve_triangular(np.linalg.cholesky(products), np.eye(order + 1), lower=True)
    starts, stops = runs(usable)
    restarts = starts[:, None] + np.arange(order + 1)
    inside, valid = restarts < stops[:, None], usable.copy()
    valid[restarts[:, :ANCHOR][inside[:, :ANCHOR]]] = False
    return Predictor(ladder, restarts.clip(max=len(x) - 1), inside, valid)
