"""The mean course of stroke volume around events."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.signals.samples import series
from gpuemd.cardio.stats.comparable import Comparable, comparable_beats
from gpuemd.cardio.stats.epochs import Epochs, find_epochs, mean_course, separable_steps
from gpuemd.cardio.stats.intervals import LARGEST_ERROR, PARTS, PREFIXES, Change, as_change
from gpuemd.cardio.stats.lungs import LUNG_ERRORS
from gpuemd.cardio.stats.reference import REFERENCE, REFERENCE_CHANGE, reference_beats
from gpuemd.cardio.stats.tables import one_recording
from gpuemd.cardio.stats.waves import (
    CHANGED_SHAPE,
    UNKNOWN_SHAPE,
    ShapeChange,
    lost_to_delay,
    mean_wave,
    shape_change,
)
from gpuemd.cardio.stats.weighting import interval_beats, weighted_beats
from gpuemd.confidence import UPPER_QUANTILE, Z95
from gpuemd.validate import positive

RESPONSE = ("time", *(prefix + part for prefix in PREFIXES for part in PARTS), "events")
MOST_STEPS = 500
MOST_PAIRS = 2e7  # of an event and a beat or a step, which is about a gigabyte
NOTES = {
    "no beats": "No event has a beat with a usable size both here and before it.",
    "too faint": "These beats are too faint, or too few, to measure a change. Take a longer step.",
    "one event": "One event gives no interval.",
}


@dataclass(frozen=True, eq=False)
class StepWaves:
    """What the mean wave of each step says, beside that of the time before the events."""

    shapes: list[ShapeChange]
    # What each step's size, and the baseline's, lose to their delays, over the baseline's size.
    lost: np.ndarray
    lost_before: float = 0.0


def event_response(
    result: Any,
    times: Any,
    before: float = 10,
    after: float = 30,
    *,
    step: float = 2.0,
    match_lung_volume: bool = True,
) -> pd.DataFrame:
    """The mean course of stroke volume around events, such as apnoeas or stimuli.

    This is how a faint belt shows a brief change, which the trend hides. Nothing is smoothed.
    Where events come so closely that their responses overlap, these are taken to add up, and are
    parted by regression. Beats beyond a turn of the body do not count for an event.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of one recording's beats
    times : array_like
        The events, in seconds on the result's clock.
    before, after : float
        The seconds that are shown on each side. The time before is the baseline.
    step : float
        The seconds in each row.
    match_lung_volume : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        A row for each step. ``time`` is its middle, in seconds from the event.
        ``change_percent`` is from the time before, with the standard error
        ``change_uncertainty`` and the 95% interval ``change_low`` to ``change_high``. The same
        four follow with ``heart_rate_`` and ``cardiac_output_`` in front. ``events`` counts those
        that have a measured beat in the step. The errors come from how events differ, so a single
        event has none. ``shape_change``, ``note`` and any ``reference_change_percent`` are as for
        `change_from_baseline`. `plot_response` draws it.

    Examples
    --------
    >>> import gpuemd
    >>> tones = [20, 65, 115, 160]
    >>> s = gpuemd.simulate(duration=200, changes=[(t, t + 12, 0.75) for t in tones])
    >>> out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times)
    >>> response = gpuemd.event_response(out, tones)
    >>> bool(-28 < response.change_percent[response.time.between(0, 12)].mean() < -22)
    True
    """
    edges = response_steps(before, after, step)
    every = one_recording(result, "the response")
    times = _events(times, every.time.to_numpy(float), edges)
    record = comparable_beats(weighted_beats(result), match_lung_volume)
    sizes = find_epochs(record.beats, every, times, edges)
    lengths = find_epochs(interval_beats(every), every, times, edges)
    lasting = separable_steps(sizes if len(sizes.beat) else lengths)
    if lasting < sizes.steps_after:
        warnings.warn(
            f"The events come too closely and evenly to part responses of {after:g} s. Each is "
            f"taken to be over after {lasting * step:g} s.",
            stacklevel=2,
        )

    size = mean_course(sizes, lasting)
    length = mean_course(lengths, lasting)
    waves = _step_waves(record, sizes)
    ratio = (size.ratio + waves.lost) / (1 + waves.lost_before)
    rate = 1 / length.ratio
    scatter = _jackknife(sizes, lengths, lasting)
    # All events share these errors, so how they differ cannot show them.
    shared = np.hypot(_lung_error(record, sizes, lasting), [shape.error for shape in waves.shapes])
    size_error = np.fmax(scatter.size, size.fit_error)
    output_error = np.fmax(scatter.output, size.fit_error * rate)
    too_faint = size_error > LARGEST_ERROR
    ratio[too_faint] = np.nan

    changes = (
        _change(ratio, size_error, shared, size.events, scatter.blocks),
        _change(rate, scatter.rate, 0, length.events, scatter.blocks),
        _change(ratio * rate, output_error, shared * rate, size.events, scatter.blocks),
    )
    columns: dict[str, Any] = {"time": edges[:-1] + step / 2}
    for prefix, change in zip(PREFIXES, changes, strict=True):
        columns |= change.columns(prefix)
    columns["events"] = size.events
    columns["shape_change"] = [100 * shape.size for shape in waves.shapes]
    columns["note"] = _notes(ratio, too_faint, size.events, waves.shapes, record.lacks)
    if REFERENCE in every:
        reference = find_epochs(reference_beats(every), every[["time"]], times, edges)
        columns[REFERENCE_CHANGE] = 100 * (mean_course(reference, lasting).ratio - 1)
    return pd.DataFrame(columns)


def response_steps(before: float, after: float, step: float = 2.0) -> np.ndarray:
    """The edges of a response's steps, in seconds from the event."""
    step = positive("step", step)
    early, late = np.ceil(
        np.array([positive("before", before), positive("after", after)]) / step - 1e-9
    )
    if early + late > MOST_STEPS:
        raise ValueError(
            f"before and after make {early + late:,.0f} steps, and the most is {MOST_STEPS}. They "
            "are in seconds: shorten them."
        )
    return step * np.arange(-early, late + 1)


