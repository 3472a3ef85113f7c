"""The column of the subjects' table that `--by` names, as groups or as a number."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.labels import usual_spellings
from gpuemd.io.recording import listing
from gpuemd.io.tables.text import is_missing
from gpuemd.names import title_key

MOST_GROUPS = 6
FEWEST_FOR_A_SLOPE = 3  # different values; two are two groups


@dataclass(frozen=True)
class Covariate:
    """By recording. A few numbers that subjects share, such as doses, give both."""

    name: str = ""
    groups: dict[str, str] | None = None
    numbers: dict[str, float] | None = None


def covariate_of(subjects: dict[str, dict[str, Any]], by: str | None) -> Covariate:
    if by is None:
        return Covariate()
    titles = list(dict.fromkeys(title for row in subjects.values() for title in row))
    if (column := next((t for t in titles if title_key(t) == title_key(by)), None)) is None:
        raise ValueError(
            f"--by names a column of the subjects' table (--subjects), and there is no {by!r}. It "
            f"has {listing(titles) or 'none'}."
        )
    values = pd.Series({name: row.get(column, "") for name, row in subjects.items()}, dtype=object)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    is_number = np.isfinite(numbers)
    is_numeric = (is_number | values.astype(str).map(is_missing)).all()
    has_slope = is_numeric and numbers.nunique() >= FEWEST_FOR_A_SLOPE
    is_given = is_number if has_slope else values != ""
    if not is_given.all():
        lacking = listing(list(values.index[~is_given]))
        warnings.warn(f"There is no {column} for {lacking}, so no group counts them.", stacklevel=2)
    values = usual_spellings(values[is_given], "groups")

    counts = values.value_counts()
    if has_slope:
        are_codes = numbers[is_given].isin(range(10)).all()
        has_groups = len(counts) <= MOST_GROUPS and (are_codes or counts.min() > 1)
        return Covariate(column, dict(values) if has_groups else None, dict(numbers[is_given]))
    if len(counts) > MOST_GROUPS:
        words = values[~is_number[is_given]]
        hint = f" For a slope, correct {words.iloc[0]!r}." if is_number.any() and len(words) else ""
        raise ValueError(
            f"{column!r} has {len(counts)} values, and --by takes up to {MOST_GROUPS} groups. Add "
            f"a column that sorts the subjects into groups.{hint}"
        )
    return Covariate(column, dict(values))
