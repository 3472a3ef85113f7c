"""Stroke volume between marked conditions, such as rest and a manoeuvre."""

import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.comparable import Comparable, comparable_beats
from gpuemd.cardio.stats.contrast import Spans, contrast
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
    conditions = marks.condition.unique()
    recordings = _by_recording(beat_table(result, flagged=True, unmeasured=True, own_flags=flagged))
    if len(conditions) < 2 or not recordings:
        raise ValueError(
            "Comparing conditions needs marks of two conditions, and some trusted beats."
        )
    marks_of_several = "recording" in marks and marks.recording.map(recording_key).nunique() > 1
    if None in recordings and marks_of_several:
        raise ValueError(
            "The marks are of several recordings, and the beats do not say whose they are. Add a "
            "column called recording."
        )
    pairs_are_repeats = len(recordings) == 1
    units = []
    for name, beats in recordings.items():
        own = _marks_of(name, marks).sort_values("start")
        record = comparable_beats(weighted_beats(beats, flagged), match_lung_volume)
        repeat = own.groupby("condition").cumcount() if pairs_are_repeats else np.zeros(len(own))
        units += [Unit(record, some) for _, some in own.groupby(np.asarray(repeat))]

    rows = []
    for first, second in combinations(conditions, 2):
        found = (_pair(unit, first, second, gain_held) for unit in units)
        pairs = [pair for pair in found if pair is not None]
        across_turn = sum(pair.across_turn for pair in pairs)
        if across_turn and pairs_are_repeats and not gain_held:
            warnings.warn(
                f"A turn of the body parts {first!r} from {second!r} in {across_turn} repeats, "
                "which are left out. Pass gain_held=True if the belt's gain held.",
                stacklevel=2,
            )
            pairs = [pair for pair in pairs if not pair.across_turn]
        rows.append({"first": first, "second": second, **_test(pairs), "across_turn": across_turn})
    return pd.DataFrame(rows)


@dataclass(frozen=True, eq=False)
class Unit:
    """What gives one pair: a recording, or one repeat of its conditions."""

    record: Comparable
    marks: pd.DataFrame

    def spans_of(self, condition: Any) -> list[list[float]]:
        own = self.marks[self.marks.condition == condition]
        return own[["start", "stop"]].to_numpy().tolist()

    def mean_in(self, spans: Spans) -> float:
        beats = self.record.beats
        return mean_of(beats.iloc[rows_in(beats.time.to_numpy(), spans)])["stroke_volume"]


@dataclass(frozen=True)
class Pair:
    """Two conditions' means, on the scale of the first."""

    first: float
    second: float
    across_turn: bool


def _by_recording(beats: pd.DataFrame) -> dict[str | None, pd.DataFrame]:
    if "recording" not in beats:
        return {None: beats}
    return dict(list(beats.groupby(beats.recording.map(recording_key))))


def _marks_of(name: str | None, marks: pd.DataFrame) -> pd.DataFrame:
    if name is None or "recording" not in marks:
        return marks
    own = marks[marks.recording.map(recording_key) == recording_key(name)]
    if own.empty:
        warnings.warn(f"{name} is not in the table of conditions.", stacklevel=3)
    return own


def _pair(unit: Unit, first: Any, second: Any, gain_held: bool) -> Pair | None:
    before = unit.spans_of(first)
    after = unit.spans_of(second)
    if not (before and after):
        return None
    found = contrast(unit.record, after, before, gain_held)
    first_mean = unit.mean_in(before)
    scaled = first_mean * (1 + found.change.percent / 100)
    if np.isnan(scaled):
        return None
    # Where the plain mean is the same but for rounding, take that, so as to keep ties in rank.
    plain = unit.mean_in(after)
    second_mean = plain if np.isclose(plain, scaled, rtol=1e-9, atol=0) else scaled
    return Pair(first_mean, second_mean, found.across_turn)


def _test(pairs: list[Pair]) -> dict[str, float]:
    first = pd.Series([pair.first for pair in pairs], dtype=float)
    second = pd.Series([pair.second for pair in pairs], dtype=float)
    statistic, p = stats.wilcoxon(first, second) if (first != second).any() else (np.nan, np.nan)
    return {
        "pairs": len(pairs),
        "first_mean": first.mean(),
        "second_mean": second.mean(),
        "change_percent": 100 * (second.mean() / first.mean() - 1),
        "statistic": statistic,
        "p": p,
    }
