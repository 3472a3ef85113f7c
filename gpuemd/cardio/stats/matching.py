"""Pairing two methods' beats."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.averages import average
from gpuemd.cardio.stats.tables import beat_table
from gpuemd.validate import number


def match_beats(
    test: Any,
    reference: Any,
    *,
    tolerance: float | None = None,
    intervals: Sequence[Sequence[float]] | None = None,
    flagged: bool = False,
) -> pd.DataFrame:
    """Pair two methods' beats by time, or their means over the same intervals.

    Parameters
    ----------
    test, reference : StrokeVolume, PulseContour or a table with ``time`` and ``stroke_volume``
    tolerance : float, optional
        The most seconds between two beats of a pair. The default is 0.4 of a typical interval.
        Each beat is used once, with the beat that is nearest to it.
    intervals : sequence of (start, stop), optional
        Pair the means over these seconds instead.
    flagged : bool
        Use flagged beats too.

    Returns
    -------
    pandas.DataFrame
        ``time`` (the reference's), ``test`` and ``reference``.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> a = pd.DataFrame({"time": [0.1, 1.1, 3.1], "stroke_volume": [61, 72, 84]})
    >>> b = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [60, 70, 75, 80]})
    >>> gpuemd.match_beats(a, b).reference.tolist()
    [60, 70, 80]
    """
    if intervals is not None:
        a, b = (average(x, intervals=intervals, flagged=flagged) for x in (test, reference))
        pairs = pd.DataFrame(
            {"time": b.time, "test": a.stroke_volume, "reference": b.stroke_volume}
        )
        return pairs.dropna().reset_index(drop=True)
    a = beat_table(test, flagged, own_flags=flagged)
    b = beat_table(reference, flagged, own_flags=flagged)
    ours = a.time.to_numpy(float)
    theirs = b.time.to_numpy(float)
    if tolerance is None:
        every = [np.diff(beat_table(x, True, own_flags=True).time) for x in (test, reference)]
        tolerance = 0.4 * min((float(np.median(gaps)) for gaps in every if len(gaps)), default=1.0)
    i = j = np.empty(0, int)
    if len(ours) and len(theirs):
        i = _nearest(ours, theirs)
        j = np.arange(len(theirs))
        paired = (_nearest(theirs, ours)[i] == j) & (
            np.abs(ours[i] - theirs) <= number("tolerance", tolerance, 0)
        )
        i = i[paired]
        j = j[paired]
    return pd.DataFrame(
        {
            "time": theirs[j],
            "test": a.stroke_volume.to_numpy()[i],
            "reference": b.stroke_volume.to_numpy()[j],
        }
    )


def _nearest(times: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[:-1] + times[1:]) / 2, targets)
