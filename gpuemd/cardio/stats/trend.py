"""Stroke volume over time, as finely as the belt allows."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.signals.cycles import LONGEST_BEAT
from gpuemd.cardio.stats.smoothing import smooth_spans
from gpuemd.cardio.stats.tables import numbered, one_recording
from gpuemd.cardio.stats.weighting import (
    MEANS,
    has_errors,
    mean_and_error,
    running_sums,
    weighted_beats,
    with_own_errors,
)
from gpuemd.confidence import Z95
from gpuemd.validate import number

PRECISION = 0.15
TREND = (*MEANS, "relative", "posture")
LONGEST_GAP = 5.0  # seconds without a measured beat that a span may bridge
# Seconds, at PRECISION. A wave that needs longer is so faint that it may be movement, seen by
# both the ECG and the belt. A finer precision may take longer, in proportion.
LONGEST_SPAN = 180.0
NEAR = 64  # beats within which most spans end, so that the search seldom looks further
# A span whose mean lies under both of these has no heartbeat.
PRESENT_BY_ERRORS = 3.0
PRESENT_OF_TYPICAL = 0.3
MOST_SHARED = 0.5  # of the precision: the room that spans leave for the error which they share
MOST_ATTEMPTS = 100


def trend(result: Any, precision: float = PRECISION) -> pd.DataFrame:
    """Cut a record into the shortest spans whose mean is known to a given precision.

    Weak beats count, each as far as its own error warrants, so a faint belt gives longer spans
    and a clear one gives single beats. A span never bridges a gap of over 5 s, a turn, or a
    change of the beat's shape. Its own beats reach the precision. Its mean is then drawn a little
    toward its neighbours', unless it stands out from them. So the trend hides changes that are
    shorter than a few spans: see `event_response` for those.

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
        times between turns, which share no scale. The intervals hold the error of the scale that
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
    every = one_recording(result, "the trend")
    beats = weighted_beats(result)
    if not has_errors(beats):
        beats = with_own_errors(beats)
    spans = None if beats.empty else _spans(beats, precision)
    if spans is None:
        return pd.DataFrame(columns=list(TREND), dtype=float).astype({"beats": int})

    scale = _scale_errors(beats)
    error = np.sqrt(spans.error**2 + scale.own[spans.first] ** 2 + scale.shared**2)
    rate = _heart_rate(every, spans.start, spans.end)
    return pd.DataFrame(
        {
            "time": spans.start,
            "duration": spans.end - spans.start,
            "beats": spans.stop - spans.first,
            "stroke_volume": spans.mean,
            "uncertainty": error,
            "low": spans.mean - Z95 * error,
            "high": spans.mean + Z95 * error,
            "heart_rate": rate,
            "cardiac_output": spans.mean * rate,
            "relative": spans.mean / spans.typical,
            "posture": numbered(beats, "posture")[spans.first].astype(float),
        }
    )


@dataclass(frozen=True, eq=False)
class Spans:
    first: np.ndarray  # each one's first beat
    stop: np.ndarray  # the beat after its last
    start: np.ndarray  # seconds
    end: np.ndarray
    mean: np.ndarray
    error: np.ndarray  # without those of the scale

    @property
    def typical(self) -> float:
        """The median of the means, over time."""
        order = np.argsort(self.mean)
        elapsed = np.cumsum((self.end - self.start)[order] + 1e-9)
        return float(self.mean[order][np.searchsorted(elapsed, elapsed[-1] / 2)])


@dataclass(frozen=True, eq=False)
class ScaleErrors:
    own: np.ndarray  # of each beat's segment, against the record's scale
    shared: float  # of the record's scale


