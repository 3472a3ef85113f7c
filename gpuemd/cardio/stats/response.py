"""The mean course of stroke volume around events."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from gpuemd.cardio.signals.samples import series
from gpuemd.cardio.stats.contrast import PARTS, PREFIXES
from gpuemd.cardio.stats.tables import numbered, one_recording
from gpuemd.cardio.stats.weighting import interval_beats, weighted_beats
from gpuemd.validate import positive

RESPONSE = ("time", *(prefix + part for prefix in PREFIXES for part in PARTS), "events")
MOST_STEPS = 500
MOST_PAIRS = 2e7  # of an event and a beat or a step, which is about a gigabyte
MOST_BLOCKS = 40  # of events, left out in turn; more would hardly sharpen the errors
MOST_INFLATION = 8.0  # of a step's variance, that parting it from other events' steps may cost


@dataclass(frozen=True, eq=False)
class Epochs:
    """Values by beat, over their spell's mean, and each pair of an event and a beat around it."""

    value: np.ndarray
    weight: np.ndarray
    error: np.ndarray
    chain: np.ndarray  # beats share a level where their events' stretches overlap, in one spell
    block: np.ndarray
    event: np.ndarray  # by pair, as are the next two
    beat: np.ndarray
    step: np.ndarray  # counted from the first of the stretch before
    shape: tuple[int, int]  # events, and steps
    zero: int  # the first step after the event


