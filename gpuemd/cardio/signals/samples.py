"""A channel as a row of floats, and where its samples are missing or clipped."""

from typing import Any

import numpy as np

from gpuemd.engine.signals import real_array

LONGEST_BRIDGE = 0.1  # seconds of missing samples that are filled in without a flag
LONGEST_STILL = 3.0  # seconds without any change that mean the sensor is off
# What a filter leaves at a ceiling, as shares of the signal's range.
RIPPLE = 0.003
OVERSHOOT = 0.15


def series(values: Any, name: str) -> np.ndarray:
    """One channel as float64, with NaN for what is missing or infinite."""
    x = np.asarray(real_array(values, name), dtype=float)
    if x.ndim != 1:
        raise ValueError(f"{name} must be one row of samples, not an array of shape {x.shape}.")
    return np.where(np.isinf(x), np.nan, x) if np.isinf(x).any() else x


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the stops of the runs of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def long_runs(mask: np.ndarray, samples: float) -> np.ndarray:
    """`mask`, keeping only its runs of more than `samples`."""
    starts, stops = runs(mask)
    kept = mask.copy()
    kept[mask] = np.repeat(stops - starts > samples, stops - starts)
    return kept


def bridge(x: np.ndarray) -> np.ndarray:
    """`x` with straight lines across its missing samples; zeros if all are missing."""
    known = np.isfinite(x)
    if known.all() or not known.any():
        return np.where(known, x, 0.0)
    return np.interp(np.arange(len(x)), np.flatnonzero(known), x[known])


def find_gaps(x: np.ndarray, fs: float) -> np.ndarray:
    """Where samples are missing for too long to bridge, or the signal has stopped moving."""
    still = np.diff(x, prepend=np.nan) == 0
    return long_runs(~np.isfinite(x), LONGEST_BRIDGE * fs) | long_runs(still, LONGEST_STILL * fs)


def find_clipping(x: np.ndarray, fs: float, ripple: bool = True) -> np.ndarray:
    """Where `x` sits at a ceiling or a floor far more often than just inside it.

    A filter after the clipping leaves a ripple and an overshoot, so neither need be an extreme.
    Without `ripple` only the extremes count, for a signal that may rest at one level by nature.
    """
    clipped = np.zeros(len(x), bool)
    known = np.sort(x[np.isfinite(x)])
    if not len(known) or not (size := np.ptp(known)):
        return clipped
    steps = np.diff(known)
    # A coarse converter also rests on its top step, but no longer than on the steps below.
    band = max(RIPPLE * size * ripple, 0.99 * steps[steps > 0].min())
    overshoot = OVERSHOOT * size * ripple * (band < 10 * RIPPLE * size)  # a few steps show none
    for sign, values in ((1, known), (-1, -known[::-1])):
        lows = np.unique(values[values >= values[-1] - overshoot])
        first = np.searchsorted(values, lows)
        last = np.searchsorted(values, lows + band, "right")
        k = np.argmax(last - first)
        below = lows[k] - values[max(0, first[k] - 1)]  # a wave that repeats exactly has few values
        width = max(3.1 * band, RIPPLE * size, 2.01 * below)
        inside = first[k] - np.searchsorted(values, lows[k] - width)
        at_rail = last[k] - first[k]
        beyond = len(values) - last[k]
        if at_rail > max(0.1 * fs, 1.5 * inside, 2 * beyond):
            clipped |= sign * x >= lows[k]
    return clipped
