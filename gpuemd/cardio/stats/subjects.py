"""Means over a cohort, in which each subject counts once, and differences between its groups."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.intervals import PREFIXES, Change
from gpuemd.cardio.stats.reference import REFERENCE_CHANGE
from gpuemd.confidence import UPPER_QUANTILE

CHANGES = [f"{prefix}change_percent" for prefix in PREFIXES]
LINE = ("slope", "slope_uncertainty", "slope_low", "slope_high", "intercept")
FEWEST_ON_A_LINE = 3  # subjects; two leave no error


def by_subject(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each ``subject``'s mean change over their recordings."""
    return rows.groupby([*keys, "subject"], sort=False)[CHANGES].mean().reset_index()


def across_subjects(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each value of `keys`: the mean changes, with Student's 95% intervals."""
    groups = by_subject(rows, keys).groupby(keys, sort=False)
    table = pd.DataFrame({"subjects": groups.change_percent.count()})
    for prefix, name in zip(PREFIXES, CHANGES, strict=True):
        column = groups[name]
        mean = column.mean()
        reach = column.sem() * stats.t.ppf(UPPER_QUANTILE, column.count() - 1)
        change = Change(mean, column.sem(), (mean - reach).clip(lower=-100), mean + reach)
        table = table.assign(**change.columns(prefix))
    if REFERENCE_CHANGE in rows:
        # Over the same recordings as the belt's mean, so that the two can be compared.
        paired = rows.dropna(subset="change_percent")
        subjects = paired.groupby([*keys, "subject"], sort=False)[REFERENCE_CHANGE].mean()
        table[REFERENCE_CHANGE] = subjects.groupby(keys, sort=False).mean()
    return table


def between_groups(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each ``group``'s means, and then each later group less each earlier one (Welch 1947)."""
    groups = dict(list(rows.groupby("group")))
    tables = [
        across_subjects(own, keys).assign(group=name, less="") for name, own in groups.items()
    ]
    for first, second in combinations(groups, 2):
        table = _difference(by_subject(groups[second], keys), by_subject(groups[first], keys), keys)
        tables.append(table.assign(group=second, less=first))
    return pd.concat(tables).set_index(["group", "less"], append=True).reset_index()


def slopes(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each value of `keys`: the changes' least-squares slopes on the subjects' ``number``.

    They are in points for each unit of it, with Student's 95% intervals.
    """
    subjects = rows.groupby([*keys, "subject"], sort=False)[[*CHANGES, "number"]].mean()
    table = []
    for values, own in subjects.groupby(keys, sort=False):
        row = dict(zip(keys, values, strict=True)) | {"subjects": own.change_percent.count()}
        for prefix, name in zip(PREFIXES, CHANGES, strict=True):
            line = _line(own.number[own[name].notna()], own[name].dropna())
            row |= {prefix + part: line.get(part, np.nan) for part in LINE}
        table.append(row)
    return pd.DataFrame(table)


def _line(x: pd.Series, y: pd.Series) -> dict[str, float]:
    if len(x) < FEWEST_ON_A_LINE or x.nunique() < 2:
        return {}
    fit = stats.linregress(x, y)
    error = fit.stderr if y.nunique() > 1 else 0.0
    reach = error * stats.t.ppf(UPPER_QUANTILE, len(x) - 2)
    values = fit.slope, error, fit.slope - reach, fit.slope + reach, fit.intercept
    return dict(zip(LINE, values, strict=True))


def _difference(later: pd.DataFrame, earlier: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each value of `keys` that both groups of subjects have."""
    subjects = earlier.groupby(keys, sort=False).change_percent.count()
    subjects = subjects + later.groupby(keys, sort=False).change_percent.count()
    table = pd.DataFrame({"subjects": subjects.dropna().astype(int)})
    for prefix, name in zip(PREFIXES, CHANGES, strict=True):
        # A row for each value of the keys, and a column for each subject.
        a = later.pivot(index=keys, columns="subject", values=name).reindex(table.index)
        b = earlier.pivot(index=keys, columns="subject", values=name).reindex(table.index)
        with warnings.catch_warnings(action="ignore"):  # a group of one gives NaN, as it should
            test = stats.ttest_ind(a, b, axis=1, equal_var=False, nan_policy="omit")
            interval = test.confidence_interval()
        error = np.hypot(a.sem(axis=1), b.sem(axis=1))
        change = Change(a.mean(axis=1) - b.mean(axis=1), error, interval.low, interval.high)
        table = table.assign(**change.columns(prefix))
    return table
