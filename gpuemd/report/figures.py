"""A stroke-volume result's figures: the arrays that each needs, handed to `plots`."""

from typing import Any

import numpy as np

from gpuemd.cardio.belt.piece import ModeSample
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.signals.cycles import stack_beats
from gpuemd.cardio.signals.filters import band_pass
from gpuemd.cardio.signals.samples import bridge
from gpuemd.cardio.stats.breath_phase import by_breath_phase
from gpuemd.plots.beats import plot_average_beat, plot_breath_phase
from gpuemd.plots.modes import stack


def draw_average_beat(result: StrokeVolume, ax: Any) -> None:
    beats = result.trusted if len(result.trusted) else result.beats[result.beats.flag != "gap"]
    length = min(2.0, beats.duration.median()) if len(beats) else 1.0
    starts, t = beats.time.to_numpy() - result.start, length * np.arange(100) / 100
    belt, cardiac = (
        stack_beats(x, result.fs, starts, np.full(len(starts), length), len(t))
        for x in (
            band_pass(bridge(result.belt), result.fs, 0.5 / length, 15),
            bridge(result.cardiac),
        )
    )
    plot_average_beat(ax, t, belt, cardiac, result.unit)


def draw_breath_phase(result: StrokeVolume, ax: Any) -> None:
    plot_breath_phase(ax, result.trusted, by_breath_phase(result), result.unit)


def draw_modes(modes: ModeSample, ax: Any) -> None:
    t = modes.start + np.arange(modes.imfs.shape[1]) / modes.fs
    stack(ax, t, modes.imfs, [str(k + 1) for k in range(len(modes.imfs))], chosen=modes.chosen)
    ax.set_xlabel("Time (s)")
