"""A recording's scoring. It is kept apart, so that it can come later, or be corrected."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import pandas as pd

from gpuemd.cohort.store import Store
from gpuemd.cohort.zarr_groups import publish_attributes, read_attributes
from gpuemd.io.recording import Recording, event_table
from gpuemd.io.scoring import with_events


def scoring_keys(store: Store) -> set[str]:
    """The recordings that have one."""
    return store.listed("scoring")


def list_scoring(store: Store, keys: set[str]) -> None:
    if keys and not (
        store.is_described("scoring") and keys <= set(store.attributes("scoring").get("keys", []))
    ):
        store.put_group("scoring", {"keys": sorted(keys | scoring_keys(store))})


def scoring_of(store: Store, key: str) -> dict[str, Any]:
    """Raises Damaged."""
    return read_attributes(store, f"scoring/{key}")


def add_scoring(store: Store, key: str, events: pd.DataFrame, start_time: datetime | None) -> bool:
    """Whether anything was new. The start time is for recordings that were stored without it."""
    about = {
        "events": events.to_numpy().tolist(),
        "start_time": start_time and start_time.isoformat(),
    }
    return publish_attributes(store, f"scoring/{key}", about)


def with_start_time(recording: Recording, about: dict[str, Any]) -> Recording:
    began = about.get("start_time")
    return replace(recording, start_time=datetime.fromisoformat(began)) if began else recording


def with_scoring(recording: Recording, about: dict[str, Any]) -> Recording:
    """`about` is from `scoring_of`, or empty."""
    if not about.get("events"):
        return recording
    return with_events(recording, event_table(about["events"]))
