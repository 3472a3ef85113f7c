"""The ratio of stroke volume between two sets of times, and all that may be wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.comparable import Comparable
from gpuemd.cardio.stats.drift import Drift, find_drift
from gpuemd.cardio.stats.intervals import (
    LARGEST_ERROR,
    PARTS,
    UNMEASURED_CHANGE,
    Change,
    as_change,
)
from gpuemd.cardio.stats.lungs import LUNG_ERRORS
from gpuemd.cardio.stats.tables import joined_spans, numbered, rows_in
from gpuemd.cardio.stats.waves import (
    CHANGED_SHAPE,
    UNKNOWN_SHAPE,
    ShapeChange,
    Waves,
    lost_to_delay,
    mean_wave,
    shape_change,
)
from gpuemd.confidence import UPPER_QUANTILE, Z95

CHANGE = (*PARTS, "allows_drift", "across_turn", "note")
# The standard deviation of the log of a belt's gain across a turn. It is assumed, not measured:
# gains of 0.7 and 1.4 lie well inside its interval, and one that halves lies just outside.
NEW_GAIN = 0.3
FEWEST_IN_POSTURE = 5  # beats of each side; fewer are only a mark that misses its turn by a little
NOTES = {
    "turn": "Across a turn: the interval allows for a new gain of the belt.",
    "held": "Across a turn, with the belt's gain stated to have held.",
    "shape": CHANGED_SHAPE,
    "drift": "The interval allows for ordinary drift, from how repeats differ.",
    "parts": "The interval allows for ordinary drift, from how parts of these times differ.",
    "brief": "Too brief to allow for ordinary drift.",
    "no beats": "No beat with a usable size lies in this time.",
    "no baseline": "No beat with a usable size lies in the baseline. Choose another (--baseline).",
    "no level": "The baseline's beats are too faint to give a size. Choose a longer one.",
    "too faint": "These beats are too faint, or too few, to measure a change. Take longer times.",
}
Spans = Sequence[Sequence[float]]
# The values of the column `side`.
CONDITION = 1
BASELINE = 0


@dataclass(frozen=True)
class Contrast:
    change: Change = UNMEASURED_CHANGE
    allows_drift: bool = False
    across_turn: bool = False
    note: str = ""
    shape_change: float = np.nan  # percent

    def columns(self) -> dict[str, Any]:
        return self.change.columns() | {
            "allows_drift": self.allows_drift,
            "across_turn": self.across_turn,
            "note": self.note,
            "shape_change": self.shape_change,
        }


@dataclass(frozen=True, eq=False)
class Ratio:
    """`rows` are the condition's beats and then the baseline's, with their `share` of the means.

    A beat's `pull` is how far the ratio moves when its size rises by one.
    """

    value: float
    baseline: float  # the baseline's mean size
    rows: pd.DataFrame
    variance: float  # from the errors of single beats, of the shapes' heights, and of lung gains
    turn_variance: float  # what the log of the ratio gets from new gains of the belt


def contrast(record: Comparable, spans: Spans, baseline: Spans, gain_held: bool) -> Contrast:
    """The change from `baseline` to `spans`. `gain_held`: turns left the belt's gain as it was."""
    inside = _side(record.beats, spans, CONDITION)
    before = _side(record.beats, baseline, BASELINE)
    if inside.empty:
        return Contrast(note=NOTES["no beats"])
    if before.empty:
        return Contrast(note=NOTES["no baseline"])
    if np.array_equal(inside.beat, before.beat):
        no_shape_change = np.nan if record.waves is None else 0.0
        return Contrast(Change(0.0, 0.0, 0.0, 0.0), shape_change=no_shape_change)

    ratio = _surest_ratio(pd.concat([inside, before], ignore_index=True), gain_held)
    if ratio is None:
        return Contrast(note=NOTES["no level"])
    shape = UNKNOWN_SHAPE
    if record.waves is not None:
        shape = _shape_change(ratio, record.waves)
        ratio = _at_best_delays(ratio, record.waves)
    drift = find_drift(ratio.rows, ratio.value, gain_held)
    if ratio.variance + drift.variance > LARGEST_ERROR**2:
        return Contrast(note=NOTES["too faint"])
    return Contrast(
        _with_interval(ratio, drift, shape, gain_held),
        allows_drift=bool(drift.freedom),
        across_turn=ratio.turn_variance > 0,
        note=f"{_note(ratio, drift, shape, gain_held)} {record.lacks}".strip(),
        shape_change=100 * shape.size,
    )


def _side(beats: pd.DataFrame, spans: Spans, side: int) -> pd.DataFrame:
    """One side's beats. Marks that touch, as a night's epochs do, make one `episode`."""
    rows = rows_in(beats.time.to_numpy(), spans)
    columns = ["time", "size", "error", "scatter", "weight", "scale_error", *LUNG_ERRORS]
    own = beats.iloc[rows]
    return own.reindex(columns=columns, fill_value=0.0).assign(
        beat=rows,
        error=own.error.fillna(own["size"].std()),
        side=side,
        episode=np.searchsorted(joined_spans(spans).start, own.time, side="right"),
        posture=numbered(own, "posture"),
        segment=numbered(own, "segment"),
    )