def _spans(beats: pd.DataFrame, precision: float) -> Spans | None:
    """None where no span reaches the precision."""
    sums = running_sums(beats)
    edges = _unbroken_runs(beats)
    time = beats.time.to_numpy(float)
    ends = _ends(beats)
    scale = _scale_errors(beats)
    longest = LONGEST_SPAN * max(1, PRECISION / precision) ** 2

    # The typical size comes from the spans, and the spans from it. A smaller one only tightens
    # them, so this ends, and with every interval inside the limit.
    typical = abs(float(mean_and_error(sums[:, -1])[0]))
    for attempt in range(MOST_ATTEMPTS):
        largest_error = precision * typical / Z95
        # Room for the shared error lengthens the spans, and the longest with them.
        room = 1 - min(scale.shared / (largest_error or 1), MOST_SHARED) ** 2
        first, stop = _cut(sums, edges, time, scale.own, largest_error * room**0.5, longest / room)
        mean, error = mean_and_error(sums[:, stop] - sums[:, first])
        present = mean > np.minimum(PRESENT_BY_ERRORS * error, PRESENT_OF_TYPICAL * typical)
        if not present.any():
            return None
        first = first[present]
        stop = stop[present]
        spans = Spans(first, stop, time[first], ends[stop - 1], mean[present], error[present])
        if beats.scatter.any():  # without a fit's errors, scatter cannot be told from noise
            spans = _smoothed(spans, edges, typical)
        if attempt and spans.typical >= typical:
            break
        typical = spans.typical
    return spans


def _smoothed(spans: Spans, edges: np.ndarray, typical: float) -> Spans:
    breaks = np.isin(spans.first, edges) | (spans.first != np.roll(spans.stop, 1))
    middle = spans.start + (spans.end - spans.start) / 2
    mean, error = smooth_spans(spans.mean / typical, spans.error / typical, middle, breaks)
    return replace(spans, mean=typical * mean, error=typical * error)


def _ends(beats: pd.DataFrame) -> np.ndarray:
    time = beats.time.to_numpy(float)
    usual = np.median(np.diff(time)) if len(time) > 1 else 0.0
    return time + (beats.duration.fillna(usual).to_numpy(float) if "duration" in beats else usual)


def _unbroken_runs(beats: pd.DataFrame) -> np.ndarray:
    """The bounds of the runs of beats that a span may cover."""
    breaks = beats.time.to_numpy()[1:] - _ends(beats)[:-1] > LONGEST_GAP
    for column in ("segment", "posture"):
        breaks |= np.diff(numbered(beats, column)) != 0
    return np.r_[0, np.flatnonzero(breaks) + 1, len(beats)]


def _scale_errors(beats: pd.DataFrame) -> ScaleErrors:
    """The record's scale is the mean of its segments', each with its share of the beats."""
    segments = beats.scale_error.fillna(0).groupby(numbered(beats, "segment"))
    variance = segments.transform("median").to_numpy() ** 2
    share = segments.transform("size").to_numpy() / len(beats)
    shared = float(np.mean(share * variance))
    return ScaleErrors(np.sqrt(np.maximum(0, variance * (1 - 2 * share) + shared)), shared**0.5)


def _cut(
    sums: np.ndarray,
    edges: np.ndarray,
    time: np.ndarray,
    scale_errors: np.ndarray,
    limit: float,
    longest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each span's first beat, and the one after its last. A run's remainder joins its last."""
    spans: list[list[int]] = []
    alone = np.hypot(mean_and_error(np.diff(sums))[1], scale_errors) <= limit
    furthest = np.searchsorted(time, time + longest)

    def precise(first: int, lasts: np.ndarray) -> np.ndarray:
        errors = mean_and_error(sums[:, lasts] - sums[:, first, None])[1]
        return np.hypot(errors, scale_errors[first]) <= limit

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


def _heart_rate(beats: pd.DataFrame, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """From every beat between the times, whether or not its size could be measured."""
    if "duration" not in beats:
        return np.full(len(starts), np.nan)
    real = beats[beats.duration <= LONGEST_BEAT]
    first, last = np.searchsorted(real.time, [starts, stops - 1e-6])
    elapsed = np.r_[0, np.cumsum(real.duration)]
    with np.errstate(invalid="ignore"):
        return 60 * (last - first) / (elapsed[last] - elapsed[first])
