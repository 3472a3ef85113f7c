"""Changes and responses, with stroke volume, heart rate and cardiac output side by side."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpuemd.plots.response import CURVES
from gpuemd.plots.style import BLUE, GREEN, GREY, ORANGE, RED

GROUPS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")
LONGEST_LABEL = 40  # letters
REFERENCE = "reference_change_percent"
OUTLINED: dict[str, Any] = {"markeredgecolor": "black", "markersize": 5}


def changes_figure(
    means: pd.DataFrame, points: pd.DataFrame | None = None, truth: pd.DataFrame | None = None
) -> Figure:
    """Each table has ``label``, ``group`` and the changes. `means` also has their intervals."""
    labels = list(means.label.unique())
    groups = list(means.group.unique())
    rows = {label: k for k, label in enumerate(labels)}
    height = 1.1 + len(labels) * (0.25 + 0.2 * len(groups))
    figure = Figure(figsize=(11, height), layout="constrained")
    axes = figure.subplots(1, len(CURVES), sharey=True)
    rng = np.random.default_rng(0)
    for ax, (prefix, title, color) in zip(axes, CURVES, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        for k, group in enumerate(groups):
            own = means[means.group == group]
            shift = 0.8 * ((k + 0.5) / len(groups) - 0.5)
            tone = GROUPS[k] if len(groups) > 1 else color
            y = own.label.map(rows) + shift
            mean, low, high = _parts(own, prefix)
            if points is not None:
                some = points[(points.group == group) & points.label.isin(labels)]
                at = some.label.map(rows) + shift + rng.uniform(-0.3, 0.3, len(some)) / len(groups)
                alpha = float(np.clip(30 * len(labels) / max(1, len(some)), 0.08, 0.6))
                ax.plot(
                    some[f"{prefix}change_percent"],
                    at,
                    ".",
                    color=tone,
                    alpha=alpha,
                    markeredgewidth=0,
                )
            ax.hlines(
                y, low, high, color=tone if points is None else "black", linewidth=2, zorder=3
            )
            ax.plot(
                mean, y, "o", color=tone, markeredgecolor="black", zorder=4, label=_label(group)
            )
            if not prefix and REFERENCE in own:
                label = None if k else "Reference"
                ax.plot(own[REFERENCE], y, "D", color=ORANGE, zorder=5, label=label, **OUTLINED)
        if truth is not None:
            known = truth[truth.label.isin(labels)]
            ax.plot(
                known[f"{prefix}change_percent"],
                known.label.map(rows),
                "k|",
                markersize=26,
                label="Truth",
            )
        ax.set_title(title)
    axes[1].set_xlabel("Change from the baseline (%)")  # three would collide at a journal's width
    axes[0].set_yticks(range(len(labels)), [_label(label) for label in labels], parse_math=False)
    axes[0].set_ylim(len(labels) - 0.5, -0.5)
    _legend(figure, axes[0])
    return figure


def response_figure(means: pd.DataFrame, truth: pd.DataFrame | None = None) -> Figure:
    """A curve with its band for each ``group``."""
    figure = Figure(figsize=(11, 3), layout="constrained")
    axes = figure.subplots(1, len(CURVES), sharey=True)
    groups = means.groupby("group", sort=False)
    for ax, (prefix, title, color) in zip(axes, CURVES, strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.axvline(0, color=GREY, linewidth=0.8)
        for k, (group, own) in enumerate(groups):
            tone = GROUPS[k % len(GROUPS)] if len(groups) > 1 else color
            mean, low, high = _parts(own, prefix)
            ax.fill_between(own.time, low, high, color=tone, alpha=0.2, linewidth=0)
            ax.plot(own.time, mean, color=tone, linewidth=2, label=_label(group))
            if not prefix and REFERENCE in own:
                label = None if k else "Reference"
                shade = tone if len(groups) > 1 else ORANGE
                ax.plot(own.time, own[REFERENCE], "D:", color=shade, markersize=3, label=label)
        if truth is not None:
            ax.plot(truth.time, truth[f"{prefix}change_percent"], "k--", linewidth=1, label="Truth")
        ax.set(title=title, xlabel="Time from the event (s)")
    axes[0].set_ylabel("Change from before (%)")
    _legend(figure, axes[0])
    return figure


def mean_beats_figure(panels: dict[Any, dict[Any, np.ndarray]], unit: str) -> Figure:
    """For each baseline, the mean beat of each of its conditions over one cycle."""
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    axes = figure.subplots(1, max(2, len(panels)), sharey=True)
    for ax, (baseline, curves) in zip(axes, panels.items(), strict=False):
        colors = cycle(GROUPS)
        for condition, curve in curves.items():
            color = "black" if condition == baseline else next(colors)
            ax.plot(np.linspace(0, 1, len(curve)), curve, color=color, label=_label(condition))
        ax.set(xlim=(0, 1), xlabel="Phase of the heartbeat")
        for text in ax.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    for ax in axes[len(panels) :]:
        ax.set_visible(False)
    axes[0].set_ylabel(f"Mean beat ({unit})", parse_math=False)
    return figure


def reference_figure(rows: pd.DataFrame) -> Figure:
    """The belt's changes against the reference's, with a colour for each ``label``."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    ax = figure.subplots()
    for (label, own), color in zip(rows.groupby("label", sort=False), cycle(GROUPS)):
        change, low, high = _parts(own, "")
        ax.vlines(own[REFERENCE], low, high, color=color, alpha=0.3, rasterized=True)
        ax.plot(own[REFERENCE], change, "o", color=color, markersize=4, label=_label(label))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, label="Equal changes")
    ax.set(xlabel="The reference's change (%)", ylabel="The belt's change (%), with its interval")
    _legend(figure, ax)
    return figure