def _events(times: Any, beats: np.ndarray, edges: np.ndarray) -> np.ndarray:
    times = series(np.atleast_1d(times), "times")
    if not len(times) or not np.isfinite(times).all():
        raise ValueError("times must hold at least one event, in seconds, and no missing value.")
    times = np.unique(times)
    first = beats.min(initial=np.inf)
    last = beats.max(initial=-np.inf)
    inside = times[(times > first) & (times < last)]
    if len(inside) < len(times):
        where = (
            f"the beats, which run from {first:,.1f} to {last:,.1f} s" if len(beats) else "any beat"
        )
        text = f"{len(times) - len(inside):,} of {len(times):,} events lie outside {where}."
        if not len(inside):
            raise ValueError(f"{text} Give their times in seconds, on the record's clock.")
        warnings.warn(f"{text} They are left out.", stacklevel=3)
    pairs = np.diff(np.searchsorted(beats, inside[:, None] + edges[[0, -1]])).sum()
    if max(pairs, len(inside) * len(edges)) > MOST_PAIRS:
        raise ValueError("These events overlap too much. Take fewer, or shorten before and after.")
    return inside


@dataclass(frozen=True, eq=False)
class Scatter:
    """For each step, the standard errors that come from how events differ."""

    size: np.ndarray
    rate: np.ndarray
    output: np.ndarray
    blocks: int


def _jackknife(sizes: Epochs, lengths: Epochs, lasting: int) -> Scatter:
    """Neighbouring events are left out together, as they share beats and drift."""
    blocks = np.unique(lengths.block[lengths.beat])

    def without_each(epochs: Epochs) -> np.ndarray:
        courses = [mean_course(epochs, lasting, block).ratio for block in blocks]
        return np.reshape(courses, (len(blocks), epochs.step_count))

    def standard_error(trials: np.ndarray) -> np.ndarray:
        known = np.ma.masked_invalid(trials)
        return np.sqrt((known.count(axis=0) - 1).clip(0) * known.var(axis=0)).filled(np.nan)

    size = without_each(sizes)
    rate = 1 / without_each(lengths)
    return Scatter(
        size=standard_error(size),
        rate=standard_error(rate),
        output=standard_error(size * rate),
        blocks=len(blocks),
    )


def _lung_error(record: Comparable, sizes: Epochs, lasting: int) -> np.ndarray:
    """How far each step moves with the errors of the gain by lung volume."""
    variance = np.zeros(sizes.step_count)
    for name in LUNG_ERRORS:
        if name in record.beats:
            moved = replace(sizes, value=sizes.value + record.beats[name].to_numpy() / sizes.level)
            variance += (mean_course(moved, lasting).ratio - mean_course(sizes, lasting).ratio) ** 2
    return np.sqrt(variance)


def _step_waves(record: Comparable, sizes: Epochs) -> StepWaves:
    shapes = [UNKNOWN_SHAPE] * sizes.step_count
    lost = np.zeros(sizes.step_count)
    weight = sizes.weight
    counted = weight[sizes.beat] > 0
    early = np.unique(sizes.beat[counted & (sizes.step < sizes.steps_before)])
    if record.waves is None or not len(early):
        return StepWaves(shapes, lost)
    baseline = np.average(record.beats["size"].to_numpy()[early], weights=weight[early])
    if not baseline > 0:
        return StepWaves(shapes, lost)

    wave_before = mean_wave(record.waves, early, weight[early])
    for step in np.unique(sizes.step[counted]):
        beats = np.unique(sizes.beat[counted & (sizes.step == step)])
        shapes[step] = shape_change(mean_wave(record.waves, beats, weight[beats]), wave_before)
        lost[step] = lost_to_delay(record.waves, beats, weight[beats]) / baseline
    return StepWaves(shapes, lost, lost_to_delay(record.waves, early, weight[early]) / baseline)


def _change(
    ratio: np.ndarray, error: np.ndarray, shared: Any, events: np.ndarray, blocks: int
) -> Change:
    error = np.where((events > 1) & np.isfinite(ratio), error, np.nan)
    freedom = np.clip(events, 2, max(2, blocks)) - 1
    reach = np.hypot(stats.t.ppf(UPPER_QUANTILE, freedom) * error, Z95 * shared)
    return as_change(ratio, np.hypot(error, shared), reach)


def _notes(
    ratio: np.ndarray,
    too_faint: np.ndarray,
    events: np.ndarray,
    shapes: list[ShapeChange],
    lacks: str,
) -> list[str]:
    changed = np.array([shape.is_noted(tests=len(shapes)) for shape in shapes])
    reasons = {
        NOTES["too faint"]: too_faint,
        NOTES["no beats"]: np.isnan(ratio),
        NOTES["one event"]: events == 1,
        CHANGED_SHAPE: changed,
    }
    return [f"{note} {lacks}".strip() for note in np.select([*reasons.values()], [*reasons], "")]
