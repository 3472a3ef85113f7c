"""The change of stroke volume from a baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.contrast import CHANGE, contrast
from gpuemd.cardio.stats.labels import spelled_as, tidy_marks
from gpuemd.cardio.stats.tables import rows_in
from gpuemd.cardio.stats.weighting import MEANS, mean_of, weighted_beats

BASELINES = ("baseline", "rest")


def change_from_baseline(
    result: Any,
    baseline: Sequence[float],
    intervals: Sequence[Sequence[float]],
    *,
    flagged: bool = False,
    gain_held: bool = False,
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

    Returns
    -------
    pandas.DataFrame
        `average`'s columns, and ``change_percent`` with its standard error, ``change_uncertainty``,
        and its 95% interval, ``change_low`` to ``change_high``. A change is taken within the spells
        between turns where it can be, so it need not be the ratio of the two means. Elsewhere
        ``across_turn`` is true, and the interval allows for a new gain of the belt.
        ``allows_drift`` says whether the interval also allows for ordinary drift, which takes
        repeats: see `by_condition`. ``note`` says both in words.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [79, 81, 59, 61]})
    >>> gpuemd.change_from_baseline(table, (0, 2), [(2, 4)]).change_percent.tolist()
    [-25.0]
    """
    beats = weighted_beats(result, flagged)
    if not len(rows_in(beats.time.to_numpy(), [baseline])):
        raise ValueError(f"The baseline {tuple(baseline)} has no trusted beat. Choose another.")
    rows = [_row(beats, [span], [baseline], gain_held) for span in intervals]
    table = pd.DataFrame(rows, columns=[*MEANS, *CHANGE])
    return table.assign(time=[a for a, _ in intervals], duration=[b - a for a, b in intervals])


def by_condition(
    result: Any,
    marks: pd.DataFrame,
    baseline: str | None = None,
    *,
    flagged: bool = False,
    gain_held: bool = False,
) -> pd.DataFrame:
    """Each condition's mean stroke volume, and its change from a baseline condition.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of one recording's beats
    marks : pandas.DataFrame
        ``condition``, and ``start`` and ``stop`` in seconds. A condition may come several times.
    baseline : str, optional
        By default the condition called "baseline" or "rest", and else the earliest.
    flagged, gain_held : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        ``condition``, ``baseline``, and the columns of `change_from_baseline`. Where the two
        conditions come again at least twice between them, the interval allows for how repeats
        differ. Otherwise it holds only the error of measuring, and ordinary drift can pass it.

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
    if baseline is None:
        usual = filter(None, (spelled_as(word, spans) for word in BASELINES))
        baseline = next(usual, next(iter(spans), None))
    else:
        baseline = find_baseline(baseline, list(spans))
    beats = weighted_beats(result, flagged)
    rows = [
        {"condition": name, "baseline": baseline, **_row(beats, own, spans[baseline], gain_held)}
        | {"time": own[0][0], "duration": float(np.diff(own).sum())}
        for name, own in spans.items()
    ]
    return pd.DataFrame(rows, columns=["condition", "baseline", *MEANS, *CHANGE])


def find_baseline(name: str, conditions: list[Any]) -> Any:
    if (found := spelled_as(name, conditions)) is None:
        raise ValueError(
            f"No condition is called {name!r}. Take the baseline from {conditions[:40]}."
        )
    return found


def across_recordings(changes: pd.DataFrame) -> pd.DataFrame:
    """From rows of `by_condition`, each condition's mean change, with Student's 95% interval.

    Results of different revisions of a method get different rows.
    """
    by = [name for name in ("condition", "baseline", "revision") if name in changes]
    groups = changes.groupby(by, sort=False)
    table = groups.change_percent.agg(
        recordings="count", change_percent="mean", change_uncertainty="sem"
    )
    reach = stats.t.ppf(0.975, table.recordings - 1) * table.change_uncertainty
    crossed = groups.across_turn.sum()
    notes = [
        f"Across a turn in {count} of them. A change of gain that they share would not show."
        * bool(count)
        for count in crossed
    ]
    return table.assign(
        change_low=table.change_percent - reach,
        change_high=table.change_percent + reach,
        across_turn=crossed,
        note=notes,
    ).reset_index()


def _row(beats: pd.DataFrame, spans: Any, baseline: Any, gain_held: bool) -> dict[str, Any]:
    mean = mean_of(beats.iloc[rows_in(beats.time.to_numpy(), spans)])
    return mean | contrast(beats, spans, baseline, gain_held)
