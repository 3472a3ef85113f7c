"""Matplotlib figures. Each takes the axes to draw on, or None, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.result import Decomposition, on_host
from gpuemd.engine.validate import positive

if TYPE_CHECKING:
    from gpuemd.cardio.agreement import Agreement
    from gpuemd.cardio.pulse import PulseContour
    from gpuemd.cardio.result import StrokeVolume
    from gpuemd.engine.spectra import HilbertSpectrum

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8A8A8A"
MOST_POINTS = 6000


def plot_modes(d: Decomposition, ax: Any, fs: float | None, index: Any) -> Any:
    imfs = _one(on_host(d.imfs), index, 2)
    rows = np.vstack([imfs, _one(on_host(d.residue), index, 1)])
    errors = None if d.stderr is None else _one(on_host(d.stderr), index, 2)
    t = np.arange(rows.shape[1]) / (1 if fs is None else positive("fs", fs))
    ax = _axes(ax, 1 + 0.55 * len(rows))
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
        top, bottom = (row + band).max(), (row - band).min()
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


def extremes(y: np.ndarray) -> np.ndarray:
    """Indices that draw the same picture as all of them: each bucket's lowest and highest."""
    size = 2 * len(y) // MOST_POINTS
    if size < 3:
        return np.arange(len(y))
    buckets = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    ends = np.sort([buckets.argmin(axis=1), buckets.argmax(axis=1)], axis=0)
    return (ends + size * np.arange(len(buckets))).T.ravel().clip(max=len(y) - 1)


def plot_spectrum(spectrum: HilbertSpectrum, ax: Any, index: Any) -> Any:
    from matplotlib.colors import LogNorm

    power, ax = _one(spectrum.power, index, 2), _axes(ax)
    top = power.max() or 1
    image = ax.pcolormesh(
        spectrum.time,
        spectrum.frequency,
        power.clip(1e-4 * top),
        norm=LogNorm(1e-4 * top, top),
        cmap="cividis",
        rasterized=True,
    )
    ax.figure.colorbar(image, ax=ax, label="Power (signal's unit squared)")
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    return ax


def plot_beats(result: StrokeVolume | PulseContour, ax: Any) -> Any:
    beats, ax = result.beats, _axes(ax)
    trusted, flagged = beats[beats.flag == ""], beats[beats.flag != ""]
    if "low" in beats and trusted.low.notna().any():
        ax.vlines(
            trusted.time, trusted.low, trusted.high, color=BLUE, alpha=0.25, label="95% interval"
        )
    ax.plot(
        trusted.time, trusted.stroke_volume, ".", color=BLUE, label=f"Trusted ({len(trusted):,})"
    )
    ax.plot(
        flagged.time,
        flagged.stroke_volume,
        "x",
        color=ORANGE,
        markersize=4,
        label=f"Flagged ({len(flagged):,})",
    )
    if len(trusted):  # a wild flagged beat must not flatten the rest
        ax.set_ylim(0, 1.6 * trusted.stroke_volume.quantile(0.99))
    ax.set_xlabel("Time (s)")
    ax.set_ylabel(f"Stroke volume ({result.unit})", parse_math=False)
    ax.legend(loc="lower right", ncols=3, frameon=False)
    return ax


def plot_average_beat(result: StrokeVolume, ax: Any) -> Any:
    from gpuemd.cardio.conditioning import band_pass, bridge
    from gpuemd.cardio.cycles import stack_beats

    ax = _axes(ax)
    beats = result.trusted if len(result.trusted) else result.beats[result.beats.flag != "gap"]
    if len(beats):
        length = min(2.0, beats.duration.median())
        starts, t = beats.time.to_numpy() - result.start, length * np.arange(100) / 100
        belt = band_pass(bridge(result.belt), result.fs, 0.5 / length, 15)
        for x, color, label in (
            (belt, GREY, "Belt, band-passed"),
            (bridge(result.cardiac), RED, "Cardiac signal"),
        ):
            rows = stack_beats(x, result.fs, starts, np.full(len(starts), length), len(t))
            rows -= rows.mean(axis=1, keepdims=True)
            mean, reach = rows.mean(axis=0), 1.96 * rows.std(axis=0) / np.sqrt(len(rows))
            ax.fill_between(t, mean - reach, mean + reach, color=color, alpha=0.2, linewidth=0)
            ax.plot(t, mean, color=color, label=label)
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small"
        )
    ax.set_xlabel("Time from the beat's start (s)")
    ax.set_ylabel(f"Mean of {len(beats):,} beats ({result.unit})", parse_math=False)
    return ax


def plot_breath_phase(result: StrokeVolume, ax: Any) -> Any:
    from gpuemd.cardio.summaries import by_breath_phase

    ax, beats, means = _axes(ax), result.trusted, by_breath_phase(result)
    ax.axvspan(0, 0.5, color=GREY, alpha=0.12, linewidth=0)
    ax.plot(beats.breath_phase, beats.stroke_volume, ".", color=BLUE, alpha=0.35, rasterized=True)
    ax.errorbar(
        means.breath_phase, means.stroke_volume, 1.96 * means.uncertainty, color=RED, marker="o"
    )
    ax.set(xlim=(0, 1), xlabel="Breathing phase (inspiration is shaded)")
    ax.set_ylabel(f"Stroke volume ({result.unit})", parse_math=False)
    return ax


def plot_agreement(result: Agreement, ax: Any, unit: str | None) -> Any:
    ax, mean, difference = (
        _axes(ax),
        (result.test + result.reference) / 2,
        result.test - result.reference,
    )
    limits = result.units if unit else result.percent
    ax.plot(mean, difference if unit else 100 * difference / mean, ".", color=BLUE, alpha=0.6)
    for level, interval in (
        (limits.bias, limits.bias_ci),
        (limits.lower, limits.lower_ci),
        (limits.upper, limits.upper_ci),
    ):
        ax.axhspan(*interval, color=RED, alpha=0.12, linewidth=0)
        line = ax.axhline(level, color=RED, linewidth=1)
    line.set_label(
        f"Bias {limits.bias:.3g}, limits {limits.lower:.3g} to {limits.upper:.3g}; r = "
        f"{result.r:.2f}"
    )
    if result.constant is not None:
        guess = result.constant.units if unit else result.constant.percent
        for level in (guess.lower, guess.upper):
            line = ax.axhline(level, color=GREY, linestyle="--", linewidth=1)
        line.set_label(f"A constant guess: {guess.lower:.3g} to {guess.upper:.3g}")
    ax.set_xlabel("Mean of the two" + (f" ({unit})" if unit else ""), parse_math=False)
    ax.set_ylabel(f"Method less reference ({unit or '%'})", parse_math=False)
    ax.margins(y=0.25)
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    return ax


def _axes(ax: Any, height: float = 3.5) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(9, height), layout="constrained")[1]


def _one(values: np.ndarray, index: Any, dimensions: int) -> np.ndarray:
    if (one := values[index]).ndim != dimensions:
        raise ValueError(
            f"This result is a batch of shape {values.shape[:-dimensions]}. Pick one signal with "
            "index=."
        )
    return one
