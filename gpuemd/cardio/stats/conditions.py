"""Stroke volume between marked conditions, such as rest and a manoeuvre."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.averages import beat_table
from gpuemd.cardio.stats.labels import tidy_marks
from gpuemd.cardio.stats.weighting import means_over


def compare_conditions(result: Any, marks: pd.DataFrame, *, flagged: bool = False) -> pd.DataFrame:
    """Wilcoxon's signed-rank test between each two conditions.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of beats
        A table may hold several subjects, in a ``recording`` column.
    marks : pandas.DataFrame
        ``condition``, and ``start`` and ``stop`` in seconds. Without a ``recording`` column, the
        same marks hold for every recording.
    flagged : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        ``first``, ``second``, the number of ``pairs``, both means, ``change_percent``,
        ``statistic`` and ``p``. With several recordings, each gives one pair: its means under the
        two conditions. With one, each repeat of the conditions does.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> beats = pd.DataFrame({"time": range(12), "stroke_volume": [80, 60, 82, 59, 78, 61] * 2})
    >>> marks = pd.DataFrame({"condition": ["rest", "strain"] * 6, "start": range(12)})
    >>> gpuemd.compare_conditions(beats, marks.assign(stop=marks.start + 1)).p.tolist()
    [0.03125]
    """
    marks = tidy_marks(marks)
    table, means = beat_table(result, flagged=True, unmeasured=True), []
    for name, beats in table.groupby("recording") if "recording" in table else [(None, table)]:
        own = marks[marks.recording == name] if name is not None and "recording" in marks else marks
        own = own.sort_values("start")
        spans = own[["start", "stop"]].to_numpy()[:, None].tolist()
        values = [mean.row["stroke_volume"] for mean in means_over(beats, spans, flagged)]
        repeat = own.groupby("condition").cumcount()
        means.append(own.assign(recording=name, repeat=repeat, value=np.array(values, float)))
    names = list(marks.condition.unique())
    if len(names) < 2 or not means:
        raise ValueError(
            "Comparing conditions needs marks of two conditions, and some trusted beats."
        )
    unit = "recording" if len(means) > 1 else "repeat"
    wide = (
        pd.concat(means).groupby([unit, "condition"]).value.mean().unstack().reindex(columns=names)
    )
    rows = []
    for first, second in combinations(names, 2):
        a, b = (column for _, column in wide[[first, second]].dropna().items())
        statistic, p = stats.wilcoxon(a, b) if (a != b).any() else (np.nan, np.nan)
        rows.append(
            (
                first,
                second,
                len(a),
                a.mean(),
                b.mean(),
                100 * (b.mean() / a.mean() - 1),
                statistic,
                p,
            )
        )
    columns = "first second pairs first_mean second_mean change_percent statistic p"
    return pd.DataFrame(rows, columns=columns.split())
