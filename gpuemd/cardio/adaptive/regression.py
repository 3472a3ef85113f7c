"""Least squares from sums of products, so that several stretches can add theirs up.

`products` holds those of the whitened rows of a design with each other, and with a last row that
is to be fitted.
"""

import numpy as np
from scipy import linalg


def solve(products: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Least squares with a normal prior, whose covariance is ``root @ root.T``.

    Returns the solution, its covariance, and the misfit: minus twice the log of the evidence.
    """
    # Rounding can leave a noiseless belt's products a little indefinite.
    sizes, axes = linalg.eigh(root.T @ products[:-1, :-1] @ root)
    sizes, axes = 1 + sizes.clip(0), root @ axes
    covariance = axes / sizes @ axes.T
    solution = covariance @ products[:-1, -1]
    misfit = products[-1, -1] - solution @ products[:-1, -1] + np.log(sizes).sum()
    return solution, covariance, float(misfit)


def marginalise(products: np.ndarray, count: int) -> np.ndarray:
    """The products once the first `count` terms, whose prior spread is 1, are fitted out."""
    head, cross = products[:count, :count] + np.eye(count), products[:count, count:]
    return products[count:, count:] - cross.T @ np.linalg.solve(head, cross)


def with_gain(products: np.ndarray, gain: float) -> np.ndarray:
    """The products for a design that is `gain` times as large."""
    factors = np.r_[np.full(len(products) - 1, gain), 1]
    return products * factors * factors[:, None]