def _surest_ratio(rows: pd.DataFrame, gain_held: bool) -> Ratio | None:
    """Within postures, unless that leaves more doubt than the belt's gain across a turn would."""
    counts = pd.crosstab(rows.posture, rows.side)
    with_both_sides = counts.index[counts.min(axis=1) >= FEWEST_IN_POSTURE]
    options = []
    if len(counts) > 1 and len(with_both_sides):
        within = rows[rows.posture.isin(with_both_sides)]
        options.append(_ratio(within, within.posture.to_numpy()))
    options.append(_ratio(rows, np.zeros(len(rows), int)))

    def doubt(ratio: Ratio) -> float:
        new_gain = ratio.turn_variance > 0 and not gain_held
        return ratio.variance + (NEW_GAIN**2 if new_gain else 0)

    return min(filter(None, options), key=doubt, default=None)


def _ratio(rows: pd.DataFrame, stratum: np.ndarray) -> Ratio | None:
    """The ratio of weighted means, with a level of its own for each stratum."""
    in_condition = (rows.side == CONDITION).to_numpy()
    size = rows["size"].to_numpy()
    cells = rows.weight.groupby([stratum, in_condition])
    stratum_weight = rows.weight.groupby(stratum).transform("sum")
    # A stratum counts as far as both of its means are known (Mantel and Haenszel 1959).
    share = (rows.weight * (1 - cells.transform("sum") / stratum_weight)).to_numpy()
    share = share / share[in_condition].sum()
    baseline = share[~in_condition] @ size[~in_condition]
    if not baseline > 0:
        return None
    value = share[in_condition] @ size[in_condition] / baseline
    pull = share * np.where(in_condition, 1, -value) / baseline
    signed_share = pd.Series(share * np.where(in_condition, 1, -1), rows.index)

    # A beat that is on both sides errs once. Unequal weights also miss the beats' plain mean.
    variance = _summed(pull * rows.error, rows.beat)
    variance += _summed(
        pull * (1 - cells.transform("mean") / rows.weight) * rows.scatter, rows.beat
    )
    # The error of a shape's height is a steady wave that is not the heart's. It adds to every beat
    # of its segment, and so dilutes a change.
    variance += _summed(pull * rows.scale_error, rows.segment)
    variance += sum(_summed(pull * rows[name], rows.posture) for name in LUNG_ERRORS)
    unshared = _summed(signed_share, rows.posture) / 2
    turn_variance = NEW_GAIN**2 * unshared if unshared > 1e-12 else 0.0
    return Ratio(value, baseline, rows.assign(share=share, pull=pull), variance, turn_variance)


def _summed(terms: pd.Series, by: pd.Series) -> float:
    """The variance of a sum whose terms err together within each group."""
    return float((terms.groupby(by).sum(min_count=1).to_numpy() ** 2).sum())


def _beats_and_shares(ratio: Ratio, side: int) -> tuple[np.ndarray, np.ndarray]:
    rows = ratio.rows[ratio.rows.side == side]
    return rows.beat.to_numpy(), rows.share.to_numpy()


def _at_best_delays(ratio: Ratio, waves: Waves) -> Ratio:
    """The ratio with each side's size taken at its own delay."""
    size = ratio.value * ratio.baseline + lost_to_delay(waves, *_beats_and_shares(ratio, CONDITION))
    baseline = ratio.baseline + lost_to_delay(waves, *_beats_and_shares(ratio, BASELINE))
    return replace(ratio, value=size / baseline) if baseline > 0 else ratio


def _shape_change(ratio: Ratio, waves: Waves) -> ShapeChange:
    return shape_change(
        mean_wave(waves, *_beats_and_shares(ratio, CONDITION)),
        mean_wave(waves, *_beats_and_shares(ratio, BASELINE)),
    )


def _with_interval(ratio: Ratio, drift: Drift, shape: ShapeChange, gain_held: bool) -> Change:
    drift_quantile = stats.t.ppf(UPPER_QUANTILE, drift.freedom) if drift.variance > 0 else Z95
    variance = ratio.variance + shape.error**2
    error = np.sqrt(variance + drift.variance)
    reach = np.sqrt(Z95**2 * variance + drift_quantile**2 * drift.variance)
    gain_error = 0.0 if gain_held else np.sqrt(ratio.turn_variance)
    return as_change(ratio.value, error, reach, gain_error)


def _note(ratio: Ratio, drift: Drift, shape: ShapeChange, gain_held: bool) -> str:
    keys = []
    if ratio.turn_variance > 0:
        keys.append("held" if gain_held else "turn")
    if shape.is_noted():
        keys.append("shape")
    if not drift.freedom:
        keys.append("brief")
    else:
        keys.append("parts" if drift.from_parts else "drift")
    return " ".join(NOTES[key] for key in keys)
