"""A reference's changes, and how well the belt's changes agree with them."""

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.contrast import Spans
from gpuemd.cardio.stats.tables import rows_in

REFERENCE = "reference"  # the column of a table of beats
REFERENCE_CHANGE = "reference_change_percent"
NEIGHBOURS = 61  # beats, whose median is a reference's level
FURTHEST = 2.0  # times that level, either way; more is a flush of the line, or a lost cuff
FEWEST_RANKED = 3


def reference_change(every: pd.DataFrame, spans: Spans, baseline: Spans) -> float:
    """In percent, from medians, which a flush of the line does not move. The belt plays no part."""
    time = every.time.to_numpy()
    level = every[REFERENCE].iloc[rows_in(time, spans)].dropna()
    before = every[REFERENCE].iloc[rows_in(time, baseline)].dropna()
    if level.empty or before.empty or not before.median() > 0:
        return np.nan
    return float(100 * (level.median() / before.median() - 1))


def reference_beats(every: pd.DataFrame) -> pd.DataFrame:
    """The columns of `weighted_beats`, with the reference as ``size``. No turn parts them."""
    beats = every[every[REFERENCE] > 0]
    level = beats[REFERENCE].rolling(NEIGHBOURS, center=True, min_periods=1).median()
    size = beats[REFERENCE].clip(level / FURTHEST, level * FURTHEST)
    return beats[["time"]].assign(size=size, error=np.nan, weight=1.0)


def agreement_of_changes(rows: pd.DataFrame) -> dict[str, float]:
    """Medians, in points, over the rows in which the belt and the reference both give a change.

    Two guesses that need no belt stand beside it: no change, and that of the beats' interval.
    """
    rows = rows.dropna(subset=["change_percent", REFERENCE_CHANGE])
    reference = rows[REFERENCE_CHANGE]
    difference = rows.change_percent - reference
    interval_change = 100 * (100 / (100 + rows.heart_rate_change_percent) - 1)
    with_interval = rows.dropna(subset="change_low")
    holds = with_interval[REFERENCE_CHANGE].between(
        with_interval.change_low, with_interval.change_high
    )
    can_be_ranked = min(rows.change_percent.nunique(), reference.nunique()) >= FEWEST_RANKED
    return {
        "pairs": len(rows),
        "bias": difference.median(),
        "distance": difference.abs().median(),
        "constant_distance": reference.abs().median(),
        "interval_distance": (interval_change - reference).abs().median(),
        "rank_correlation": (
            rows.change_percent.corr(reference, method="spearman") if can_be_ranked else np.nan
        ),
        "held_percent": 100 * holds.mean(),
        "half_width": ((rows.change_high - rows.change_low) / 2).median(),
    }
