"""Stroke volume over the phase of breathing."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.averages import _means
from gpuemd.cardio.stats.tables import beat_table
from gpuemd.cardio.stats.weighting import plain_beats
from gpuemd.validate import whole

FEWEST_BEATS = 12  # for a sine's three terms
MOST_COLLINEAR = 10  # the condition number; beyond it the beats keep to too few phases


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
    table = _with_phase(result, flagged)
    bins = whole("bins", bins, 1, 1000)
    means = _means(table[table.breath_phase * bins // 1 == k] for k in range(bins))
    means = means[["beats", "stroke_volume", "uncertainty"]]
    means.insert(0, "breath_phase", (np.arange(bins) + 0.5) / bins)
    return means.assign(percent=100 * means.stroke_volume / table["size"].mean())


def stroke_volume_variation(result: Any, *, flagged: bool = False) -> float:
    """The swing of stroke volume over a breath, (highest - lowest) / mean, in percent.

    It comes from one sine fitted against breathing phase, because the extremes of single beats
    would mostly measure noise. A real belt may also see the heart differently as the lungs fill,
    so this is not the variation that guides fluid therapy, and need not be the heart's own.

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
    if len(table) < FEWEST_BEATS or np.linalg.cond(design) > MOST_COLLINEAR:
        return float("nan")
    mean, cosine, sine = np.linalg.lstsq(design, table["size"].to_numpy())[0]
    return float(200 * np.hypot(cosine, sine) / mean)


def _with_phase(result: Any, flagged: bool) -> pd.DataFrame:
    table = beat_table(result, flagged, own_flags=flagged)
    if "breath_phase" not in table:
        raise ValueError("These beats have no breath_phase. Use a result of stroke_volume.")
    return plain_beats(table.dropna(subset="breath_phase"))
