"""The beats around events, and their mean course, with overlapping responses parted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gpuemd.cardio.stats.tables import numbered

MOST_BLOCKS = 40  # of events, left out in turn; more would hardly sharpen the errors
MOST_INFLATION = 8.0  # of a step's variance, that parting it from other events' steps may cost


@dataclass(frozen=True, eq=False)
class Epochs:
    """Values by beat, and each pair of an event and a beat around it."""

    # By beat. A value and its error are over the `level` of the beat's posture.
    level: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    error: np.ndarray
    chain: np.ndarray  # beats share a level where their events' times overlap, in one posture
    block: np.ndarray  # what the jackknife leaves out together
    # By pair.
    event: np.ndarray
    beat: np.ndarray
    step: np.ndarray  # counted from the first one before the event

    event_count: int
    steps_before: int
    steps_after: int

    @property
    def step_count(self) -> int:
        return self.steps_before + self.steps_after

    @property
    def overlap(self) -> bool:
        """Whether some beat lies near two events."""
        return bool(np.bincount(self.beat).max(initial=0) > 1)


@dataclass(frozen=True, eq=False)
class Course:
    """For each step."""

    ratio: np.ndarray  # to the time before the event
    fit_error: np.ndarray
    events: np.ndarray  # those with a beat in the step, and one before


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Of the response in each step after an event, with each chain's own level fitted out."""

    design: sparse.csr_array  # (beat, step)
    matrix: np.ndarray
    moments: np.ndarray


def find_epochs(
    beats: pd.DataFrame, every: pd.DataFrame, times: np.ndarray, edges: np.ndarray
) -> Epochs:
    """`beats` are as from `weighted_beats`, and `every` beat tells each event's posture.

    `times` are the events, and `edges` those of the steps, in seconds from an event.
    """
    time = beats.time.to_numpy(float)
    posture = numbered(beats, "posture")
    first = np.searchsorted(time, times + edges[0])
    stop = np.searchsorted(time, times + edges[-1])
    event = np.repeat(np.arange(len(times)), stop - first)
    beat = np.arange(len(event)) + (stop - np.cumsum(stop - first))[event]
    event_posture = numbered(every, "posture")[np.searchsorted(every.time, times)]
    same_posture = posture[beat] == event_posture[event]
    event = event[same_posture]
    beat = beat[same_posture]
    step = np.searchsorted(edges, time[beat] - times[event], side="right") - 1

    size = beats["size"].to_numpy(float)
    weight = beats.weight.to_numpy(float)
    level = np.bincount(posture, weight * size)[posture] / np.bincount(posture, weight)[posture]
    weight = weight * level.clip(0) ** 2
    level = np.where(level > 0, level, np.inf)

    latest_event = (np.searchsorted(times + edges[0], time, side="right") - 1).clip(0)
    chain_of_event = np.cumsum(np.diff(times, prepend=times[0]) >= np.ptp(edges))
    chain_and_posture = chain_of_event[latest_event] * (posture.max(initial=0) + 1) + posture
    steps_before = int(np.searchsorted(edges, 0))
    return Epochs(
        level=level,
        value=size / level,
        weight=weight,
        error=beats.error.fillna(0).to_numpy(float) / level,
        chain=np.unique(chain_and_posture, return_inverse=True)[1],
        block=latest_event * min(MOST_BLOCKS, len(times)) // len(times),
        event=event,
        beat=beat,
        step=step.clip(0, len(edges) - 2),
        event_count=len(times),
        steps_before=steps_before,
        steps_after=len(edges) - 1 - steps_before,
    )


def separable_steps(epochs: Epochs) -> int:
    """The most steps after an event that can be told from those of its neighbours."""
    if not epochs.overlap:
        return epochs.steps_after
    equations = _normal_equations(epochs, epochs.weight, epochs.steps_after)
    weight_alone = equations.design.T @ epochs.weight
    for count in range(epochs.steps_after, 1, -1):
        seen = np.flatnonzero(weight_alone[:count])
        scale = np.sqrt(np.outer(weight_alone[seen], weight_alone[seen]))
        correlation = equations.matrix[np.ix_(seen, seen)] / scale
        inflation = np.linalg.inv(correlation + 1e-9 * np.eye(len(seen))).diagonal()
        if inflation.max(initial=0) < MOST_INFLATION:
            return count
    return 1


def mean_course(epochs: Epochs, lasting: int, left_out: int | None = None) -> Course:
    """Each response is taken to be over after `lasting` steps. One block may be `left_out`."""
    weight = epochs.weight * (epochs.block != left_out)
    value = epochs.value[epochs.beat]
    if epochs.overlap:
        value = value - _others_responses(epochs, weight, lasting)

    def by_event_and_step(terms: np.ndarray) -> np.ndarray:
        cell = epochs.event * epochs.step_count + epochs.step
        sums = np.bincount(cell, terms, epochs.event_count * epochs.step_count)
        return sums.reshape(epochs.event_count, epochs.step_count).astype(float)

    def before(sums: np.ndarray) -> np.ndarray:
        return sums[:, : epochs.steps_before].sum(axis=1, keepdims=True)

    weights = by_event_and_step(weight[epochs.beat])
    totals = by_event_and_step(weight[epochs.beat] * value)
    variances = by_event_and_step((weight * epochs.error)[epochs.beat] ** 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Each event is held against its own time before, and counts as far as both are known
        # (Mantel and Haenszel 1959).
        step_factor = np.nan_to_num(before(weights) / (weights + before(weights)))
        before_factor = np.nan_to_num(weights / (weights + before(weights)))
        baseline = (before_factor * before(totals)).sum(axis=0)
        ratio = np.where(baseline > 0, (step_factor * totals).sum(axis=0) / baseline, np.nan)

        before_pull = before_factor * ratio
        variance = step_factor**2 * variances + before_pull**2 * before(variances)
        is_in_baseline = np.arange(epochs.step_count) < epochs.steps_before
        variance -= np.where(is_in_baseline, 2 * step_factor * before_pull * variances, 0)
        fit_error = np.sqrt(variance.sum(axis=0).clip(0)) / baseline
    return Course(ratio, fit_error, (weights * before(weights) > 0).sum(axis=0))


def _others_responses(epochs: Epochs, weight: np.ndarray, lasting: int) -> np.ndarray:
    """For each pair, what the other events add to its beat, by least squares."""
    equations = _normal_equations(epochs, weight, lasting)
    response = np.linalg.lstsq(equations.matrix, equations.moments)[0]
    by_step = np.pad(response, (epochs.steps_before, epochs.steps_after - lasting))
    return (equations.design @ response)[epochs.beat] - by_step[epochs.step]


def _normal_equations(epochs: Epochs, weight: np.ndarray, lasting: int) -> NormalEquations:
    count = len(weight)
    step = epochs.step - epochs.steps_before
    inside = (step >= 0) & (step < lasting)
    ones = np.ones(inside.sum())
    design = sparse.csr_array((ones, (epochs.beat[inside], step[inside])), (count, lasting))
    weight = weight * (np.bincount(epochs.beat, minlength=count) > 0)

    columns = sparse.csr_array(sparse.hstack([design, epochs.value[:, None]]))
    products = (columns.T @ (columns * weight[:, None])).toarray()
    shape = epochs.chain.max(initial=0) + 1, count
    chains = sparse.csr_array((weight, (epochs.chain, np.arange(count))), shape)
    chain_sums = (chains @ columns).toarray()
    products -= chain_sums.T / (chains.sum(axis=1) + 1e-300) @ chain_sums
    return NormalEquations(design, products[:-1, :-1], products[:-1, -1])
