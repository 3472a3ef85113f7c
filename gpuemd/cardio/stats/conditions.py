"""Stroke volume between marked conditions, such as rest and a manoeuvre."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.comparable import Comparable, comparable_beats
from gpuemd.cardio.stats.contrast import contrast
from gpuemd.cardio.stats.labels import tidy_marks
from gpuemd.cardio.stats.tables import beat_table, rows_in
from gpuemd.cardio.stats.weighting import mean_of, weighted_beats
from gpuemd.names import recording_key


def compare_conditions(
    result: Any,
    marks: pd.DataFrame,
    *,
    flagged: bool = False,
    gain_held: bool = False,
    match_lung_volume: bool = True,
) -> pd.DataFrame:
    """Wilcoxon's signed-rank test between each two conditions.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of beats
        A table may hold several subjects, in a ``recording`` column.
    marks : pandas.DataFrame
        ``condition``, and ``start`` and ``stop`` in seconds. Without a ``recording`` column, the
        same marks hold for every recording.
    flagged, gain_held, match_lung_volume : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        ``first``, ``second``, the number of ``pairs``, both means, ``change_percent``,
        ``statistic`` and ``p``. With several recordings, each gives one pair: its means under the
        two conditions. With one, each repeat of the conditions does, unless a turn of the body
        lies between the two. ``across_turn`` counts the pairs that are parted so.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> beats = pd.DataFrame({"time": range(12), "stroke_volume": [80, 60, 82, 59, 78, 61] * 2})
    >>> marks = pd.DataFrame({"condition": ["rest", "strain"] * 6, "start": range(12)})
    >>> gpuemd.compare_conditions(beats, marks.assign(stop=marks.start + 1)).p.tolist()
    [0.03125]
    """
    marks = tidy_marks(marks)
    table = beat_table(result, flagged=True, unmeasured=True)
    names = marks.condition.unique()
    groups = (
        list(table.groupby(table.recording.map(recording_key)))
        if "recording" in table
        else [(None, table)]
    )
    if len(names) < 2 or not groups:
        raise ValueError(
            "Comparing conditions needs marks of two conditions, and some trusted beats."
        )
    if (
        len(groups) == 1
        and groups[0][0] is None
        and "recording" in marks
        and marks.recording.map(recording_key).nunique() > 1
    ):
        raise ValueError(
            "The marks are of several recordings, and the beats do not say whose they are. Add a "
            "column called recording."
        )
    units = []  # what gives one pair: some beats, and each condition's spans in them
    for name, beats in groups:
        own = marks
        if name is not None and "recording" in marks:
            own = marks[marks.recording.map(recording_key) == recording_key(name)]
            if own.empty:
                warnings.warn(f"{name} is not in the table of conditions.", stacklevel=2)
        own = own.sort_values("start")
        record = comparable_beats(weighted_beats(beats, flagged), match_lung_volume)
        repeat = own.groupby("condition").cumcount() * (len(groups) == 1)
        for _, part in own.groupby(repeat.to_numpy()):
            spans = {
                c: rows[["start", "stop"]].values.tolist() for c, rows in part.groupby("condition")
            }
            units.append((record, spans))
    rows = []
    for first, second in combinations(names, 2):
        pairs = [
            _pair(b, s[first], s[second], gain_held) for b, s in units if {first, second} <= set(s)
        ]
        a, b, crossed = np.reshape([p for p in pairs if np.isfinite(p).all()], (-1, 3)).T
        if crossed.any() and len(groups) == 1 and not gain_held:
            warnings.warn(
                f"A turn of the body parts {first!r} from {second!r} in {crossed.sum():.0f} "
                "repeats, which are left out. Pass gain_held=True if the belt's gain held.",
                stacklevel=2,
            )
            a = a[crossed == 0]
            b = b[crossed == 0]
        statistic, p = stats.wilcoxon(a, b) if (a != b).any() else (np.nan, np.nan)
        before, after = (a.mean(), b.mean()) if len(a) else (np.nan, np.nan)
        change = 100 * (after / before - 1)
        rows.append(
            (first, second, len(a), before, after, change, statistic, p, int(crossed.sum()))
        )
    columns = "first second pairs first_mean second_mean change_percent statistic p across_turn"
    return pd.DataFrame(rows, columns=columns.split())


def _pair(record: Comparable, first: Any, second: Any, held: bool) -> tuple[float, float, bool]:
    """Both means, on the scale of the first, and whether a turn parts them."""
    beats = record.beats
    time = beats.time.to_numpy()
    found = contrast(record, second, first, held)
    a, b = (mean_of(beats.iloc[rows_in(time, s)])["stroke_volume"] for s in (first, second))
    # Without turns the plain mean is the same but for rounding, which would break ties in rank.
    scaled = a * (1 + found.change.percent / 100)
    return a, b if np.isclose(b, scaled, 1e-9, 0) else scaled, found.across_turn