def event_response(
    result: Any, times: Any, before: float = 10, after: float = 30, *, step: float = 2.0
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
        The seconds that are shown on each side. The stretch before is the baseline.
    step : float
        The seconds in each row.

    Returns
    -------
    pandas.DataFrame
        A row for each step. ``time`` is its middle, in seconds from the event.
        ``change_percent`` is from the stretch before, with the standard error
        ``change_uncertainty`` and the 95% interval ``change_low`` to ``change_high``. The same
        four follow with ``heart_rate_`` and ``cardiac_output_`` in front. ``events`` counts those
        that have a measured beat in the step. The errors come from how events differ, so a single
        event has none. `plot_response` draws it.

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
    edges, every = response_steps(before, after, step), one_recording(result, "the response")
    times = _events(times, every.time.to_numpy(float), edges)
    sizes, lengths = (
        _epochs(b, every, times, edges) for b in (weighted_beats(result), interval_beats(every))
    )
    reach = _separable(sizes if len(sizes.beat) else lengths)
    if reach < (edges > 0).sum():
        warnings.warn(
            f"The events come too closely and evenly to part responses of {after:g} s. Each is "
            f"taken to be over after {reach * step:g} s.",
            stacklevel=2,
        )

    def courses(left_out: int) -> np.ndarray:
        size, length = (_course(e, reach, left_out)[0] for e in (sizes, lengths))
        return np.array([size, 1 / length, size / length])

    # The jackknife. Neighbouring events go together, as they share beats and drift.
    blocks = np.unique(lengths.block[lengths.beat])
    mean, (_, fit_error, events) = courses(-1), _course(sizes, reach, -1)
    trials = np.ma.masked_invalid(np.reshape([courses(b) for b in blocks], (-1, *mean.shape)))
    error = np.sqrt((trials.count(axis=0) - 1).clip(0) * trials.var(axis=0)).filled(np.nan)
    error[::2] = np.fmax(error[::2], fit_error * mean[::2] / mean[0])
    counts = np.array([events, _course(lengths, reach, -1)[2], events])
    error[counts < 2] = np.nan
    half = stats.t.ppf(0.975, np.clip(counts, 2, max(2, len(blocks))) - 1) * error
    parts = 100 * np.stack([mean - 1, error, mean - 1 - half, mean - 1 + half], axis=1)
    columns = (edges[:-1] + step / 2, *parts.reshape(-1, len(events)), events)
    return pd.DataFrame(dict(zip(RESPONSE, columns, strict=True)))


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
    first, last = beats.min(initial=np.inf), beats.max(initial=-np.inf)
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


def _epochs(
    beats: pd.DataFrame, every: pd.DataFrame, times: np.ndarray, edges: np.ndarray
) -> Epochs:
    time, posture = beats.time.to_numpy(float), numbered(beats, "posture")
    first, last = np.searchsorted(time, times + edges[[0, -1], None])
    event = np.repeat(np.arange(len(times)), last - first)
    beat = np.arange(len(event)) + (last - np.cumsum(last - first))[event]
    same = posture[beat] == numbered(every, "posture")[np.searchsorted(every.time, times)][event]
    event, beat = event[same], beat[same]
    step = (np.searchsorted(edges, time[beat] - times[event], side="right") - 1).clip(
        0, len(edges) - 2
    )

    size, weight = beats["size"].to_numpy(float), beats.weight.to_numpy(float)
    level = np.bincount(posture, weight * size)[posture] / np.bincount(posture, weight)[posture]
    level = np.where(level > 0, level, np.inf)
    latest = (np.searchsorted(times + edges[0], time, side="right") - 1).clip(0)
    chains = np.cumsum(np.diff(times, prepend=times[0]) >= np.ptp(edges))
    return Epochs(
        size / level,
        weight * np.where(np.isfinite(level), level, 0) ** 2,
        beats.error.fillna(0).to_numpy(float) / level,
        np.unique(chains[latest] * (posture.max(initial=0) + 1) + posture, return_inverse=True)[1],
        latest * min(MOST_BLOCKS, len(times)) // len(times),
        event,
        beat,
        step,
        (len(times), len(edges) - 1),
        int(np.searchsorted(edges, 0)),
    )


def _regression(e: Epochs, weight: np.ndarray, reach: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """The design for `reach` steps after events, and its normal equations less chains' levels."""
    own = (e.step >= e.zero) & (e.step < e.zero + reach)
    size = len(weight)
    design = sparse.csr_array(
        (np.ones(own.sum()), (e.beat[own], e.step[own] - e.zero)), (size, reach)
    )
    weight = weight * (np.bincount(e.beat, minlength=size) > 0)
    rows = sparse.csr_array(sparse.hstack([design, e.value[:, None]]))
    chains = sparse.csr_array(
        (weight, (e.chain, np.arange(size))), (e.chain.max(initial=0) + 1, size)
    )
    sums = (chains @ rows).toarray()
    products = (rows.T @ (rows * weight[:, None])).toarray()
    products -= sums.T / (chains.sum(axis=1) + 1e-300) @ sums
    return design, products[:-1, :-1], products[:-1, -1]


def _separable(e: Epochs) -> int:
    """The most steps after an event that can be told from those of its neighbours."""
    reach = e.shape[1] - e.zero
    if np.bincount(e.beat).max(initial=0) < 2:
        return reach
    design, normal, _ = _regression(e, e.weight, reach)
    alone = design.T @ e.weight
    for count in range(reach, 1, -1):
        seen = np.flatnonzero(alone[:count])
        scaled = normal[np.ix_(seen, seen)] / np.sqrt(np.outer(alone[seen], alone[seen]))
        if (
            np.linalg.inv(scaled + 1e-9 * np.eye(len(seen))).diagonal().max(initial=0)
            < MOST_INFLATION
        ):
            return count
    return 1


def _course(e: Epochs, reach: int, left_out: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step: its ratio to the stretch before, the fit's error of that, and its events."""
    weight, value = e.weight * (e.block != left_out), e.value[e.beat]
    if np.bincount(e.beat).max(initial=0) > 1:
        design, normal, moments = _regression(e, weight, reach)
        response = np.linalg.lstsq(normal, moments)[0]
        own = np.pad(response, (e.zero, e.shape[1] - e.zero - reach))[e.step]
        value = value - (design @ response)[e.beat] + own  # less the other events' responses
    w, cell = weight[e.beat], e.event * e.shape[1] + e.step
    sums = np.array(
        [
            np.bincount(cell, v, np.prod(e.shape))
            for v in (w, w * value, (w * e.error[e.beat]) ** 2)
        ],
        float,
    ).reshape(3, *e.shape)
    (n, total, noise), (n0, total0, noise0) = sums, sums[..., : e.zero].sum(axis=2, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Each event is held against its own stretch before, and counts as far as both are known.
        a, b = (np.nan_to_num(v / (n + n0)) for v in (n0, n))
        level = (b * total0).sum(axis=0)
        ratio = np.where(level > 0, (a * total).sum(axis=0) / level, np.nan)
        base = b * ratio
        shared = np.where(np.arange(e.shape[1]) < e.zero, 2 * a * base * noise, 0)
        error = np.sqrt((a**2 * noise + base**2 * noise0 - shared).sum(axis=0).clip(0)) / level
    return ratio, error, (n * n0 > 0).sum(axis=0)
