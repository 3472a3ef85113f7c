"""The ratio of stroke volume between two sets of times, and all that may be wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.tables import numbered, rows_in
from gpuemd.cardio.stats.weighting import Z95

PREFIXES = ("", "heart_rate_", "cardiac_output_")
PARTS = ("change_percent", "change_uncertainty", "change_low", "change_high")
CHANGE = (*PARTS, "allows_drift", "across_turn", "note")
# The standard deviation of the log of a belt's gain across a turn. It is assumed, not measured:
# gains of 0.7 and 1.4 lie well inside its interval, and one that halves lies just outside.
NEW_GAIN = 0.3
FEWEST_IN_SPELL = 5  # beats of each side; fewer are only a mark that misses its turn by a little
FEWEST_REPEATS = 2  # one difference says too little of how large differences are
FITS_WORD = 6.0  # the degrees of freedom that the fit's own errors are worth beside the repeats
NOTES = {
    "turn": "Across a turn: the interval allows for a new gain of the belt.",
    "held": "Across a turn, with the belt's gain stated to have held.",
    "drift": "The interval allows for ordinary drift, from how repeats differ.",
    "no beats": "No beat with a usable size lies in this time.",
    "no baseline": "No beat with a usable size lies in the baseline. Choose another (--baseline).",
    "no level": "The baseline's beats are too faint to give a size. Choose a longer one.",
    "once": "Too few repeats to allow for ordinary drift.",
}
Spans = Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class Ratio:
    """`rows` are the condition's beats and then the baseline's, with their `share` of the means.

    A beat's `pull` is how far the ratio moves when its size rises by one.
    """

    value: float
    rows: pd.DataFrame
    variance: float  # from the errors of single beats, and of the shapes' heights
    of_gains: float  # the variance that the log of the ratio gets from turns


def contrast(beats: pd.DataFrame, spans: Spans, baseline: Spans, held: bool) -> dict[str, Any]:
    """CHANGE, from `weighted_beats`. `held`: the belt's gain was the same across turns."""
    sides = [_side(beats, own, side) for side, own in ((1, spans), (0, baseline))]
    if any(side.empty for side in sides):
        return _unknown(np.nan, NOTES["no beats" if sides[0].empty else "no baseline"])
    if sides[0].index.equals(sides[1].index):
        return _unknown(0.0)
    rows = pd.concat(sides).rename_axis("beat").reset_index()
    counts = pd.crosstab(rows.posture, rows.side)
    both = counts.index[counts.min(axis=1) >= FEWEST_IN_SPELL]
    options = [_ratio(rows, np.zeros(len(rows), int))]
    if len(counts) > 1 and len(both):
        within = rows[rows.posture.isin(both)]
        options.insert(0, _ratio(within, within.posture.to_numpy()))
    if not (ratios := [ratio for ratio in options if ratio is not None]):
        return _unknown(np.nan, NOTES["no level"])
    # Within spells, unless that leaves less than the doubt about the gains would.
    ratio = min(ratios, key=lambda r: r.variance + (not held) * (r.of_gains > 0) * NEW_GAIN**2)

    drift, freedom = _drift(ratio, held)
    value, gain = ratio.value, 0.0 if held else np.sqrt(ratio.of_gains)
    student = stats.t.ppf(0.975, freedom) if drift > 0 else Z95
    reach = np.sqrt(Z95**2 * ratio.variance + student**2 * drift)
    down, up = np.hypot(reach, value * np.expm1([-Z95 * gain, Z95 * gain]))
    error = np.sqrt(ratio.variance + drift + (value * gain) ** 2)
    crossed = ratio.of_gains > 0
    notes = ["held" if held else "turn"] * crossed + ["drift" if freedom else "once"]
    percent = (100 * float(v) for v in (value - 1, error, value - 1 - down, value - 1 + up))
    row = (*percent, bool(freedom), crossed, " ".join(NOTES[note] for note in notes))
    return dict(zip(CHANGE, row, strict=True))


def _unknown(value: float, note: str = "") -> dict[str, Any]:
    return dict(zip(CHANGE, (value, value, value, value, False, False, note), strict=True))


