"""Extrema and cubic-spline envelopes of many signals at once: the readable reference."""

import numpy as np


def extrema(h: np.ndarray, tie: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the maxima and the minima of each row. A flat top counts once, at its middle."""
    step = np.diff(h, axis=1)
    rising, flat = step > 0, np.abs(step) <= tie
    if flat.any():
        # A flat step takes the direction of the nearest step that is not flat.
        count = step.shape[1]
        index = np.arange(count)
        before = np.maximum.accumulate(np.where(flat, -2 * count, index), axis=1)
        after = np.minimum.accumulate(np.where(flat, 3 * count, index)[:, ::-1], axis=1)[:, ::-1]
        nearest = np.where(index - before < after - index, before, after)
        rising = np.take_along_axis(rising, nearest.clip(0, count - 1), axis=1)
    maxima, minima = np.zeros((2, *h.shape), bool)
    maxima[:, 1:-1] = rising[:, :-1] & ~rising[:, 1:]
    minima[:, 1:-1] = ~rising[:, :-1] & rising[:, 1:]
    return maxima, minima


def upper_envelope(h: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The natural cubic spline through each row's maxima and two end knots.

    Every row needs a maximum. All rows' knots go into one tridiagonal system, where the end
    knots' equations keep the rows apart.
    """
    from scipy.linalg import solve_banded

    n = h.shape[1]
    knots = maxima.copy()
    knots[:, [0, -1]] = True
    at = np.flatnonzero(knots)
    y = h.ravel()[at]
    first, last = np.flatnonzero(at % n == 0), np.flatnonzero(at % n == n - 1)
    for end, inward in ((first, 1), (last, -1)):
        # Follow the line through the two nearest maxima, for no more than their own spacing.
        near = end + inward
        far = np.where(last - first > 2, near + inward, near)
        reach = np.minimum(
            1, np.abs(at[near] - at[end]) / np.maximum(1, np.abs(at[far] - at[near]))
        )
        y[end] = np.maximum(y[end], y[near] + (y[near] - y[far]) * reach)

    length = np.diff(at)
    slope = np.diff(y) / length
    bands, side = np.zeros((3, len(at))), np.zeros(len(at))
    bands[0, 1:] = bands[2, :-1] = length
    bands[1, 1:-1] = 2 * (length[:-1] + length[1:])
    side[1:-1] = np.diff(slope)
    ends = np.concatenate([first, last])
    bands[1, ends], side[ends] = 1, 0
    bands[0, ends[ends < len(at) - 1] + 1] = bands[2, ends[ends > 0] - 1] = 0
    m = solve_banded((1, 1), bands, side, check_finite=False)  # a sixth of the second derivative

    ahead = np.arange(h.size - 1.0) - np.repeat(at[:-1], length)
    curve = np.repeat(np.diff(m) / length, length)
    for coefficient in (3 * m[:-1], slope - length * (2 * m[:-1] + m[1:]), y[:-1]):
        curve *= ahead
        curve += np.repeat(coefficient, length)
    return np.append(curve, y[-1]).reshape(h.shape)
