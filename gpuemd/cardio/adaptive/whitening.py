"""A model of everything in the belt that is not the heart: breathing, drift and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gpuemd.cardio.adaptive.corners import TERMS, as_rows, equalise, find_corners, fit_corners
from gpuemd.cardio.adaptive.prediction import Predictor, fit_predictor
from gpuemd.cardio.adaptive.variance import Equaliser, fit_equaliser, roughness

ROUGH = 2.0  # times the usual power; rougher samples teach the predictor less
SLOWEST_BREATH = 8.0  # seconds
ROWS_AT_ONCE, SAMPLES_AT_ONCE = 4, 4096  # so that the transforms' buffers stay in the cache
STEEP = 10.0  # the same for the belt's own slope, before there is a predictor


@dataclass(frozen=True, eq=False)
class Whitener:
    """Filters that leave noise of unit variance, and the corners that they cannot flatten."""

    predictor: Predictor
    equaliser: Equaliser
    corners: sparse.csr_array  # (term, sample), filtered, each of prior spread 1
    roughness: np.ndarray  # the local power in the heart's band, over its usual value

    def filter(self, x: np.ndarray) -> np.ndarray:
        """Filter the last axis."""
        return self.equaliser.apply(self.predictor.surprise(x))

    def weigh(
        self, rows: np.ndarray, scale: Any, others: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The products of `rows * scale` and of `others`, once filtered, less the corners' part.

        The last of `others` is what is to be fitted. It goes in pieces, to spare memory.
        """
        root = np.ones(rows.shape[1]) if weights is None else np.sqrt(weights)
        filtered, at = np.empty((len(rows) + len(others), len(root)), np.float32), 0
        for block, factor in ((rows, scale), (others, 1.0)):
            for piece in np.split(block, range(ROWS_AT_ONCE, len(block), ROWS_AT_ONCE)):
                filtered[at : at + len(piece)] = self.filter(piece.astype(float) * factor) * root
                at += len(piece)
        corners = sparse.csc_array(self.corners * root)
        products, shared = np.zeros((at, at)), np.zeros((corners.shape[0], at))
        for start in range(0, len(root), SAMPLES_AT_ONCE):
            part = slice(start, start + SAMPLES_AT_ONCE)
            piece = filtered[:, part].astype(float)
            products += piece @ piece.T
            shared += corners[:, part] @ piece.T
        return products - shared.T @ fit_corners(sparse.csr_array(corners), shared)

    def filter_parts(self, x: np.ndarray, edges: np.ndarray) -> sparse.csr_array:
        """Each part of `x` between `edges`, filtered by itself: (part, sample)."""
        lengths, reach = np.diff(edges), len(self.predictor.taps)
        # The cap bounds the work on a long gap, whose samples have no weight anyway.
        width = min(lengths.max(), int(4 * np.median(lengths)) + 1) + reach
        # Parts far enough apart do not meet in the filter, so they share a row.
        busy = np.flatnonzero(lengths)
        rows = int((np.searchsorted(edges[busy], edges[busy] + width) - np.arange(len(busy))).max())
        row = (np.cumsum(lengths > 0) - 1) % rows
        surprise = self.predictor.surprise(x * (row.repeat(lengths) == np.arange(rows)[:, None]))
        at = (edges[:-1, None] + np.arange(width)).clip(max=len(x) - 1)
        pieces = (
            surprise[row[:, None], at] * (at < edges[1:, None] + reach) * (lengths > 0)[:, None]
        )
        return as_rows(*self.equaliser.apply_pieces(edges[:-1], pieces), len(x))

    def cornered(self, fs: float) -> bool:
        """Whether corners come about as often as breaths."""
        return self.corners.shape[0] / TERMS * SLOWEST_BREATH * fs > self.predictor.valid.sum()

    def without_corners(self, y: np.ndarray) -> np.ndarray:
        """Filtered rows, less what the corners explain."""
        return y - fit_corners(self.corners, self.corners @ y.T).T @ self.corners

    def regress(
        self, design: sparse.csr_array, y: np.ndarray, spread: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Fit filtered, sparse rows to filtered `y`. See `solve`."""
        rows = sparse.csr_array(sparse.vstack([design, y[None]]))
        shared = (self.corners @ rows.T).toarray()
        products = (rows @ rows.T).toarray() - shared.T @ fit_corners(self.corners, shared)
        return solve(products, spread)


def solve(products: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Least squares with a normal prior on each term. A spread of zero leaves a term out.

    Returns the solution, its covariance, and minus twice the log of the evidence.
    """
    scale = spread * spread[:, None]
    normal = products[:-1, :-1] * scale + np.eye(len(spread))
    root, failed = linalg.lapack.dpotrf(normal, lower=True)
    if failed:  # rounding can leave a noiseless belt's products a little indefinite
        inverse, log_size = np.linalg.pinv(normal), np.linalg.slogdet(normal)[1]
    else:
        inverse, log_size = (
            linalg.lapack.dpotri(root, lower=True)[0],
            2 * np.log(root.diagonal()).sum(),
        )
        inverse += np.tril(inverse, -1).T
    covariance = inverse * scale
    solution = covariance @ products[:-1, -1]
    misfit = products[-1, -1] - solution @ products[:-1, -1]
    return solution, covariance, float(misfit + log_size)


def fit_whitener(
    rest: np.ndarray,
    fs: float,
    usable: np.ndarray,
    floor: float,
    breath: np.ndarray,
    earlier: Whitener | None = None,
    blur: np.ndarray | float = 0.0,
) -> Whitener:
    """Fit to `rest`. `floor` is as for `fit_predictor`, and `breath` as for `fit_equaliser`.

    `blur` stands for the noise that a fit took out of `rest`, which would seem too quiet without.
    """
    if earlier is None:
        weights = np.maximum(1, roughness(np.gradient(rest), fs, usable) / STEEP) ** -2
    else:
        weights = np.maximum(1, earlier.roughness / ROUGH) ** -1.5
    predictor = fit_predictor(rest + blur, fs, usable, weights, floor)
    surprise = predictor.surprise(rest)
    starts, values = find_corners(surprise, predictor.taps, fs)
    corners = as_rows(starts, values, len(rest))
    left = (surprise - fit_corners(corners, corners @ surprise) @ corners) * predictor.valid
    # The floor and the blur are noise too.
    unseen = floor * np.random.default_rng(1).standard_normal(len(rest)) + blur
    equaliser = fit_equaliser(left + predictor.surprise(unseen), fs, predictor.valid, breath)
    rough = roughness(surprise + predictor.surprise(unseen), fs, predictor.valid)
    return Whitener(predictor, equaliser, equalise(starts, values, equaliser), rough)
