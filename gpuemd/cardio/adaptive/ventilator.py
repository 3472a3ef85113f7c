"""A ventilator's breaths have sharp corners, but all have one shape, so it can be taken out."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from gpuemd.cardio.signals.breaths import breath_clock

FIRST_ROUNDS, LATER_ROUNDS = 10, 3  # of fitting the shape, and each breath's timing and depth
BEND = 0.1  # seconds; the fit is to second differences this far apart, which stress the corners
LEVEL = 1e-3  # the weight of the belt itself beside them, which only fixes what they cannot see
RIDGE = 1e-4  # of a term's own weight; it holds the terms that no sample decides
FURTHEST_SHIFT = 0.03  # breaths, in one round; beyond it a slope no longer describes a shift
MOST_LEFT = 0.05  # of the bends' power; free breaths are less alike, and the fit would add noise
FEWEST_POINTS = 8


@dataclass(frozen=True, eq=False)
class RepeatedBreath:
    """`wave` is one shape at `phase`, times `depth`. Both are free at each of the `knots`."""

    wave: np.ndarray
    phase: np.ndarray
    depth: np.ndarray
    knots: sparse.csr_array


def repeated_breath(
    rest: np.ndarray, fs: float, usable: np.ndarray, earlier: RepeatedBreath | None = None
) -> RepeatedBreath | None:
    """The breathing in `rest` as one shape, stretched and scaled. None where it is not that."""
    clock = breath_clock(rest, fs) if earlier is None else (earlier.phase, earlier.depth)
    if clock is None:
        return None
    (phase, depth), lag = clock, max(1, round(BEND * fs))
    points = max(FEWEST_POINTS, round(len(rest) / np.ptp(phase)))
    whole = ndimage.minimum_filter1d(usable, 2 * lag + 1)[lag:-lag] * 1.0
    bend = sparse.diags_array(whole) @ sparse.diags_array(
        [1.0, -2.0, 1.0], offsets=[0, lag, 2 * lag], shape=(len(whole), len(rest))
    )
    hats = _hats(phase * points, points)
    shape = _fit(sparse.diags_array(depth) @ hats, rest, bend)
    knots = _corner_knots(shape, phase, lag) if earlier is None else earlier.knots
    for _ in range(FIRST_ROUNDS if earlier is None else LATER_ROUNDS):
        slope = depth * (hats @ (np.roll(shape, -1) - np.roll(shape, 1))) * points / 2
        effects = (slope, hats @ (shape - shape.min()))
        design = sparse.hstack([sparse.diags_array(effect) @ knots for effect in effects])
        shift, growth = _fit(design, rest - depth * (hats @ shape), bend).reshape(2, -1)
        phase = phase + knots @ shift.clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)
        depth, hats = depth + knots @ growth, _hats(phase * points, points)
        shape = _fit(sparse.diags_array(depth) @ hats, rest, bend)
    wave = depth * (hats @ shape)
    left, before = (np.sum((bend @ x) ** 2) for x in (rest - wave, rest))
    return RepeatedBreath(wave, phase, depth, knots) if left < MOST_LEFT * before else earlier


def _corner_knots(shape: np.ndarray, phase: np.ndarray, lag: int) -> sparse.csr_array:
    """Knots at each breath's two sharpest bends, between which it stretches evenly."""
    bends, samples = np.roll(shape, lag) + np.roll(shape, -lag) - 2 * shape, np.arange(len(phase))
    places = np.array([bends.argmin(), bends.argmax()]) / len(shape)
    corners = (np.arange(np.floor(phase.min()), phase.max())[:, None] + places).ravel()
    at = np.unique(np.r_[0, np.interp(corners, phase, samples), samples[-1]])
    return _hats(np.interp(samples, at, np.arange(len(at))), len(at))


def _hats(at: np.ndarray, count: int) -> sparse.csr_array:
    """Linear interpolation at `at` among `count` points on a circle: (sample, point)."""
    below, share = np.floor(at).astype(int), at % 1
    rows, columns = np.tile(np.arange(len(at)), 2), np.r_[below, below + 1] % count
    return sparse.csr_array((np.r_[1 - share, share], (rows, columns)), shape=(len(at), count))


def _fit(design: sparse.csr_array, y: np.ndarray, bend: sparse.csr_array) -> np.ndarray:
    rows = bend @ design
    products = rows.T @ rows + LEVEL * design.T @ design
    ridge = RIDGE * products.diagonal() + 1e-12 * products.diagonal().max() + 1e-300
    moments = rows.T @ (bend @ y) + LEVEL * design.T @ y
    return spsolve(sparse.csc_array(products + sparse.diags_array(ridge)), moments)
