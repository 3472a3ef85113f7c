"""Figures of modes and their spectra."""

from typing import Any

import numpy as np

from gpuemd.plots.style import BLUE, GREY, ORANGE, RED, axes, extremes

IMAGES_A_ROW = 4


def plot_modes(
    ax: Any,
    t: np.ndarray,
    rows: np.ndarray,
    errors: np.ndarray | None,
    time_title: str,
    names: list[str],
) -> Any:
    """`rows` are the modes and then the residue. A complex one's imaginary part is grey."""
    ax = axes(ax, 1 + 0.55 * len(rows))
    other = rows.imag if np.iscomplexobj(rows) else None
    stack(ax, t, rows.real, names, errors, behind=other)
    ax.set_xlabel(time_title)
    return ax


def plot_images(ax: Any, images: np.ndarray, names: list[str]) -> Any:
    """The modes and then the residue, side by side, each on a scale of its own."""
    columns = min(len(images), -(-len(images) // -(-len(images) // IMAGES_A_ROW)))
    lines = -(-len(images) // columns)
    shape = np.clip(images.shape[1] / images.shape[2], 0.3, 2)
    ax = axes(ax, min(12, lines * (0.5 + 8 * shape / max(3, columns))))
    ax.set_axis_off()
    for k, (image, name) in enumerate(zip(images, names, strict=True)):
        line, column = divmod(k, columns)
        box = (column + 0.03) / columns, (lines - 1 - line) / lines, 0.94 / columns, 0.86 / lines
        own = ax.inset_axes(box)
        size = np.nan_to_num(np.fmax.reduce(np.abs(image), axis=None))
        if name == "residue":
            own.imshow(image, cmap="gray")
        else:
            own.imshow(image, cmap="RdBu_r", vmin=-size, vmax=size)
        own.set(xticks=[], yticks=[])
        own.set_title("Residue" if name == "residue" else f"Mode {name}: ±{size:.2g}", fontsize=9)
    return ax


def stack(
    ax: Any,
    t: np.ndarray,
    rows: np.ndarray,
    names: list[str],
    errors: np.ndarray | None = None,
    chosen: np.ndarray | None = None,
    behind: np.ndarray | None = None,
) -> None:
    """Rows one above another, each on a scale of its own, which is written at its right."""
    sizes = []
    for k, row in enumerate(rows):
        band = 2 * errors[k] if errors is not None and k < len(errors) else np.zeros(len(t))
        both = row if behind is None else np.array([row, behind[k]])
        top, bottom = (
            np.nan_to_num(pick.reduce(v, axis=None))
            for pick, v in ((np.fmax, both + band), (np.fmin, both - band))
        )
        sizes.append(top - bottom)
        y = 0.9 * (row - (top + bottom) / 2) / (sizes[-1] or 1) - k
        band = 0.9 * band / (sizes[-1] or 1)
        if behind is not None:
            other = 0.9 * (behind[k] - (top + bottom) / 2) / (sizes[-1] or 1) - k
            ax.plot(t[at := extremes(other)], other[at], color=GREY, linewidth=0.7)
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


def plot_spectrum(
    ax: Any, across: np.ndarray, up: np.ndarray, power: np.ndarray, **labels: str
) -> Any:
    """`across` and `up` are the bins' centres or their edges. `labels` are as for ``ax.set``."""
    from matplotlib.colors import LogNorm

    ax = axes(ax)
    top = power.max() or 1
    image = ax.pcolormesh(
        across,
        up,
        power.clip(1e-4 * top),
        norm=LogNorm(1e-4 * top, top),
        cmap="cividis",
        rasterized=True,
    )
    ax.figure.colorbar(image, ax=ax, label="Power (signal's unit squared)")
    ax.set(**labels)
    return ax


def plot_significance(ax: Any, table: Any, unit: str | None) -> Any:
    ax = axes(ax)
    ax.plot(table["period"], table["limit"], "_", color=GREY, markersize=16, label="Limit of noise")
    for kind, color, label in ((False, BLUE, "Like noise"), (True, RED, "Significant")):
        rows = table[table["significant"] == kind]
        ax.plot(rows["period"], rows["energy"], "o", color=color, label=label)
    ax.set(xscale="log", yscale="log", ylabel="Energy (signal's unit squared)")
    ax.set_xlabel(f"Period ({unit})" if unit else "Period")
    ax.legend(frameon=False)
    return ax
