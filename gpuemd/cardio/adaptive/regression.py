"""Least squares from normal equations, which several windows can add up.

For a whitened design X and whitened samples y, the normal equations are kept as one symmetric
matrix, [X y]ᵀ [X y]. Its last row and column are those of y.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    terms: np.ndarray
    covariance: np.ndarray
    deviance: float  # minus twice the log of the marginal likelihood, but for a constant


def solve(equations: np.ndarray, prior_root: np.ndarray) -> Solution:
    """Least squares with a normal prior, whose covariance is ``prior_root @ prior_root.T``."""
    information = equations[:-1, :-1]
    moments = equations[:-1, -1]
    eigenvalues, eigenvectors = np.linalg.eigh(prior_root.T @ information @ prior_root)
    # Rounding can leave a noiseless belt's equations a little indefinite.
    precisions = 1 + eigenvalues.clip(0)
    axes = prior_root @ eigenvectors
    covariance = axes / precisions @ axes.T
    terms = covariance @ moments
    deviance = equations[-1, -1] - terms @ moments + np.log(precisions).sum()
    return Solution(terms, covariance, float(deviance))


def marginalise(equations: np.ndarray, count: int) -> np.ndarray:
    """The equations once the first `count` terms, whose prior spread is 1, are fitted out."""
    precision = equations[:count, :count] + np.eye(count)
    cross = equations[:count, count:]
    return equations[count:, count:] - cross.T @ np.linalg.solve(precision, cross)


def with_gain(equations: np.ndarray, gain: float) -> np.ndarray:
    """The equations for a design that is `gain` times as large."""
    factors = np.r_[np.full(len(equations) - 1, gain), 1]
    return equations * factors * factors[:, None]
