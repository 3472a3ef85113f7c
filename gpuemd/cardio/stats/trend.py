"""Stroke volume over time, as finely as the belt allows."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.signals.cycles import LONGEST_BEAT
from gpuemd.cardio.stats.smoothing import lean_on_neighbours
from gpuemd.cardio.stats.tables import numbered, one_recording
from gpuemd.cardio.stats.weighting import (
    MEANS,
    Z95,
    has_errors,
    mean_and_error,
    running_sums,
    weighted_beats,
    with_own_errors,
)
from gpuemd.validate import number

PRECISION = 0.15
TREND = (*MEANS, "relative", "posture")
LONGEST_GAP = 5.0  # seconds without a measured beat that a span may bridge
# Seconds, at PRECISION. A wave that needs longer is so faint that it may be movement, seen by
# both the ECG and the belt. A finer precision may take longer, in proportion.
LONGEST_SPAN = 180.0
NEAR = 64  # beats within which most spans end, so that the search seldom looks further
ABSENT = (3.0, 0.3)  # a span under both, in standard errors and of the typical size, has no heart


def trend(result: Any, precision: float = PRECISION) -> pd.DataFrame:
    """Cut a record into the shortest spans whose mean is known to a given precision.

    Weak beats count, each as far as its own error warrants, so a faint belt gives longer spans
    and a clear one gives single beats. A span never bridges a gap of over 5 s, a turn, or a
    change of the beat's shape. Its own beats reach the precision. It then leans a little on its
    neighbours, unless it stands out from them. So the trend hides changes that are shorter than a
    few spans: see `event_response` for those.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of one recording's beats
    precision : float
        The most that a 95% interval may reach on each side, as a share of the typical size.

    Returns
    -------
    pandas.DataFrame
        The columns of `average`, and ``relative``: the size over the record's typical size, which
        is its median over time. It is empty where there is no heartbeat. ``posture`` numbers the
        spells between turns, which share no scale. The intervals hold the error of the scale that
        all spans share. It cancels in ``relative``, so where it is over half of `precision` it
        widens the intervals and no longer lengthens the spans.

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate(ratio=0.02, noise=0.005, changes=[(40, 80, 0.6)])
    >>> spans = gpuemd.trend(gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times))
    >>> bool(spans.relative[spans.time.between(45, 65)].max() < 0.8)
    True
    """
    if not 0 < number("precision", precision) < 1:
        raise ValueError(f"precision is a share between 0 and 1, such as 0.15, not {precision:g}.")
    every, beats = one_recording(result, "the trend"), weighted_beats(result)
    beats = beats if has_errors(beats) else with_own_errors(beats)
    empty = pd.DataFrame(columns=list(TREND), dtype=float).astype({"beats": int})
    if beats.empty:
        return empty
    sums, edges = running_sums(beats), _stretches(beats)
    time, end = beats.time.to_numpy(float), _ends(beats)
    longest = LONGEST_SPAN * max(1, PRECISION / precision) ** 2
    differs, shared = _scale_errors(beats)

    # The typical size comes from the spans, and the spans from it. A smaller one only tightens
    # them, so this ends, and with every interval inside the limit.
    typical = abs(float(mean_and_error(sums[:, -1])[0]))
    for attempt in range(100):
        whole = precision * typical / Z95
        # Room for the shared error lengthens the spans, and the longest with them.
        left = 1 - min(shared / (whole or 1), 0.5) ** 2
        first, last = _cut(sums, edges, time, differs, whole * left**0.5, longest / left)
        mean, error = mean_and_error(sums[:, last] - sums[:, first])
        there = mean > np.minimum(ABSENT[0] * error, ABSENT[1] * typical)
        first, last, mean, error = first[there], last[there], mean[there], error[there]
        if not len(mean):
            return empty
        duration = end[last - 1] - time[first]
        if beats.scatter.any():  # without a fit's errors, scatter cannot be told from noise
            breaks = np.isin(first, edges) | (first != np.roll(last, 1))
            middle = time[first] + duration / 2
            mean, error = typical * np.array(
                lean_on_neighbours(mean / typical, error / typical, middle, breaks)
            )
        assumed, typical = typical, _median_over_time(mean, duration)
        if typical >= assumed and attempt:
            break
    error = np.sqrt(error**2 + differs[first] ** 2 + shared**2)
    rate = _heart_rate(every, time[first], end[last - 1])
    reach = Z95 * error
    columns = (time[first], duration, last - first, mean, error, mean - reach, mean + reach)
    more = (rate, mean * rate, mean / typical, numbered(beats, "posture")[first].astype(float))
    return pd.DataFrame(dict(zip(TREND, (*columns, *more), strict=True)))


def _ends(beats: pd.DataFrame) -> np.ndarray:
    time = beats.time.to_numpy(float)
    usual = np.median(np.diff(time)) if len(time) > 1 else 0.0
    return time + (beats.duration.fillna(usual).to_numpy(float) if "duration" in beats else usual)


def _stretches(beats: pd.DataFrame) -> np.ndarray:
    """The bounds of the runs of beats that a span may cover."""
    breaks = beats.time.to_numpy()[1:] - _ends(beats)[:-1] > LONGEST_GAP
    for column in ("segment", "posture"):
        breaks |= np.diff(numbered(beats, column)) != 0
    return np.r_[0, np.flatnonzero(breaks) + 1, len(beats)]


def _scale_errors(beats: pd.DataFrame) -> tuple[np.ndarray, float]:
    """The error of each beat's scale against the record's, and that of the record's own."""
    groups = beats.scale_error.fillna(0).groupby(numbered(beats, "segment"))
    own, share = (
        groups.transform("median").to_numpy(),
        groups.transform("size").to_numpy() / len(beats),
    )
    shared = float(np.mean(share * own**2))
    return np.sqrt(np.maximum(0, own**2 * (1 - 2 * share) + shared)), shared**0.5


