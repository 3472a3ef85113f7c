"""Conditions' names, which people type a little differently from row to row."""

import warnings
from typing import Any

import pandas as pd

from gpuemd.names import key, with_recording


def tidy_marks(marks: pd.DataFrame) -> pd.DataFrame:
    """The marks, checked, with each condition under its commonest spelling."""
    if missing := {"condition", "start", "stop"} - set(marks):
        raise ValueError(
            f"The marks need the columns condition, start and stop; {min(missing)} is missing."
        )
    marks = with_recording(marks)
    return marks.assign(condition=usual_spellings(marks.condition, "conditions"))


def usual_spellings(labels: pd.Series, what: str) -> pd.Series:
    """Each label under its commonest spelling. A warning says which were merged."""
    spellings: dict[Any, list[Any]] = {}
    for label in labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(key(label), []).append(label)
    renamed = {other: usual for usual, *others in spellings.values() for other in others}
    if not renamed:
        return labels
    merged = ", ".join(f"{other!r} as {usual!r}" for other, usual in renamed.items())
    warnings.warn(f"Some {what} are spelled in several ways. Taking {merged}.", stacklevel=4)
    return pd.Series([renamed.get(label, label) for label in labels], labels.index)
