"""Means over a cohort, in which each subject counts once, and differences between its groups."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.intervals import PREFIXES
from gpuemd.cardio.stats.reference import REFERENCE_CHANGE
from gpuemd.confidence import UPPER_QUANTILE

CHANGES = [f"{prefix}change_percent" for prefix in PREFIXES]


def by_subject(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each ``subject``'s mean change over their recordings."""
    return rows.groupby([*keys, "subject"], sort=False)[CHANGES].mean().reset_index()


def across_subjects(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each value of `keys`: the mean changes, with Student's 95% intervals."""
    groups = by_subject(rows, keys).groupby(keys, sort=False)
    table = pd.DataFrame({"subjects": groups.change_percent.count()})
    for prefix, name in zip(PREFIXES, CHANGES, strict=True):
        column = groups[name]
        table = table.assign(**_interval(prefix, column.mean(), column.sem(), column.count() - 1))
        table[f"{prefix}change_low"] = table[f"{prefix}change_low"].clip(lower=-100)
    if REFERENCE_CHANGE in rows:
        # Over the same recordings as the belt's mean, so that the two can be compared.
        paired = rows.dropna(subset="change_percent")
        subjects = paired.groupby([*keys, "subject"], sort=False)[REFERENCE_CHANGE].mean()
        table[REFERENCE_CHANGE] = subjects.groupby(keys, sort=False).mean()
    return table


def between_groups(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each ``group``'s means, and then each later group less each earlier one (Welch 1947)."""
    names = sorted(rows.group.unique())
    own = {
        name: by_subject(rows[rows.group == name], keys).groupby(keys, sort=False) for name in names
    }
    tables = [across_subjects(rows[rows.group == n], keys).assign(group=n, less="") for n in names]
    for first, second in combinations(names, 2):
        a = own[first]
        b = own[second]
        table = pd.DataFrame({"subjects": a.change_percent.count() + b.change_percent.count()})
        for prefix, name in zip(PREFIXES, CHANGES, strict=True):
            u = a[name].sem() ** 2
            v = b[name].sem() ** 2
            freedom = (u + v) ** 2 / (u**2 / (a[name].count() - 1) + v**2 / (b[name].count() - 1))
            parts = _interval(prefix, b[name].mean() - a[name].mean(), np.sqrt(u + v), freedom)
            table = table.assign(**parts)
        tables.append(table.dropna(subset="subjects").assign(group=second, less=first))
    table = pd.concat(tables).astype({"subjects": int}).set_index(["group", "less"], append=True)
    return table.reset_index()


def _interval(
    prefix: str, mean: pd.Series, error: pd.Series, freedom: pd.Series
) -> dict[str, pd.Series]:
    reach = error * pd.Series(stats.t.ppf(UPPER_QUANTILE, freedom), freedom.index)
    parts = {"percent": mean, "uncertainty": error, "low": mean - reach, "high": mean + reach}
    return {f"{prefix}change_{name}": values for name, values in parts.items()}
