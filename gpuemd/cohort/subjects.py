"""Subjects' metadata: from a table into the store, and out again."""

from contextlib import suppress
from typing import Any

import pandas as pd

from gpuemd.analysis.subjects import rows_of_subjects
from gpuemd.cohort.recordings import Catalogue
from gpuemd.cohort.store import Damaged, Store


def subject_keys(store: Store) -> set[str]:
    """The recordings that have a row."""
    return store.listed("subjects")


def subject_of(store: Store, key: str) -> dict[str, Any]:
    return store.attributes(f"subjects/{key}")


def add_subjects(store: Store, table: pd.DataFrame, catalogue: Catalogue) -> None:
    keys = subject_keys(store)
    added = False
    for key, row in rows_of_subjects(
        table, {k: catalogue.aliases(k) for k in catalogue.about}
    ).items():
        with suppress(Damaged):
            if key in keys and row == subject_of(store, key):
                continue
        store.put_group(f"subjects/{key}", row)
        keys = keys | {key}
        added = True
    if added:
        store.put_group("subjects", {"keys": sorted(keys)})
