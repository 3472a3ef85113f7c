"""Figures of modes and their spectra."""

from typing import Any

import numpy as np

from gpuemd.plots.style import BLUE, GREY, ORANGE, RED, axes, extremes


def plot_modes(
    ax: Any, imfs: np.ndarray, residue: np.ndarray, errors: np.ndarray | None, fs: float | None
) -> Any:
    rows = np.vstack([imfs, residue])
    t = np.arange(rows.shape[1]) / (fs or 1)
    ax = axes(ax, 1 + 0.55 * len(rows))
    stack(ax, t, rows, [*map(str, range(1, len(rows))), "residue"], errors)
    ax.set_xlabel("Sample" if fs is None else "Time (s)")
    return ax


def stack(
    ax: Any,
    t: np.ndarray,
    rows: np.ndarray,
    names: list[str],
    errors: np.ndarray | None = None,
    chosen: np.ndarray | None = None,
) -> None:
    """Rows one above another, each on a scale of its own, which is written at its right."""
    sizes = []
    for k, row in enumerate(rows):
        band = 2 * errors[k] if errors is not None and k < len(errors) else np.zeros(len(t))
        top, bottom = (
            np.nan_to_num(pick.reduce(v))
            for pick, v in ((np.fmax, row + band), (np.fmin, row - band))
        )
        sizes.append(top - bottom)
        y, band = (
            0.9 * (row - (top + bottom) / 2) / (sizes[-1] or 1) - k,
            0.9 * band / (sizes[-1] or 1),
        )
        at = extremes(y)
        if band.any():
            ax.fill_between(
                t[at], (y - band)[at], (y + band)[at], color=ORANGE, alpha=0.5, linewidth=0
            )
        ax.plot(t[at], y[at], color=BLUE if chosen is None else GREY, linewidth=0.7)
        if chosen is not None:
            ax.plot(t, np.where(chosen[k], y, np.nan), color=RED, linewidth=1)
    ax.set_yticks(-np.arange(len(rows)), names)
    ax.set(ylabel="Mode", xlim=(t[0], t[-1]), ylim=(0.4 - len(rows), 0.6))
    right = ax.secondary_yaxis("right")
    right.set_yticks(-np.arange(len(rows)), [f"{size:.2g}" for size in sizes])
    right.set_ylabel("Range (signal's unit)")


def plot_spectrum(ax: Any, time: np.ndarray, frequency: np.ndarray, power: np.ndarray) -> Any:
    from matplotlib.colors import LogNorm

    ax = axes(ax)
    top = power.max() or 1
    image = ax.pcolormesh(
        time,
        frequency,
        power.clip(1e-4 * top),
        norm=LogNorm(1e-4 * top, top),
        cmap="cividis",
        rasterized=True,
    )
    ax.figure.colorbar(image, ax=ax, label="Power (signal's unit squared)")
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    return ax


def plot_significance(ax: Any, table: Any) -> Any:
    ax = axes(ax)
    ax.plot(table["period"], table["limit"], "_", color=GREY, markersize=16, label="Limit of noise")
    for kind, color, label in ((False, BLUE, "Like noise"), (True, RED, "Significant")):
        rows = table[table["significant"] == kind]
        ax.plot(rows["period"], rows["energy"], "o", color=color, label=label)
    ax.set(xscale="log", yscale="log", xlabel="Period", ylabel="Energy (signal's unit squared)")
    ax.legend(frameon=False)
    return ax
