"""The cohort's report: its answers, how much was usable, and a row for each recording."""

import textwrap
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from matplotlib.figure import Figure

from gpuemd.analysis.pipeline import CohortOutcome
from gpuemd.analysis.summary import KEYS, SUMMARY, Findings, agreement_table, comparisons
from gpuemd.cardio.flags import FLAGS
from gpuemd.cardio.stats.subjects import by_subject
from gpuemd.plots.changes import reference_figure
from gpuemd.plots.style import BLUE
from gpuemd.report.answers import MOST_CONDITIONS, changes_picture, response_pictures
from gpuemd.report.methods import WHAT_IT_MEASURES
from gpuemd.report.pages import picture, write_page

MOST_COLUMNS = 6  # of the subjects' own; summary.csv has all
LONGEST_CELL = 200  # letters


def write_cohort_report(
    cohort: CohortOutcome, path: Path, title: str, truth: dict[str, pd.DataFrame] | None = None
) -> None:
    """`truth` has a simulation's true means, by the same keys as the cohort's findings."""
    summary = cohort.summary
    found = cohort.findings
    answers: dict[str, Any] = {"changes": None, "responses": []}
    conditions = []
    differences = []
    truth = truth or {}
    if (own := found.get("conditions")) is not None:
        keys = KEYS["conditions"]
        shown = own.means.nlargest(MOST_CONDITIONS, "subjects").sort_index()
        means = (
            shown if own.groups is None else own.groups[own.groups.less == ""].merge(shown[keys])
        )
        points = by_subject(own.rows, keys if own.groups is None else [*keys, "group"])
        conditions = shown.to_dict("records")
        answers["changes"] = changes_picture(means, points, truth.get("conditions"))
        if own.groups is not None:
            between = own.groups[
                (own.groups.less != "") & (own.groups.condition != own.groups.baseline)
            ]
            differences = between.merge(shown[keys]).to_dict("records")
    if (own := found.get("responses")) is not None:
        means = own.means if own.groups is None else own.groups
        answers["responses"] = response_pictures(means, truth.get("responses"))
    table = _table(summary)
    lost = summary.lost_to[summary.lost_to != ""].value_counts()
    write_page(
        "cohort.html",
        path,
        title=title,
        answers=answers,
        conditions=conditions,
        differences=differences,
        what_it_measures=WHAT_IT_MEASURES,
        agreement=agreement_table(found).to_dict("records"),
        against_reference=_against_reference(found),
        counts=table.verdict.value_counts().to_dict(),
        usable=_usable(summary),
        losses=[(flag, count, FLAGS[flag]) for flag, count in lost.items()],
        columns=list(table),
        rows=[
            {
                "link": quote(cohort.links.get(row[0], "")),
                "failed": failed,
                "cells": list(map(_cell, row)),
            }
            for row, failed in zip(table.to_numpy(object), summary.status != "done", strict=True)
        ],
    )


def _against_reference(found: dict[str, Findings]) -> str | None:
    if "conditions" not in found:
        return None
    rows = comparisons({"conditions": found["conditions"]})
    return None if rows.empty else picture(reference_figure(rows.assign(label=rows.comparison)))


def _table(summary: pd.DataFrame) -> pd.DataFrame:
    cause = summary.cause.astype(object).where(summary.cause.notna(), "")
    table = pd.DataFrame(
        {
            "recording": summary.recording,
            "verdict": summary.status.where(summary.verdict.isna(), summary.verdict),
            "usable (%)": (100 * summary.trend_coverage.astype(float)).round(),
            "span (s)": summary.trend_seconds.astype(float).round(1),
            "heart rate": summary.heart_rate.astype(float).round(),
            "turns": summary.turns,
            "why not more": cause.where(cause != "", summary.lost_to),
        }
    )
    if (summary.unit == "mL").any():
        table.insert(
            4, "stroke volume (mL)", summary.stroke_volume.where(summary.unit == "mL").round(1)
        )
    if summary.revision.nunique() > 1:
        table["revision"] = summary.revision
    own = [name for name in summary if name not in SUMMARY][:MOST_COLUMNS]
    return pd.concat([table, summary[own]], axis=1)


def _usable(summary: pd.DataFrame) -> str:
    figure = Figure(figsize=(5.5, 2.2), layout="constrained")
    ax = figure.subplots()
    share = 100 * summary.trend_coverage.astype(float).fillna(0).clip(0, 1)
    ax.hist(share, bins=20, range=(0, 100), color=BLUE)
    ax.set(xlabel="Time that has a trend (%)", ylabel="Recordings")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return picture(figure)


def _cell(value: Any) -> tuple[str, bool]:
    if pd.isna(value):
        return "", False
    if isinstance(value, Real):
        return f"{value:g}", True
    return textwrap.shorten(value, LONGEST_CELL, placeholder="…") if len(
        value
    ) > LONGEST_CELL else value, False