def _cut(
    sums: np.ndarray,
    edges: np.ndarray,
    time: np.ndarray,
    differs: np.ndarray,
    limit: float,
    longest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each span's first beat, and the one after its last. A stretch's remainder joins its last."""
    spans: list[list[int]] = []
    alone = np.hypot(mean_and_error(np.diff(sums))[1], differs) <= limit
    furthest = np.searchsorted(time, time + longest)

    def precise(first: int, lasts: np.ndarray) -> np.ndarray:
        errors = mean_and_error(sums[:, lasts] - sums[:, first, None])[1]
        return np.hypot(errors, differs[first]) <= limit

    for first, stop in pairwise(edges):
        while first < stop:
            last = first + 1
            if not alone[first]:
                for reach in (NEAR, len(time)):
                    lasts = np.arange(first + 1, min(stop, furthest[first], first + reach) + 1)
                    if (enough := precise(first, lasts)).any():
                        break
                if enough.any():
                    last = lasts[enough.argmax()]
                elif lasts[-1] < stop:
                    first += len(lasts) // 2 + 1
                    continue
                else:
                    follows = spans and spans[-1][1] == first and first not in edges
                    if follows and precise(spans[-1][0], lasts[-1:]).all():
                        spans[-1][1] = stop
                    break
            spans.append([first, last])
            first = last
    bounds = np.array(spans, int).reshape(-1, 2)
    return bounds[:, 0], bounds[:, 1]


def _median_over_time(values: np.ndarray, durations: np.ndarray) -> float:
    order = np.argsort(values)
    elapsed = np.cumsum(durations[order] + 1e-9)
    return float(values[order][np.searchsorted(elapsed, elapsed[-1] / 2)])


def _heart_rate(beats: pd.DataFrame, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """From every beat between the times, whether or not its size could be measured."""
    if "duration" not in beats:
        return np.full(len(starts), np.nan)
    real = beats[beats.duration <= LONGEST_BEAT]
    first, last = np.searchsorted(real.time, [starts, stops - 1e-6])
    elapsed = np.r_[0, np.cumsum(real.duration)]
    with np.errstate(invalid="ignore"):
        return 60 * (last - first) / (elapsed[last] - elapsed[first])
