"""The subjects' table, and each recording's row of it."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.io.places import Location
from gpuemd.io.recording import listing
from gpuemd.io.tables.records import read_subjects
from gpuemd.names import PERSON_COLUMNS, recording_key, subject_column, title_key


def subject_table(subjects: Location | pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """Indexed by the column that names each recording or person."""
    table = (
        subjects if isinstance(subjects, pd.DataFrame) else read_subjects(Path(subjects), encoding)
    )
    if (column := subject_column(table.columns)) is None:
        raise ValueError(
            f"The subjects' table needs a column called recording. It has {listing(list(table))}."
        )
    table = table.set_index(table[column].astype(str)).drop(columns=column)
    if (twice := table.index.map(recording_key).duplicated()).any():
        raise ValueError(
            f"The subjects' table has two rows for {table.index[twice][0]!r}. Keep one."
        )
    return table


def rows_of_subjects(
    table: pd.DataFrame, recordings: dict[str, tuple[str, ...]]
) -> dict[str, dict[str, Any]]:
    """The row of each recording that has one, from their aliases. Unused rows are named."""
    labels = {recording_key(label): label for label in table.index}
    found = {
        name: label
        for name, names in recordings.items()
        if (label := next((labels[n] for n in names if n in labels), None)) is not None
    }
    counts = pd.Series(list(found.values()), dtype=object).value_counts()
    if unused := [label for label in table.index if label not in counts.index]:
        warnings.warn(f"No recording matches the subjects' rows {listing(unused)}.", stacklevel=3)
    rows = {}
    for name, label in found.items():
        rows[name] = {str(k): "" if pd.isna(v) else str(v) for k, v in table.loc[label].items()}
        # Recordings that share a person's row are that person's, who must count once in a mean.
        if counts[label] > 1 and title_key(table.index.name) in PERSON_COLUMNS:
            rows[name][str(table.index.name)] = label
    return rows
