"""Figures of beats."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.confidence import Z95
from gpuemd.plots.style import BLUE, GREEN, GREY, ORANGE, RED, axes

MEETING = 0.5  # seconds between spans that are still drawn as one line


def plot_beats(
    ax: Any, beats: pd.DataFrame, unit: str, trend: pd.DataFrame | None = None, turns: Any = ()
) -> Any:
    ax = axes(ax)
    trusted = beats[beats.flag == ""]
    flagged = beats[beats.flag != ""]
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
    if trend is not None and len(trend) and trend.beats.median() > 1:
        for artist in (*ax.lines[-2:], *ax.collections[-1:]):
            artist.set_alpha(0.35 * (artist.get_alpha() or 1))
        _draw_spans(ax, trend)
        ax.set_ylim(0, 1.8 * trend.stroke_volume.quantile(0.99))
    elif len(trusted):  # a wild flagged beat must not flatten the rest
        ax.set_ylim(0, 1.6 * trusted.stroke_volume.quantile(0.99))
    for k, time in enumerate(turns):
        ax.axvline(time, color=RED, linestyle="--", linewidth=1, label=None if k else "Turn")
    ax.set_xlabel("Time (s)")
    ax.set_ylabel(f"Stroke volume ({unit})", parse_math=False)
    ax.legend(loc="lower right", ncols=5, frameon=False)
    return ax


def _draw_spans(ax: Any, trend: pd.DataFrame) -> None:
    """Each span as a step with its interval. The line breaks where spans do not meet."""
    start = trend.time.to_numpy()
    stop = (trend.time + trend.duration).to_numpy()
    apart = 2 * (np.flatnonzero(start[1:] - stop[:-1] > MEETING) + 1)
    t = np.insert(np.c_[start, stop].ravel(), apart, np.nan)
    size, low, high = (
        np.insert(trend[name].to_numpy().repeat(2), apart, np.nan)
        for name in ("stroke_volume", "low", "high")
    )
    ax.fill_between(t, low, high, color="black", alpha=0.18, linewidth=0, rasterized=True)
    ax.plot(t, size, color="black", linewidth=1.3, label="Trend, with its 95% interval")


def plot_average_beat(
    ax: Any, t: np.ndarray, halves: np.ndarray, model: np.ndarray | None, title: str
) -> Any:
    """The belt's means over odd and even beats, (2, time), behind the model's."""
    ax = axes(ax)
    for mean, color, label in zip(halves, (BLUE, GREEN), ("Odd beats", "Even beats"), strict=True):
        ax.plot(t, mean, color=color, linewidth=2.5, alpha=0.55, label=label)
    if model is not None:
        ax.plot(t, model, color=RED, linewidth=1.2, label="Model")
        ax.legend(frameon=False, fontsize="small")
    ax.set_title(title, fontsize="medium")
    ax.set_xlabel("Time in the beat (s)")
    return ax


def plot_breath_phase(ax: Any, beats: pd.DataFrame, means: pd.DataFrame, unit: str) -> Any:
    ax = axes(ax)
    ax.axvspan(0, 0.5, color=GREY, alpha=0.12, linewidth=0)
    ax.plot(beats.breath_phase, beats.stroke_volume, ".", color=BLUE, alpha=0.35, rasterized=True)
    ax.errorbar(
        means.breath_phase, means.stroke_volume, Z95 * means.uncertainty, color=RED, marker="o"
    )
    ax.set(xlim=(0, 1), xlabel="Breathing phase (inspiration is shaded)")
    ax.set_ylabel(f"Stroke volume ({unit})", parse_math=False)
    return ax
