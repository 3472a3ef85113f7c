"""Means of beats, over runs, equal times or given intervals."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.tables import beat_table, flags_of, rows_in
from gpuemd.cardio.stats.weighting import MEANS, mean_of, plain_beats, weighted_beats
from gpuemd.validate import positive, whole


def _means(groups: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([mean_of(group) for group in groups], columns=list(MEANS))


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
        Take plain means of all beats. By default, each beat's own, unpooled size counts as far as
        its error warrants. Where a method gives no errors, its trusted beats count alike, and so
        do irregular beats among them.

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
    table = weighted_beats(result, flagged)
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
    means = _means(table.iloc[rows_in(table.time.to_numpy(), [span])] for span in intervals)
    return means.assign(time=[a for a, _ in intervals], duration=[b - a for a, b in intervals])


def steadiest(result: Any, count: int, seconds: float, origin: float = 0.0) -> pd.DataFrame:
    """In each sequence of `seconds`, the mean of the `count` consecutive beats that vary least."""
    table = plain_beats(beat_table(result, flagged=True))
    runs = []
    for _, sequence in table.groupby((table.time - origin) // seconds):
        trusted = flags_of(sequence) == ""
        spread = sequence.stroke_volume.where(trusted).rolling(count).std().to_numpy()
        if np.isfinite(spread).any():
            last = int(np.nanargmin(spread))
            runs.append(sequence.iloc[last + 1 - count : last + 1])
    return _means(runs)
