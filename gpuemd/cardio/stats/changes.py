"""The change of stroke volume from a baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.averages import average, beat_table, between, errors_of_mean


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
    errors = [
        errors_of_mean(part)[0] if len(part := between(table, s)) else np.nan for s in intervals
    ]
    doubt = np.hypot(errors, ratio * errors_of_mean(rest)[0]) / level
    return means.assign(change_percent=100 * (ratio - 1), change_uncertainty=100 * doubt)
