"""Halving and doubling the sampling grid, on which slow modes are sifted."""

from typing import Any

import numpy as np


def coarse_length(n: int) -> int:
    """The even samples of `n`, and one past the end where the last sample is odd."""
    return n // 2 + 1


def coarsen(x: Any, xp: Any = np) -> Any:
    """Every second sample along the last axis. `xp` is the array's library."""
    if x.shape[-1] % 2:
        return x[..., ::2].copy()
    return xp.concatenate([x[..., ::2], 2 * x[..., -1:] - x[..., -2:-1]], axis=-1)


def refine(x: Any, n: int, xp: Any = np) -> Any:
    """Undo `coarsen`, as often as it takes to reach `n` samples, by four-point interpolation."""
    if x.shape[-1] == n:
        return x
    x = refine(x, coarse_length(n), xp)
    before = 3 * (x[..., :1] - x[..., 1:2]) + x[..., 2:3]
    after = 3 * (x[..., -1:] - x[..., -2:-1]) + x[..., -3:-2]
    wide = xp.concatenate([before, x, after], axis=-1)
    fine = xp.empty((*x.shape[:-1], n))
    fine[..., ::2] = x[..., : (n + 1) // 2]
    fine[..., 1::2] = 0.5625 * (x[..., :-1] + x[..., 1:]) - 0.0625 * (
        wide[..., :-3] + wide[..., 3:]
    )
    return fine
