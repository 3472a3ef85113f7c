"""One picture of a stroke-volume result."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuemd.cardio.belt.result import StrokeVolume, headline
from gpuemd.io.output import whole_file
from gpuemd.plots.style import BLUE, GREEN, GREY, RED
from gpuemd.report import figures

SECONDS = 15.0


def write_overview(
    result: StrokeVolume, path: Path, truth: tuple[np.ndarray, np.ndarray] | None = None
) -> None:
    """The trend and the beats, a few breaths, and the average beat.

    `truth` is times and volumes.
    """
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes: Any = figure.subplot_mosaic(
        [["beats"] * 3, ["belt", "beat", "shifted"], ["heart", "beat", "shifted"]],
        width_ratios=(2.2, 1, 1),
        height_ratios=(2, 1, 1),
    )
    shown = result.trusted if len(result.trusted) else result.beats
    begin = shown.time.iloc[len(shown) // 3] - result.start if len(shown) else 0
    at = np.arange(
        round(begin * result.fs), min(len(result.belt), round((begin + SECONDS) * result.fs))
    )
    t = result.start + at / result.fs
    for name, x, color, label in (
        ("belt", result.belt, BLUE, "Belt"),
        ("heart", result.cardiac, RED, "Cardiac"),
    ):
        axes[name].plot(t, x[at], color=color, linewidth=1)
        axes[name].set_ylabel(f"{label} ({result.unit})", parse_math=False)
    for time in result.beats.time[result.beats.time.between(t[0], t[-1])]:
        axes["heart"].axvline(time, color=GREY, linewidth=0.5)
    axes["heart"].set_xlabel("Time (s)")
    if truth is not None:
        axes["beats"].plot(*truth, color=GREEN, linewidth=1, label="Truth")
    result.plot(axes["beats"])
    figures.draw_evidence(result, axes["beat"], axes["shifted"])
    figure.suptitle(headline(result), wrap=True)
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> None:
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=100)
