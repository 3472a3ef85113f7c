"""Samples that are missing, or unevenly spaced."""

from collections.abc import Iterator

import numpy as np

from gpuemd.needs import naming_packages

LONGEST_BRIDGE = 5  # missing samples; a line across more would bend the fast modes around it
NEAREST = 0.5  # steps of the grid. A spline through two noisy samples that are nearer swings wide


def stretches(at: np.ndarray, longest: float) -> Iterator[slice]:
    """The runs of the rising places `at` in which no step is over `longest`."""
    edges = [0, *(np.flatnonzero(np.diff(at) > longest) + 1), len(at)]
    return map(slice, edges[:-1], edges[1:]) if len(at) else iter(())


def known_stretches(row: np.ndarray, longest: int = 1) -> Iterator[np.ndarray]:
    """The places of `row`'s finite samples, in runs in which no step is over `longest`."""
    known = np.flatnonzero(np.isfinite(row))
    return (known[part] for part in stretches(known, longest))


@naming_packages()
def resample(
    values: np.ndarray,
    at: np.ndarray,
    to: np.ndarray,
    longest: float,
    smooth: bool,
    strides: np.ndarray | None = None,
    onto_grid: bool = False,
) -> np.ndarray:
    """`values`, whose last axis lies at `at`, at the places `to`. Both rise.

    Missing values are left out, and the result is NaN within a step of over `longest`, measured
    along `strides` if given. A `smooth` curve is a cubic spline. The other makes no extremum that
    the samples do not have. `onto_grid` says that `to` are whole numbers. Each stretch then reaches
    the next one on each side, or its outermost samples could not be read back.
    """
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if np.iscomplexobj(values):
        real = resample(values.real, at, to, longest, smooth, strides, onto_grid)
        imaginary = resample(values.imag, at, to, longest, smooth, strides, onto_grid)
        return real + 1j * imaginary
    strides = at if strides is None else strides
    rows = values.reshape(-1, values.shape[-1])
    out = np.full((len(rows), len(to)), np.nan)
    finite = np.isfinite(rows)
    alike = (finite == finite[:1]).all()
    for own in [slice(None)] if alike else [slice(k, k + 1) for k in range(len(rows))]:
        known = np.flatnonzero(finite[own].all(axis=0))
        for part in map(known.__getitem__, stretches(strides[known], longest)):
            first = at[part[0]]
            last = at[part[-1]]
            start = to.searchsorted(np.floor(first) if onto_grid else first)
            stop = to.searchsorted(np.ceil(last) if onto_grid else last, "right")
            places = to[start:stop].clip(first, last)
            part = part[_well_apart(at[part])] if smooth else part
            y = rows[own][:, part]
            curve = CubicSpline if smooth else PchipInterpolator
            out[own, start:stop] = curve(at[part], y, axis=1)(places) if len(part) > 1 else y
    return out.reshape(*values.shape[:-1], len(to))


def _well_apart(at: np.ndarray) -> np.ndarray:
    """Which of these rising places to keep: the ends, and at most one for each step of the grid."""
    firsts = np.flatnonzero(np.diff(np.round(at), prepend=-np.inf))
    is_apart = (np.diff(at[firsts], prepend=-np.inf) >= NEAREST) & (at[-1] - at[firsts] >= NEAREST)
    return np.unique(np.r_[0, firsts[is_apart], len(at) - 1])
