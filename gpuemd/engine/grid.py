"""Halving and doubling the sampling grid, on which slow modes are sifted."""

import numpy as np


def coarse_length(n: int) -> int:
    """The even samples of `n`, and one past the end where the last sample is odd."""
    return n // 2 + 1


def coarsen(x: np.ndarray) -> np.ndarray:
    """Every second sample along the last axis."""
    if x.shape[-1] % 2:
        return x[..., ::2].copy()
    return np.concatenate([x[..., ::2], 2 * x[..., -1:] - x[..., -2:-1]], axis=-1)


def refine(x: np.ndarray, n: int) -> np.ndarray:
    """Undo `coarsen`, as often as it takes to reach `n` samples, by four-point interpolation."""
    if x.shape[-1] == n:
        return x
    x = refine(x, coarse_length(n))
    before = 3 * (x[..., :1] - x[..., 1:2]) + x[..., 2:3]
    after = 3 * (x[..., -1:] - x[..., -2:-1]) + x[..., -3:-2]
    wide = np.concatenate([before, x, after], axis=-1)
    fine = np.empty((*x.shape[:-1], n))
    fine[..., ::2] = x[..., : (n + 1) // 2]
    fine[..., 1::2] = 0.5625 * (x[..., :-1] + x[..., 1:]) - 0.0625 * (
        wide[..., :-3] + wide[..., 3:]
    )
    return fine
