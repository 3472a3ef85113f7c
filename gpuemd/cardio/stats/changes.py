"""The change of stroke volume from a baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.contrast import CHANGE, PARTS, PREFIXES, contrast
from gpuemd.cardio.stats.labels import tidy_marks
from gpuemd.cardio.stats.tables import beat_table, rows_in
from gpuemd.cardio.stats.weighting import MEANS, interval_beats, mean_of, weighted_beats
from gpuemd.names import spelled_as

BASELINES = ("baseline", "rest", "wake")
COLUMNS = (*MEANS, *CHANGE, *(prefix + part for prefix in PREFIXES[1:] for part in PARTS))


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
        repeats: see `by_condition`. ``note`` says both in words, or why there is no change. The
        four columns of the change follow with ``heart_rate_`` and ``cardiac_output_`` in front.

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
    lengths = _lengths(result)
    rows = [_row(beats, lengths, [span], [baseline], gain_held) for span in intervals]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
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
        By default the condition called "baseline", "rest", "wake" or "W", and else the earliest
        that has beats.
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
    beats, lengths = weighted_beats(result, flagged), _lengths(result)
    if baseline is None:
        usual = filter(None, (spelled_as(word, spans) for word in BASELINES))
        measured = (name for name, own in spans.items() if len(rows_in(beats.time.to_numpy(), own)))
        baseline = next(usual, next(measured, next(iter(spans), None)))
    else:
        baseline = find_baseline(baseline, list(spans))
    rows = [
        {
            "condition": name,
            "baseline": baseline,
            **_row(beats, lengths, own, spans[baseline], gain_held),
        }
        | {"time": own[0][0], "duration": float(np.diff(own).sum())}
        for name, own in spans.items()
    ]
    return pd.DataFrame(rows, columns=["condition", "baseline", *COLUMNS])


def find_baseline(name: str, conditions: list[Any]) -> Any:
    if (found := spelled_as(name, conditions)) is None:
        raise ValueError(
            f"No condition is called {name!r}. Take the baseline from {conditions[:40]}."
        )
    return found


def _lengths(result: Any) -> pd.DataFrame:
    every = beat_table(result, flagged=True, unmeasured=True)
    return interval_beats(every).assign(posture=0, segment=0)


def _row(
    beats: pd.DataFrame, lengths: pd.DataFrame, spans: Any, baseline: Any, gain_held: bool
) -> dict[str, Any]:
    size = contrast(beats, spans, baseline, gain_held)
    # The rate's ratio is that of the intervals, the other way round.
    rate = contrast(lengths, baseline, spans, gain_held)
    (a, b), errors = (
        np.array([change[part] for change in (size, rate)])
        for part in ("change_percent", "change_uncertainty")
    )
    others, output = 1 + np.array([b, a]) / 100, a + b + a * b / 100
    down, up = (
        np.linalg.norm(others * [size[part] - a, rate[part] - b])
        for part in ("change_low", "change_high")
    )
    cardiac_output = output, np.linalg.norm(others * errors), output - down, output + up
    return (
        mean_of(beats.iloc[rows_in(beats.time.to_numpy(), spans)])
        | size
        | {f"heart_rate_{part}": rate[part] for part in PARTS}
        | {f"cardiac_output_{part}": v for part, v in zip(PARTS, cardiac_output, strict=True)}
    )
