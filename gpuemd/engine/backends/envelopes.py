"""Extrema and envelopes of many signals at once: the readable reference."""

import numpy as np


def extrema(h: np.ndarray, tie: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the maxima and the minima of each row. A flat top counts once, at its middle."""
    step = np.diff(h, axis=1)
    rising = step > 0
    flat = np.abs(step) <= tie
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


def upper_envelope(h: np.ndarray, maxima: np.ndarray, kind: str, ends: str) -> np.ndarray:
    """The curve through each row's maxima and two end knots. Every row needs a maximum.

    All rows' knots stand in one list, and nothing passes from a row's last to the next one's first.
    """
    n = h.shape[1]
    knots = maxima.copy()
    knots[:, [0, -1]] = True
    at = np.flatnonzero(knots)
    y = h.ravel()[at]
    t = at.copy()
    first = np.flatnonzero(at % n == 0)
    last = np.flatnonzero(at % n == n - 1)
    for end, inward in ((first, 1), (last, -1)):
        near = end + inward
        if ends == "mirror":
            t[end] = np.where(y[near] > y[end], 2 * at[end] - at[near], at[end])
            y[end] = np.maximum(y[end], y[near])
            continue
        # Follow the line through the two nearest maxima, for no more than their own spacing.
        far = np.where(last - first > 2, near + inward, near)
        reach = np.minimum(
            1, np.abs(at[near] - at[end]) / np.maximum(1, np.abs(at[far] - at[near]))
        )
        y[end] = np.maximum(y[end], y[near] + (y[near] - y[far]) * reach)

    length = np.diff(t)
    length[last[:-1]] = 1
    fit = _pchip if kind == "pchip" else _natural_spline
    cubic, *rest = fit(length, np.diff(y) / length, first, last)
    samples = np.diff(at)  # a row's last sample belongs to its last piece
    samples[last - 1] += 1
    samples[last[:-1]] = 0
    ahead = np.arange(float(h.size)) - np.repeat(t[:-1], samples)
    curve = np.repeat(cubic, samples)
    for coefficient in (*rest, y[:-1]):
        curve *= ahead
        curve += np.repeat(coefficient, samples)
    return curve.reshape(h.shape)


def _natural_spline(
    length: np.ndarray, slope: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each piece's coefficients of the third, second and first power."""
    from scipy.linalg import solve_banded

    bands = np.zeros((3, len(length) + 1))
    side = np.zeros(len(length) + 1)
    bands[0, 1:] = bands[2, :-1] = length
    bands[1, 1:-1] = 2 * (length[:-1] + length[1:])
    side[1:-1] = np.diff(slope)
    ends = np.concatenate([first, last])
    bands[1, ends] = 1
    side[ends] = 0
    bands[0, ends[ends < len(length)] + 1] = bands[2, ends[ends > 0] - 1] = 0
    m = solve_banded((1, 1), bands, side, check_finite=False)  # a sixth of the second derivative
    return np.diff(m) / length, 3 * m[:-1], slope - length * (2 * m[:-1] + m[1:])


def _pchip(
    length: np.ndarray, slope: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The same, for the cubics of Fritsch and Butland 1984 with the ends of Moler 2004."""
    d = np.zeros(len(length) + 1)
    product = slope[:-1] * slope[1:]
    a = length[:-1] + 2 * length[1:]
    b = length[1:] + 2 * length[:-1]
    np.divide((a + b) * product, a * slope[1:] + b * slope[:-1], out=d[1:-1], where=product > 0)
    for end, near, far in ((first, first, first + 1), (last, last - 1, last - 2)):
        own = slope[near]
        other = slope[far]
        guess = own + (own - other) * length[near] / (length[near] + length[far])
        steep = (own * other <= 0) & (np.abs(guess) > 3 * np.abs(own))
        d[end] = np.where(guess * own <= 0, 0, np.where(steep, 3 * own, guess))
    excess = d[:-1] + d[1:] - 2 * slope
    return excess / length**2, (slope - d[:-1] - excess) / length, d[:-1]
