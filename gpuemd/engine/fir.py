"""A finite filter on the vector units."""

import numpy as np

from gpuemd.engine.native import try_call


def causal_filter(x: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to `x`, filtered from rest along its last axis, times a weight for each sample.

    `out` is contiguous float64. A float32 `x` is filtered in float32.
    """
    kind = "float32" if x.dtype == np.float32 else "float64"
    n = x.shape[-1]
    x = np.ascontiguousarray(x, kind)
    taps = np.ascontiguousarray(taps, kind)
    weights = np.ascontiguousarray(weights, float)
    if x.size and not try_call(f"filter_{kind}", x, x.size // n, n, taps, len(taps), weights, out):
        from scipy.signal import lfilter

        np.multiply(lfilter(taps, 1, x), weights, out=out)
