"""What the figures share. Each takes the axes to draw on, or None, and returns them."""

from typing import Any

import numpy as np

from gpuemd.needs import naming_packages

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#8A8A8A"
MOST_POINTS = 6000


@naming_packages()
def axes(ax: Any, height: float = 3.5) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(9, height), layout="constrained")[1]


def extremes(y: np.ndarray) -> np.ndarray:
    """Indices that draw the same picture as all of them: each bucket's lowest and highest."""
    size = 2 * len(y) // MOST_POINTS
    if size < 3:
        return np.arange(len(y))
    buckets = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    ends = np.sort([buckets.argmin(axis=1), buckets.argmax(axis=1)], axis=0)
    return (ends + size * np.arange(len(buckets))).T.ravel().clip(max=len(y) - 1)
