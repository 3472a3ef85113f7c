"""Figures of beats."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.plots.style import BLUE, GREY, ORANGE, RED, axes


def plot_beats(ax: Any, beats: pd.DataFrame, unit: str) -> Any:
    ax = axes(ax)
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
    ax.set_ylabel(f"Stroke volume ({unit})", parse_math=False)
    ax.legend(loc="lower right", ncols=3, frameon=False)
    return ax


def plot_average_beat(
    ax: Any, t: np.ndarray, belt: np.ndarray, cardiac: np.ndarray, unit: str
) -> Any:
    """The means of `belt` and `cardiac`, each (beat, time), with their 95% intervals."""
    ax = axes(ax)
    if len(belt):
        for rows, color, label in (
            (belt, GREY, "Belt, band-passed"),
            (cardiac, RED, "Cardiac signal"),
        ):
            rows = rows - rows.mean(axis=1, keepdims=True)
            mean, reach = rows.mean(axis=0), 1.96 * rows.std(axis=0) / np.sqrt(len(rows))
            ax.fill_between(t, mean - reach, mean + reach, color=color, alpha=0.2, linewidth=0)
            ax.plot(t, mean, color=color, label=label)
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small"
        )
    ax.set_xlabel("Time from the beat's start (s)")
    ax.set_ylabel(f"Mean of {len(belt):,} beats ({unit})", parse_math=False)
    return ax


def plot_breath_phase(ax: Any, beats: pd.DataFrame, means: pd.DataFrame, unit: str) -> Any:
    ax = axes(ax)
    ax.axvspan(0, 0.5, color=GREY, alpha=0.12, linewidth=0)
    ax.plot(beats.breath_phase, beats.stroke_volume, ".", color=BLUE, alpha=0.35, rasterized=True)
    ax.errorbar(
        means.breath_phase, means.stroke_volume, 1.96 * means.uncertainty, color=RED, marker="o"
    )
    ax.set(xlim=(0, 1), xlabel="Breathing phase (inspiration is shaded)")
    ax.set_ylabel(f"Stroke volume ({unit})", parse_math=False)
    return ax
