"""Conditions' names, which people type a little differently from row to row."""

import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd


def tidy_marks(marks: pd.DataFrame) -> pd.DataFrame:
    """The marks, checked, with each condition under its commonest spelling."""
    if missing := {"condition", "start", "stop"} - set(marks):
        raise ValueError(
            f"The marks need the columns condition, start and stop; {min(missing)} is missing."
        )
    spellings: dict[Any, list[Any]] = {}
    for label in (
        marks.condition.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    ):
        spellings.setdefault(_key(label), []).append(label)
    renamed = {other: usual for usual, *others in spellings.values() for other in others}
    if not renamed:
        return marks
    merged = ", ".join(f"{other!r} as {usual!r}" for other, usual in renamed.items())
    warnings.warn(f"Some conditions are spelled in several ways. Taking {merged}.", stacklevel=3)
    return marks.assign(condition=[renamed.get(label, label) for label in marks.condition])


def spelled_as(name: str, labels: Iterable[Any]) -> Any:
    """The label that `name` means, or None."""
    return next((label for label in labels if _key(label) == _key(name)), None)


def _key(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words).removesuffix(".").removesuffix("\u3002").rstrip()
