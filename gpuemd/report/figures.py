"""A stroke-volume result's figures: the arrays that each needs, handed to `plots`."""

from typing import Any

import numpy as np
from scipy import stats

from gpuemd.cardio.belt.piece import ModeSample
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.flags import ABSENT
from gpuemd.cardio.signals.cycles import stack_beats
from gpuemd.cardio.signals.filters import band_pass
from gpuemd.cardio.signals.samples import bridge
from gpuemd.cardio.stats.breath_phase import by_breath_phase
from gpuemd.plots.beats import plot_average_beat, plot_breath_phase
from gpuemd.plots.modes import stack

# The band in which the average beat is shown.
LOWEST = 0.7  # cycles a beat
HIGHEST = 15.0  # Hz
TRIMMED = 0.1  # of the beats at each extreme, so that jolts do not make the mean
MOST_BEATS = 10_000


def draw_evidence(result: StrokeVolume, real: Any, shifted: Any) -> None:
    """The measured average beat, and beside it what the belt gives at the wrong times."""
    beats = result.beats[~result.beats.flag.isin(ABSENT)]
    beats = beats[:: 2 * (len(beats) // MOST_BEATS) + 1]  # an odd step keeps odd and even apart
    length = min(2.0, beats.duration.median()) if len(beats) else 1.0
    starts = beats.time.to_numpy() - result.start
    t = length * np.arange(100) / 100
    belt, cardiac = (
        band_pass(bridge(x), result.fs, LOWEST / length, HIGHEST)
        for x in (result.belt, result.cardiac)
    )

    def mean(x: np.ndarray, times: np.ndarray) -> np.ndarray:
        if not len(times):
            return np.full(len(t), np.nan)
        rows = stack_beats(x, result.fs, times, np.full(len(times), length), len(t))
        return stats.trim_mean(rows - rows.mean(axis=1, keepdims=True), TRIMMED)

    moved = starts + length * np.random.default_rng(0).random(len(starts))
    for ax, times, model, title in (
        (real, starts, mean(cardiac, starts), f"At the times of {len(starts):,} beats"),
        (shifted, moved, None, "With each time shifted"),
    ):
        halves = np.array([mean(belt, times[half::2]) for half in (0, 1)])
        plot_average_beat(ax, t, halves, model, title)
    real.set_ylabel(f"Belt, band-passed ({result.unit})", parse_math=False)
    shifted.sharey(real)
    real.autoscale()


def draw_breath_phase(result: StrokeVolume, ax: Any) -> None:
    plot_breath_phase(ax, result.trusted, by_breath_phase(result), result.unit)


def draw_modes(modes: ModeSample, ax: Any) -> None:
    t = modes.start + np.arange(modes.imfs.shape[1]) / modes.fs
    stack(ax, t, modes.imfs, [str(k + 1) for k in range(len(modes.imfs))], chosen=modes.chosen)
    ax.set_xlabel("Time (s)")