def _side(beats: pd.DataFrame, spans: Spans, side: int) -> pd.DataFrame:
    """One side's beats. Marks that touch, as a night's epochs do, make one `bout`."""
    own = beats.iloc[rows_in(beats.time.to_numpy(), spans)]
    start, stop = np.array(sorted(map(tuple, spans)), float).T
    apart = start[1:][start[1:] > np.maximum.accumulate(stop)[:-1] + 1e-6]
    return own[["time", "size", "scatter", "weight", "scale_error"]].assign(
        error=own.error.fillna(own["size"].std()),
        side=side,
        bout=np.searchsorted(apart, own.time, side="right"),
        **{name: numbered(own, name) for name in ("posture", "segment")},
    )


def _ratio(rows: pd.DataFrame, stratum: np.ndarray) -> Ratio | None:
    """The ratio of weighted means, with a level of its own for each stratum."""
    side, size = rows.side.to_numpy(), rows["size"].to_numpy()
    cells, total = (
        rows.weight.groupby([stratum, side]),
        rows.weight.groupby(stratum).transform("sum"),
    )
    # A stratum counts as far as both of its means are known (Mantel and Haenszel 1959).
    share = (rows.weight * (total - cells.transform("sum")) / total).to_numpy()
    share = share / share[side == 1].sum()
    top, level = (share[side == k] @ size[side == k] for k in (1, 0))
    if not level > 0:
        return None
    pull = share * np.where(side, 1, -top / level) / level
    rows = rows.assign(share=share, pull=pull)

    # A beat that is on both sides errs once. Unequal weights also miss the beats' plain mean.
    unequal = pull * (1 - cells.transform("mean") / rows.weight) * rows.scatter
    variance = sum(_summed(v, rows.beat) for v in (pull * rows.error, unequal))
    signed = pd.Series(share * np.where(side, 1, -1), rows.index)
    variance += _summed(signed * rows.scale_error * top / level**2, rows.segment)
    unshared = _summed(signed, rows.posture) / 2
    return Ratio(top / level, rows, variance, NEW_GAIN**2 * unshared * (unshared > 1e-12))


def _summed(terms: pd.Series, by: pd.Series) -> float:
    """The variance of a sum whose terms err together within each group."""
    return float((terms.groupby(by).sum(min_count=1).to_numpy() ** 2).sum())


def _drift(ratio: Ratio, held: bool) -> tuple[float, float]:
    """The ratio's variance from how bouts differ beyond their errors, and its degrees of freedom.

    Each bout is held against the next of its kind, so that slow drift counts only as far as it
    does not cancel between alternating conditions.
    """
    rows, w = ratio.rows, ratio.rows.weight
    terms = rows[["weight", "pull"]].assign(
        size=w * rows["size"], time=w * rows.time, error=(w * rows.error) ** 2
    )
    sums = terms.groupby([rows.side, rows.posture * (not held), rows.bout]).sum()
    mean, time = (sums[name].to_numpy() / sums.weight.to_numpy() for name in ("size", "time"))
    own, pull = (sums.error / sums.weight**2).to_numpy(), sums.pull.to_numpy()
    kind = sums.index.droplevel("bout")
    pairs = np.flatnonzero(kind[1:] == kind[:-1])
    if len(pairs) < FEWEST_REPEATS:
        return 0.0, 0.0
    step, expected = np.diff(mean)[pairs] ** 2, own[pairs] + own[pairs + 1]
    weight = (expected + max(np.median(expected), np.median(step), 1e-150)) ** -1.0
    weight = (weight / weight.max()) ** 2
    # Neighbouring differences share a bout, so each is worth two thirds (von Neumann 1941).
    freedom = max(FEWEST_REPEATS, 2 / 3 * (weight.sum() ** 2 / (weight**2).sum() + 1))
    excess = np.average(step - expected, weights=weight)
    if excess < 0:  # many repeats that agree well may also overrule the fit's errors
        agree = np.average(step, weights=weight) / np.average(expected, weights=weight)
        return (agree - 1) * max(0, 1 - FITS_WORD / freedom) * (pull**2 @ own), freedom
    # Bouts may differ each by itself, or wander: the larger effect counts.
    order = np.argsort(time)
    # A level that wanders scales both sides, and so moves the condition by its ratio.
    scaled = pull * np.where(sums.index.get_level_values(0), ratio.value, 1)
    wander = np.cumsum(scaled[order])[:-1] ** 2 @ np.diff(time[order])
    wander /= np.average(np.diff(time)[pairs], weights=weight)
    return excess * max(pull @ pull / 2, wander), freedom
