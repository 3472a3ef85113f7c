"""Halving and doubling the sampling grid, on which slow modes are sifted."""

from typing import Any

import numpy as np

from gpuemd.engine.native import try_call


def coarse_length(n: int) -> int:
    """The even samples of `n`, and one past the end where the last sample is odd."""
    return n // 2 + 1


def coarsen(x: Any, xp: Any = np) -> Any:
    """Every second sample along the last axis. `xp` is the array's library."""
    if x.shape[-1] % 2:
        return x[..., ::2].copy()
    return xp.concatenate([x[..., ::2], 2 * x[..., -1:] - x[..., -2:-1]], axis=-1)


def unrefine(x: np.ndarray, length: int) -> np.ndarray:
    """The `length` samples that `refine` made `x` from."""
    while x.shape[-1] > length:
        last = (8 * x[..., -1:] - 6 * x[..., -2:-1] + x[..., -4:-3]) / 3
        x = x[..., ::2] if x.shape[-1] % 2 else np.concatenate([x[..., ::2], last], axis=-1)
    return x


def refine(x: Any, n: int, xp: Any = np) -> Any:
    """Undo `coarsen`, as often as it takes to reach `n` samples, by four-point interpolation."""
    if x.shape[-1] == n:
        return x
    fine = xp.empty((*x.shape[:-1], n))
    if _refined_natively(x, fine):
        return fine
    x = refine(x, coarse_length(n), xp)
    fine[..., ::2] = x[..., : (n + 1) // 2]
    between = fine[..., 1::2]
    between[..., 1:-1] = 0.5625 * (x[..., 1:-2] + x[..., 2:-1]) - 0.0625 * (
        x[..., :-3] + x[..., 3:]
    )
    for end, inward in ((0, 1), (-1, -1)):  # on the parabola through the last three
        near = x[..., end + inward]
        far = x[..., end + 2 * inward]
        between[..., end] = 0.375 * x[..., end] + 0.75 * near - 0.125 * far
    return fine


def refine_all(arrays: list[Any], n: int, xp: Any = np) -> Any:
    """(signal, time) arrays on any of the grids, as one of (signal, array, n)."""
    out = xp.empty((len(arrays[0]), len(arrays), n), arrays[0].dtype)
    for k, x in enumerate(arrays):
        refine_into(x, out[:, k], xp)
    return out


def refine_into(x: Any, out: Any, xp: Any = np) -> None:
    """Both are (signal, time)."""
    if x.shape == out.shape or not _refined_natively(x, out):
        out[:] = refine(x, out.shape[1], xp)


def _refined_natively(x: Any, out: Any) -> bool:
    if type(x) is not np.ndarray or x.ndim != 2 or x.dtype != np.float64 or x.strides[1] != 8:
        return False
    coarse, fine = ((a, np.int64(a.strides[0] // 8), a.shape[1]) for a in (x, out))
    return try_call("refine_rows", *coarse, *fine, len(x), np.empty(out.shape[1] // 2 + 1))
