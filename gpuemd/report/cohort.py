"""The cohort's report: a sortable row for each recording."""

from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from gpuemd.report.pages import write_page


def write_cohort_report(
    summary: pd.DataFrame,
    links: dict[str, str],
    path: Path,
    title: str,
    conditions: pd.DataFrame | None = None,
) -> None:
    """`links` maps a recording's name to its own report, relative to `path`."""
    rows = [
        {
            "link": quote(links.get(row["recording"], "")),
            "failed": row["status"] != "done",
            "cells": [_cell(v) for v in row.values()],
        }
        for row in summary.to_dict("records")
    ]
    counts = summary.verdict.fillna(summary.status).value_counts().to_dict()
    columns = [str(name).replace("_", " ") for name in summary]
    write_page(
        "cohort.html",
        path,
        title=title,
        columns=columns,
        rows=rows,
        counts=counts,
        conditions=[] if conditions is None else conditions.to_dict("records"),
    )


def _cell(value: Any) -> dict[str, Any]:
    if pd.isna(value):
        return {"text": "", "key": "", "number": False}
    if isinstance(value, Real):
        return {
            "text": f"{value:.4g}" if abs(float(value)) < 1000 else f"{value:,.0f}",
            "key": value,
            "number": True,
        }
    return {"text": value, "key": value, "number": False}
