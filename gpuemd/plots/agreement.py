"""The Bland-Altman plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuemd.plots.style import BLUE, GREY, RED, axes

Line = tuple[float, tuple[float, float]]  # a level, and its confidence interval


def plot_agreement(
    ax: Any,
    test: np.ndarray,
    reference: np.ndarray,
    lines: Sequence[Line],
    r: float,
    guess: tuple[float, float] | None,
    unit: str | None,
) -> Any:
    """`lines` are the bias and the two limits, and `guess` is a constant's limits.

    They are in `unit`, or without one in percent.
    """
    ax = axes(ax)
    mean = (test + reference) / 2
    difference = test - reference
    ax.plot(mean, difference if unit else 100 * difference / mean, ".", color=BLUE, alpha=0.6)
    for level, interval in lines:
        ax.axhspan(*interval, color=RED, alpha=0.12, linewidth=0)
        line = ax.axhline(level, color=RED, linewidth=1)
    bias, lower, upper = (level for level, _ in lines)
    line.set_label(f"Bias {bias:.3g}, limits {lower:.3g} to {upper:.3g}; r = {r:.2f}")
    if guess is not None:
        for level in guess:
            line = ax.axhline(level, color=GREY, linestyle="--", linewidth=1)
        line.set_label(f"A constant guess: {guess[0]:.3g} to {guess[1]:.3g}")
    ax.set_xlabel("Mean of the two" + (f" ({unit})" if unit else ""), parse_math=False)
    ax.set_ylabel(f"Method less reference ({unit or '%'})", parse_math=False)
    ax.margins(y=0.25)
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    return ax
