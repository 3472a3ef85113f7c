"""The change of stroke volume from a baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.averages import MEANS, Z95
from gpuemd.cardio.stats.labels import spelled_as, tidy_marks
from gpuemd.cardio.stats.weighting import Mean, means_over

CHANGE = ("change_percent", "change_uncertainty")
BASELINES = ("baseline", "rest")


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
        Take plain means of all beats. By default, weak beats count as far as their errors
        warrant, as in `trend`.

    Returns
    -------
    pandas.DataFrame
        `average`'s columns, with ``change_percent`` and its standard error,
        ``change_uncertainty``. The scale's own error cancels while the beat keeps its shape.

    Examples
    --------
    >>> import gpuemd, pandas as pd
    >>> table = pd.DataFrame({"time": [0, 1, 2, 3], "stroke_volume": [79, 81, 59, 61]})
    >>> gpuemd.change_from_baseline(table, (0, 2), [(2, 4)]).change_percent.tolist()
    [-25.0]
    """
    rest, *means = means_over(result, [[span] for span in (baseline, *intervals)], flagged)
    if not rest.row["beats"]:
        raise ValueError(f"The baseline {tuple(baseline)} has no trusted beat. Choose another.")
    table = pd.DataFrame([m.row | _change(m, rest) for m in means], columns=[*MEANS, *CHANGE])
    return table.assign(time=[a for a, _ in intervals], duration=[b - a for a, b in intervals])


def by_condition(
    result: Any, marks: pd.DataFrame, baseline: str | None = None, *, flagged: bool = False
) -> pd.DataFrame:
    """Each condition's mean stroke volume, and its change from a baseline condition.

    Parameters
    ----------
    result : StrokeVolume, PulseContour or a table of one recording's beats
    marks : pandas.DataFrame
        ``condition``, and ``start`` and ``stop`` in seconds. A condition may come several times.
    baseline : str, optional
        By default the condition called "baseline" or "rest", and else the earliest.
    flagged : bool
        As for `change_from_baseline`.

    Returns
    -------
    pandas.DataFrame
        ``condition``, ``baseline``, the columns of `change_from_baseline`, and the change's 95%
        interval, ``change_low`` to ``change_high``.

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
    means = dict(zip(spans, means_over(result, list(spans.values()), flagged), strict=True))
    rows = [
        {"condition": name, "baseline": baseline, **mean.row, **_change(mean, means[baseline])}
        | {"time": spans[name][0][0], "duration": float(np.diff(spans[name]).sum())}
        for name, mean in means.items()
    ]
    table = pd.DataFrame(rows, columns=["condition", "baseline", *MEANS, *CHANGE])
    reach = Z95 * table.change_uncertainty
    return table.assign(
        change_low=table.change_percent - reach, change_high=table.change_percent + reach
    )


def find_baseline(name: str, conditions: list[Any]) -> Any:
    if (found := spelled_as(name, conditions)) is None:
        raise ValueError(
            f"No condition is called {name!r}. Take the baseline from {conditions[:40]}."
        )
    return found


def across_recordings(changes: pd.DataFrame) -> pd.DataFrame:
    """From rows of `by_condition`, each condition's mean change, with Student's 95% interval."""
    groups = changes.groupby(["condition", "baseline"], sort=False).change_percent
    table = groups.agg(recordings="count", change_percent="mean", change_uncertainty="sem")
    reach = stats.t.ppf(0.975, table.recordings - 1) * table.change_uncertainty
    return table.assign(
        change_low=table.change_percent - reach, change_high=table.change_percent + reach
    ).reset_index()


def _change(mean: Mean, rest: Mean) -> dict[str, float]:
    level = rest.row["stroke_volume"]
    if not level > 0:
        return dict.fromkeys(CHANGE, np.nan)
    ratio = mean.row["stroke_volume"] / level
    # A scale's error cancels only as far as both means rest on the same shape.
    scale = np.linalg.norm(mean.scales.sub(rest.scales, fill_value=0))
    doubt = np.linalg.norm([mean.error / level, ratio * rest.error / level, ratio * scale])
    return dict(
        zip(CHANGE, (100 * (ratio - 1), 100 * float(doubt) * (mean is not rest)), strict=True)
    )
