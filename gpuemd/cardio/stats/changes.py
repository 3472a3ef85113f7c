"""The change of stroke volume from a baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.comparable import Comparable, comparable_beats
from gpuemd.cardio.stats.contrast import CHANGE, Spans, contrast
from gpuemd.cardio.stats.intervals import PARTS, PREFIXES, product
from gpuemd.cardio.stats.labels import tidy_marks
from gpuemd.cardio.stats.reference import REFERENCE, REFERENCE_CHANGE, reference_change
from gpuemd.cardio.stats.tables import beat_table, joined_spans, numbered, rows_in
from gpuemd.cardio.stats.weighting import MEANS, interval_beats, mean_of, weighted_beats
from gpuemd.names import spelled_as

BASELINES = ("baseline", "rest", "wake")
MEAN_SIZES = ("stroke_volume", "uncertainty", "low", "high", "cardiac_output")
SAME_BEATS = "It holds the same beats as the baseline, so the two cannot be compared."
COLUMNS = (
    *MEANS,
    *CHANGE,
    *(prefix + part for prefix in PREFIXES[1:] for part in PARTS),
    "shape_change",
)


@dataclass(frozen=True, eq=False)
class BeatTables:
    """One recording's beats, in each form that a row of changes needs."""

    every: pd.DataFrame
    weighted: pd.DataFrame
    sizes: Comparable
    lengths: Comparable

    @property
    def columns(self) -> list[str]:
        return [*COLUMNS, REFERENCE_CHANGE] if REFERENCE in self.every else [*COLUMNS]

    def beats_in(self, spans: Spans) -> pd.DataFrame:
        return self.weighted.iloc[rows_in(self.weighted.time.to_numpy(), spans)]


def change_from_baseline(
    result: Any,
    baseline: Sequence[float],
    intervals: Sequence[Sequence[float]],
    *,
    flagged: bool = False,
    gain_held: bool = False,
    match_lung_volume: bool = True,
) -> pd.DataFrame:
    """The change of mean stroke volume from a baseline, in percent.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of beats
    baseline : (start, stop)
    intervals : sequence of (start, stop)
        All in seconds.
    flagged : bool
        As for `average`.
    gain_held : bool
        State that the belt's gain was the same after each turn of the body as before it.
    match_lung_volume : bool
        Compare the sizes as they would be at one lung volume, since a belt sees the heart better
        or worse as the lungs fill. That also takes out the heart's own swing with the breath.

    Returns
    -------
    pandas.DataFrame
        `average`'s columns, and ``change_percent`` with its standard error, ``change_uncertainty``,
        and its 95% interval, ``change_low`` to ``change_high``. A change is taken at one lung
        volume, at each side's own delay, and within a posture where it can be, so it need not be
        the ratio of the two means. ``across_turn`` is true where it must cross a turn, and the
        interval then allows for a new gain of the belt. ``allows_drift`` says whether it allows
        for the record's own wander. ``shape_change`` is how far the mean beat's shape differs, in
        percent, which widens the interval too. ``note`` says these in words, or why there is no
        change. The four columns of the change follow with ``heart_rate_`` and ``cardiac_output_``
        in front. Beats with a column ``reference`` add ``reference_change_percent``.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [79, 81, 59, 61]})
    >>> gpuemd.change_from_baseline(table, (0, 2), [(2, 4)]).change_percent.tolist()
    [-25.0]
    """
    tables = _tables(result, flagged, match_lung_volume)
    if tables.beats_in([baseline]).empty:
        raise ValueError(f"The baseline {tuple(baseline)} has no trusted beat. Choose another.")
    rows = [_row(tables, [span], [baseline], gain_held) for span in intervals]
    table = pd.DataFrame(rows, columns=tables.columns)
    return table.assign(time=[a for a, _ in intervals], duration=[b - a for a, b in intervals])


def by_condition(
    result: Any,
    marks: pd.DataFrame,
    baseline: str | None = None,
    *,
    flagged: bool = False,
    gain_held: bool = False,
    match_lung_volume: bool = True,
) -> pd.DataFrame:
    """Each condition's mean stroke volume, and its change from a baseline condition.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of one recording's beats
    marks : pandas.DataFrame
        ``condition``, and ``start`` and ``stop`` in seconds. A condition may come several times.
    baseline : str, optional
        By default the condition called "baseline", "rest", "wake" or "W", and else the earliest
        that has beats.
    flagged, gain_held, match_lung_volume : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        ``condition``, ``baseline``, and the columns of `change_from_baseline`. Where the two
        conditions come again at least twice between them, the interval allows for how repeats
        differ. Otherwise it allows for how the thirds of each differ.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> beats = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [59, 61, 79, 81]})
    >>> marks = pd.DataFrame({"condition": ["tilt", "rest"], "start": [0, 2], "stop": [2, 4]})
    >>> gpuemd.by_condition(beats, marks).change_percent.tolist()
    [-25.0, 0.0]
    """
    marks = tidy_marks(marks)
    spans = {
        name: rows[["start", "stop"]].to_numpy().tolist()
        for name, rows in marks.sort_values("start").groupby("condition", sort=False)
    }
    tables = _tables(result, flagged, match_lung_volume)
    if baseline is None:
        usual = filter(None, (spelled_as(word, spans) for word in BASELINES))
        measured = (name for name, own in spans.items() if len(tables.beats_in(own)))
        baseline = next(chain(usual, measured, spans), None)
    else:
        baseline = find_baseline(baseline, list(spans))
    rows = []
    for name, own in spans.items():
        row = _row(tables, own, spans[baseline], gain_held)
        if name != baseline and joined_spans(own).equals(joined_spans(spans[baseline])):
            changes = [prefix + part for prefix in PREFIXES for part in PARTS]
            row |= dict.fromkeys(changes, np.nan) | {"note": SAME_BEATS}
        times = {"time": own[0][0], "duration": float(np.diff(own).sum())}
        rows.append({"condition": name, "baseline": baseline} | row | times)
    return pd.DataFrame(rows, columns=["condition", "baseline", *tables.columns])


def find_baseline(name: str, conditions: list[Any]) -> Any:
    if (found := spelled_as(name, conditions)) is None:
        raise ValueError(
            f"No condition is called {name!r}. Take the baseline from {conditions[:40]}."
        )
    return found


def _tables(result: Any, flagged: bool, match_lung_volume: bool) -> BeatTables:
    every = beat_table(result, flagged=True, unmeasured=True)
    weighted = weighted_beats(result, flagged)
    lengths = interval_beats(every).assign(posture=0, segment=0)
    return BeatTables(
        every, weighted, comparable_beats(weighted, match_lung_volume), Comparable(lengths)
    )


def _row(tables: BeatTables, spans: Spans, baseline: Spans, gain_held: bool) -> dict[str, Any]:
    size = contrast(tables.sizes, spans, baseline, gain_held)
    # The rate's ratio is that of the intervals, the other way round.
    rate = contrast(tables.lengths, baseline, spans, gain_held).change
    beats = tables.beats_in(spans)
    row = mean_of(beats) | size.columns()
    if len(set(numbered(beats, "posture"))) > 1 and not gain_held:
        row |= dict.fromkeys(MEAN_SIZES, np.nan)  # sizes on two scales have no mean
    row |= rate.columns("heart_rate_")
    row |= product(size.change, rate).columns("cardiac_output_")
    if REFERENCE in tables.every:
        row[REFERENCE_CHANGE] = reference_change(tables.every, spans, baseline)
    return row