def slopes_figure(lines: pd.DataFrame, points: pd.DataFrame, keys: list[str], name: str) -> Figure:
    """Each condition's line, through its subjects' ``number`` and ``change_percent``."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax = figure.subplots()
    for k, color in zip(range(len(lines)), cycle(GROUPS)):
        line = lines.iloc[k]
        own = points.merge(lines.iloc[[k]][keys]).dropna()
        ends = np.array([own.number.min(), own.number.max()])
        ax.plot(own.number, own.change_percent, "o", color=color, markersize=4, alpha=0.6)
        ax.plot(ends, line.intercept + line.slope * ends, color=color, label=_label(line.condition))
    ax.set_xlabel(_label(name), parse_math=False)
    ax.set_ylabel("Change in stroke volume (%)")
    _legend(figure, ax)
    return figure


def response_slopes_figure(lines: pd.DataFrame, name: str) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0, color=GREY, linewidth=0.8)
    for ((event, _), own), color in zip(lines.groupby(["event", "revision"]), cycle(GROUPS)):
        ax.fill_between(own.time, own.slope_low, own.slope_high, color=color, alpha=0.2, lw=0)
        ax.plot(own.time, own.slope, color=color, label=_label(event))
    ax.set_xlabel("Time from the event (s)")
    ax.set_ylabel(f"Points for each unit of {_label(name)}", parse_math=False)
    _legend(figure, ax)
    return figure


def _parts(table: pd.DataFrame, prefix: str) -> Any:
    names = [f"{prefix}change_{part}" for part in ("percent", "low", "high")]
    return table.reindex(columns=names).to_numpy(float).T


def _label(name: Any) -> str:
    text = str(name).lstrip("_")  # a legend hides what starts so
    return text if len(text) <= LONGEST_LABEL else f"{text[: LONGEST_LABEL - 1]}…"


def _legend(figure: Figure, ax: Any) -> None:
    if (entries := ax.get_legend_handles_labels())[0]:
        for text in figure.legend(*entries, loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)
