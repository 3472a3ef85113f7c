"""A first look at the whole record: where the body moves and turns, and where windows meet."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from gpuemd.cardio.belt.corrections import Spans, overlaps
from gpuemd.cardio.belt.inputs import Inputs, Signal
from gpuemd.cardio.belt.windows import LENGTHS, MARGIN, Window, plan_windows
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.signals.filters import band_pass
from gpuemd.cardio.signals.samples import bridge, find_gaps
from gpuemd.cardio.signals.sensor import through_sensor
from gpuemd.cardio.signals.turns import RATE, find_movements, find_walking, position_turns

SHORTEST_WINDOW = 20.0  # seconds; turns that are closer are one, and a window is never shorter
READ_AT_ONCE = 1800.0  # seconds


@dataclass(frozen=True)
class Plan:
    """In seconds from the first sample. Windows lie between the `edges`."""

    edges: list[float]
    movements: list[float]
    turns: list[float]
    walking: list[list[float]]  # (start, stop), from an accelerometer
    excluded: Spans = ()
    not_turns: tuple[float, ...] = ()

    @property
    def windows(self) -> list[Window]:
        return [Window(start, stop) for start, stop in pairwise(self.edges)]

    def movement_at(self, time: float) -> bool:
        return any(abs(time - moment) < MARGIN for moment in self.movements)


def plan_record(inputs: Inputs, settings: StrokeVolumeSettings) -> Plan:
    # Excluded times still show whether the body turned. As gaps, each might pass for a turn.
    belt = _coarse(inputs.uncut_belt or inputs.belt, smooth=True)
    volume = through_sensor(bridge(belt), RATE, settings.sensor, undo=True)
    found = find_movements(np.where(np.isfinite(belt), volume, np.nan))
    turns = _apart(found.turns, [], inputs.duration)
    if inputs.position is not None:
        told = position_turns(_coarse(inputs.position, smooth=False), inputs.in_degrees)
        # The belt's movement times a turn better than a position's sensor, which may lag.
        nearest = [min(found.times, key=lambda t: abs(t - at), default=np.inf) for at in told]
        told = np.where(np.abs(told - nearest) < MARGIN, nearest, told)
        turns = _apart(told, turns, inputs.duration)
    corrections = inputs.corrections
    stated = [time for time in corrections.turns if 0 < time < inputs.duration]
    turns = sorted({*stated, *unopposed(turns, [*stated, *corrections.not_turns])})
    if settings.method == "adaptive":
        t = np.arange(len(belt)) / RATE
        shake = np.where(overlaps(t, t + 1 / RATE, corrections.excluded), 0, found.shake)
        edges = _edges(shake, _apart(np.array(turns), [], inputs.duration), inputs.duration)
    else:
        edges = [0.0, *(window.stop for window in plan_windows(inputs.duration, settings.method))]
    axes = [_coarse(axis, smooth=True) for axis in inputs.axes]
    axes = [axis[: min(map(len, axes))] for axis in axes]
    walking = (
        find_walking(np.array(axes), inputs.gravity).tolist()
        if axes and len(axes[0]) > RATE
        else []
    )
    movements = found.times.tolist()
    return Plan(edges, movements, turns, walking, corrections.excluded, corrections.not_turns)


def unopposed(turns: Iterable[float], stated: Sequence[float]) -> list[float]:
    """The turns that were found, but for those near a time that the user has ruled on."""
    return [t for t in turns if all(abs(t - other) >= SHORTEST_WINDOW for other in stated)]


def _edges(shake: np.ndarray, turns: list[float], duration: float) -> list[float]:
    """The turns, and each moment that is the least quiet for some minutes around.

    So the belt sets the edges, and not the clock: they stay put when a record starts elsewhere.
    """
    longest = LENGTHS["adaptive"]
    reach = longest / 4
    peaks = ndimage.maximum_filter1d(shake, 2 * int(reach * RATE) + 1) == shake
    edges = _apart(np.flatnonzero(peaks & (shake > 0)) / RATE, turns, duration, reach)
    evenly = (
        np.linspace(start, stop, int(np.ceil((stop - start) / longest)) + 1)[1:]
        for start, stop in pairwise([0.0, *edges, duration])
    )
    return [0.0, *np.concatenate(list(evenly)).tolist()]


def _apart(
    times: np.ndarray, taken: list[float], duration: float, least: float = SHORTEST_WINDOW
) -> list[float]:
    """`taken`, and those of `times` that keep their distance from it, each other and the ends."""
    kept = [0.0, duration, *taken]
    for time in times.tolist():
        if min(abs(time - other) for other in kept) >= least:
            kept.append(time)
    return sorted(kept[2:])


def _coarse(signal: Signal, smooth: bool) -> np.ndarray:
    """The signal at RATE, read a piece at a time. A belt is smoothed, and a code must not be."""
    fs = signal.fs
    pieces = []
    t = np.arange(int(signal.size / fs * RATE)) / RATE
    for times in np.split(t, range(int(READ_AT_ONCE * RATE), len(t), int(READ_AT_ONCE * RATE))):
        if not len(times):
            return times
        part = Window(times[0], times[-1]).samples(fs)
        x = signal[part]
        at = times * fs - part.start
        before = (at + 1e-6).astype(int).clip(0, len(x) - 1)
        if smooth:
            gaps = find_gaps(x, fs)
            x = band_pass(bridge(np.where(gaps, np.nan, x)), fs, None, 0.4 * RATE)
            pieces.append(np.where(gaps[before], np.nan, np.interp(at, np.arange(len(x)), x)))
        else:
            pieces.append(x[before])
    return np.concatenate(pieces)
