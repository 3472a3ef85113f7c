"""A cohort's tables: a row for each recording, and for each condition."""

from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.cardio.stats.changes import across_recordings
from gpuemd.io.output import write_table

SUMMARY = (
    "recording", "status", "verdict", "beats", "trusted_beats", "stroke_volume", "uncertainty",
    "unit", "heart_rate", "cardiac_output", "variation_percent", "belt", "ecg", "cause",
    "trend_seconds", "trend_coverage", "notes", "turns", "revision",
)  # fmt: skip


def summary_row(
    summary: dict[str, Any], belt: str, ecg: str, notes: tuple[str, ...], revision: int
) -> dict[str, Any]:
    about = {"belt": belt, "ecg": ecg, "cause": "", "notes": " ".join(notes), "revision": revision}
    return {"status": "done", **summary, **about}


def summary_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The rows as a table with its columns in one order, whichever recordings failed."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*SUMMARY, *(name for name in table if name not in SUMMARY)])
    counts = dict.fromkeys(("beats", "trusted_beats", "turns", "revision"), "Int64")
    return table.astype(counts | {"verdict": object})


def write_changes(
    changes: dict[str, pd.DataFrame | None], out: Path, suffix: str
) -> pd.DataFrame | None:
    """Write each recording's conditions, and their means over the cohort, which are returned."""
    tables = {name: table for name, table in changes.items() if table is not None}
    if not tables:
        return None
    every = pd.concat(tables, names=["recording", None]).reset_index("recording")
    write_table(every, out / f"conditions.{suffix}")
    write_table(overall := across_recordings(every), out / f"cohort-conditions.{suffix}")
    return overall
