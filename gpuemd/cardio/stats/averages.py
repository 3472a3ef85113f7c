"""Means of beats, over runs, equal times or given intervals."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.engine.validate import positive, whole

Z95 = 1.96  # standard errors on each side of a 95% interval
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


def beat_table(result: Any, flagged: bool = False, unmeasured: bool = False) -> pd.DataFrame:
    """The trusted beats of a result or of a table, by time, and those that the options add."""
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "beats", None)
    if not isinstance(table, pd.DataFrame) or not {"time", "stroke_volume"} <= set(table):
        raise ValueError("Expected a stroke-volume result, or a table with time and stroke_volume.")
    if not flagged and "flag" in table:
        table = table[table.flag.fillna("") == ""]
    kept = np.isfinite(table.time) & (np.isfinite(table.stroke_volume) | unmeasured)
    return table[kept].sort_values("time", kind="stable", ignore_index=True)


def counted_beats(result: Any, flagged: bool = False) -> pd.DataFrame:
    """The beats of a plain mean: the trusted ones, and the irregular ones that lie beside them.

    An early beat is small, so leaving it out would overstate the cardiac output.
    """
    table = beat_table(result, flagged=True, unmeasured=True)
    if not flagged and "flag" in table:
        flag = table.flag.fillna("")
        trusted = (flag == "").astype(float).where(flag != "irregular beat")
        runs = trusted.groupby(table["recording"] if "recording" in table else np.zeros(len(table)))
        table = table[(runs.ffill() == 1) | (runs.bfill() == 1)]
    return table[np.isfinite(table.stroke_volume)]


def mean_of(beats: pd.DataFrame) -> dict[str, float]:
    """One row of `average`."""
    if beats.empty:
        return dict.fromkeys(MEANS, np.nan) | {"beats": 0}
    mean = float(beats.stroke_volume.mean())
    error = float(np.hypot(*errors_of_mean(beats)))
    lengths = beats.get("duration", pd.Series([np.nan]))
    rate = 60 / float(lengths.mean())
    span = beats.time.iloc[-1] + np.nan_to_num(lengths.iloc[-1]) - beats.time.iloc[0]
    row = (
        beats.time.iloc[0],
        span,
        len(beats),
        mean,
        error,
        mean - Z95 * error,
        mean + Z95 * error,
        rate,
        mean * rate,
    )
    return dict(zip(MEANS, row, strict=True))


def errors_of_mean(beats: pd.DataFrame) -> tuple[float, float]:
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
        Use flagged beats too. Irregular beats among trusted ones always count. For a faint
        heartbeat, `trend` does better.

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
    table = counted_beats(result, flagged)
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
