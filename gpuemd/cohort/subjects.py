"""Subjects' metadata: from a table into the store, and out again."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.cohort.recordings import Catalogue
from gpuemd.cohort.store import Damaged, Store
from gpuemd.io.places import Location
from gpuemd.io.recording import listing
from gpuemd.io.tables.records import NAME_COLUMNS, read_subjects, title_key


def subject_keys(store: Store) -> set[str]:
    """The recordings that have a row. A list shows a lost one, even where no folder is left."""
    whole = store.is_described("subjects")
    listed = store.attributes("subjects").get("keys", []) if whole else []
    return {*listed, *store.children("subjects")}


def subject_of(store: Store, key: str) -> dict[str, Any]:
    return store.attributes(f"subjects/{key}")


def subject_table(subjects: Location | pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    table = (
        subjects if isinstance(subjects, pd.DataFrame) else read_subjects(Path(subjects), encoding)
    )
    titles = {title_key(str(title)): title for title in table}
    column = next((titles[name] for name in NAME_COLUMNS if name in titles), None)
    if column is None:
        raise ValueError(
            f"The subjects' table needs a column called recording. It has {listing(list(table))}."
        )
    table = table.set_index(table[column].astype(str)).drop(columns=column)
    if table.index.has_duplicates:
        raise ValueError(
            f"The subjects' table has two rows for {table.index[table.index.duplicated()][0]!r}. "
            "Keep one."
        )
    return table


def add_subjects(store: Store, table: pd.DataFrame, catalogue: Catalogue) -> None:
    unused, keys, added = dict.fromkeys(table.index), subject_keys(store), False
    for key, about in catalogue.about.items():
        # The last of these is a BIDS participant, or the folder that a subject's files are in.
        aliases = (
            catalogue.names[key],
            f"{about['folder']}/{about['file']}",
            about["file"],
            about["name"],
            about["name"].partition("_")[0],
            about["folder"],
        )
        if (alias := next((a for a in aliases if a in table.index), None)) is None:
            continue
        unused.pop(alias, None)
        row = {str(k): "" if pd.isna(cell) else str(cell) for k, cell in table.loc[alias].items()}
        with suppress(Damaged):
            if key in keys and row == subject_of(store, key):
                continue
        store.put_group(f"subjects/{key}", row)
        keys, added = keys | {key}, True
    if added:
        store.put_group("subjects", {"keys": sorted(keys)})
    if unused:
        warnings.warn(
            f"No recording matches the subjects' rows {listing(list(unused))}.", stacklevel=3
        )
