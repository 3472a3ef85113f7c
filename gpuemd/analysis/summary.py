"""A row for each recording."""

from typing import Any

import pandas as pd

from gpuemd.cardio.belt.result import summarise

SUMMARY = (
    "recording", "status", "verdict", "beats", "trusted_beats", "stroke_volume", "uncertainty",
    "unit", "heart_rate", "cardiac_output", "variation_percent", "belt", "ecg", "cause",
)  # fmt: skip


def summary_row(beats: pd.DataFrame, unit: str, belt: str, ecg: str) -> dict[str, Any]:
    return {"status": "done", **summarise(beats, unit), "belt": belt, "ecg": ecg, "cause": ""}


def summary_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The rows as a table with its columns in one order, whichever recordings failed."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*SUMMARY, *(name for name in table if name not in SUMMARY)])
    return table.astype({"beats": "Int64", "trusted_beats": "Int64", "verdict": object})
