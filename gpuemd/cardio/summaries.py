"""What users report: averages, change from a baseline, and variation over the breath."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.engine.validate import positive, whole

MEANS = (
    "time",
    "duration",
    "beats",
    "stroke_volume",
    "uncertainty",
    "low",
    "high",
    "heart_rate",
    "cardiac_output",
)


def beat_table(result: Any, flagged: bool = False) -> pd.DataFrame:
    """The beats of a result or of a table that have a value; the trusted ones, unless `flagged`."""
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "beats", None)
    if not isinstance(table, pd.DataFrame) or not {"time", "stroke_volume"} <= set(table):
        raise ValueError("Expected a stroke-volume result, or a table with time and stroke_volume.")
    if not flagged and "flag" in table:
        table = table[table.flag.fillna("") == ""]
    return table[np.isfinite(table.stroke_volume) & np.isfinite(table.time)].sort_values("time")


def mean_of(beats: pd.DataFrame) -> dict[str, float]:
    """One row of `average`."""
    if beats.empty:
        return dict.fromkeys(MEANS, np.nan) | {"beats": 0}
    mean = float(beats.stroke_volume.mean())
    error = float(np.hypot(*_errors(beats)))
    lengths = beats.get("duration", pd.Series([np.nan]))
    rate = 60 / float(lengths.mean())
    span = beats.time.iloc[-1] + np.nan_to_num(lengths.iloc[-1]) - beats.time.iloc[0]
    row = (
        beats.time.iloc[0],
        span,
        len(beats),
        mean,
        error,
        mean - 1.96 * error,
        mean + 1.96 * error,
        rate,
        mean * rate,
    )
    return dict(zip(MEANS, row, strict=True))


def _errors(beats: pd.DataFrame) -> tuple[float, float]:
    """The standard error of the mean that comes from single beats, and from the shared scale."""
    if "fit_error" in beats and beats.fit_error.notna().all():
        return float(np.linalg.norm(beats.fit_error) / len(beats)), float(beats.scale_error.mean())
    return float(beats.stroke_volume.sem()), 0.0


def _means(groups: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([mean_of(group) for group in groups], columns=list(MEANS))


def between(table: pd.DataFrame, span: Sequence[float]) -> pd.DataFrame:
    """The rows of a table, sorted by time, from `span[0]` up to `span[1]` seconds."""
    if np.shape(span) != (2,) or not span[0] < span[1]:
        raise ValueError(f"An interval must be (start, stop) in seconds, in order, not {span!r}.")
    return table.iloc[slice(*np.searchsorted(table.time.to_numpy(), span))]


def average(
    result: Any,
    *,
    beats: int | None = None,
    seconds: float | None = None,
    intervals: Sequence[Sequence[float]] | None = None,
    flagged: bool = False,
) -> pd.DataFrame:
    """Mean stroke volume over runs of beats, over equal times, or over given intervals.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of beats
    beats : int, optional
        Average each run of this many. A last, shorter run is left out.
    seconds : float, optional
        Average over equal times, counted from zero.
    intervals : sequence of (start, stop), optional
        In seconds. With none of these three, the whole record makes one row.
    flagged : bool
        Use flagged beats too. That is the only way to read a faint heartbeat.

    Returns
    -------
    pandas.DataFrame
        ``time``, ``duration``, the number of ``beats``, ``stroke_volume`` with its ``uncertainty``
        and 95% interval, ``heart_rate``, and ``cardiac_output`` in the result's unit a minute.
        For methods without a beat's uncertainty, it comes from the beats' scatter.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": range(4), "duration": 1, "stroke_volume": [60, 70, 70, 80]})
    >>> gpuemd.average(table, beats=2).cardiac_output.tolist()
    [3900.0, 4500.0]
    """
    if sum(way is not None for way in (beats, seconds, intervals)) > 1:
        raise ValueError("Average in one way only: by beats, seconds or intervals.")
    table = beat_table(result, flagged)
    if beats is not None:
        size = whole("beats", beats, 1, 10**9)
        return _means(table.iloc[i : i + size] for i in range(0, len(table) - size + 1, size))
    if seconds is not None:
        intervals = [
            (k * seconds, (k + 1) * seconds)
            for k in np.unique(table.time // positive("seconds", seconds))
        ]
    if intervals is None:
        return _means([table])
    means = _means(between(table, span) for span in intervals)
    return means.assign(time=[a for a, _ in intervals], duration=[b - a for a, b in intervals])


def change_from_baseline(
    result: Any,
    baseline: Sequence[float],
    intervals: Sequence[Sequence[float]],
    *,
    flagged: bool = False,
) -> pd.DataFrame:
    """The change of mean stroke volume from a baseline, in percent.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of beats
    baseline : (start, stop)
    intervals : sequence of (start, stop)
        All in seconds.
    flagged : bool
        Use flagged beats too.

    Returns
    -------
    pandas.DataFrame
        `average`'s columns, with ``change_percent`` and its standard error,
        ``change_uncertainty``. The scale's own error is taken to cancel.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [79, 81, 59, 61]})
    >>> gpuemd.change_from_baseline(table, (0, 2), [(2, 4)]).change_percent.tolist()
    [-25.0]
    """
    table = beat_table(result, flagged)
    rest = between(table, baseline)
    if rest.empty:
        raise ValueError(f"The baseline {tuple(baseline)} has no trusted beat. Choose another.")
    means, level = average(table, intervals=intervals, flagged=True), rest.stroke_volume.mean()
    ratio = means.stroke_volume / level
    errors = [_errors(part)[0] if len(part := between(table, s)) else np.nan for s in intervals]
    doubt = np.hypot(errors, ratio * _errors(rest)[0]) / level
    return means.assign(change_percent=100 * (ratio - 1), change_uncertainty=100 * doubt)


def by_breath_phase(result: Any, bins: int = 8, *, flagged: bool = False) -> pd.DataFrame:
    """Mean stroke volume against the phase of breathing.

    Parameters
    ----------
    result : StrokeVolume or a table of beats
    bins : int
    flagged : bool
        Use flagged beats too.

    Returns
    -------
    pandas.DataFrame
        A row for each bin: its middle ``breath_phase``, the number of ``beats``,
        ``stroke_volume``, its ``uncertainty``, and ``percent`` of the overall mean.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": 0, "breath_phase": [0.2, 0.7], "stroke_volume": [45, 55]})
    >>> gpuemd.by_breath_phase(table, bins=2).percent.tolist()
    [90.0, 110.0]
    """
    table, bins = _with_phase(result, flagged), whole("bins", bins, 1, 1000)
    means = _means(table[table.breath_phase * bins // 1 == k] for k in range(bins))
    means = means[["beats", "stroke_volume", "uncertainty"]]
    means.insert(0, "breath_phase", (np.arange(bins) + 0.5) / bins)
    return means.assign(percent=100 * means.stroke_volume / table.stroke_volume.mean())


def stroke_volume_variation(result: Any, *, flagged: bool = False) -> float:
    """The swing of stroke volume over a breath, (highest - lowest) / mean, in percent.

    It comes from one sine fitted against breathing phase, because the extremes of single beats
    would mostly measure noise.

    Parameters
    ----------
    result : StrokeVolume or a table of beats
    flagged : bool
        Use flagged beats too.

    Returns
    -------
    float
        NaN with under 12 beats, or where they do not spread over the breath.

    Examples
    --------
    >>> import gpuemd, numpy as np, pandas as pd
    >>> phase = np.arange(20) / 20
    >>> table = pd.DataFrame({"time": phase, "breath_phase": phase})
    >>> table["stroke_volume"] = 70 + 7 * np.cos(2 * np.pi * phase)
    >>> round(gpuemd.stroke_volume_variation(table))
    20
    """
    table = _with_phase(result, flagged)
    angle = 2 * np.pi * table.breath_phase.to_numpy()
    design = np.c_[np.ones(len(angle)), np.cos(angle), np.sin(angle)]
    if len(table) < 12 or np.linalg.cond(design) > 10:
        return float("nan")
    mean, cosine, sine = np.linalg.lstsq(design, table.stroke_volume.to_numpy())[0]
    return float(200 * np.hypot(cosine, sine) / mean)


def steadiest(result: Any, count: int, seconds: float, origin: float = 0.0) -> pd.DataFrame:
    """In each sequence of `seconds`, the mean of the `count` consecutive beats that vary least."""
    table = beat_table(result, flagged=True)
    runs = []
    for _, sequence in table.groupby((table.time - origin) // seconds):
        spread = sequence.stroke_volume.where(sequence.flag == "").rolling(count).std().to_numpy()
        if np.isfinite(spread).any():
            last = int(np.nanargmin(spread))
            runs.append(sequence.iloc[last + 1 - count : last + 1])
    return _means(runs)


def _with_phase(result: Any, flagged: bool) -> pd.DataFrame:
    table = beat_table(result, flagged)
    if "breath_phase" not in table:
        raise ValueError("These beats have no breath_phase. Use a result of stroke_volume.")
    return table.dropna(subset="breath_phase")
