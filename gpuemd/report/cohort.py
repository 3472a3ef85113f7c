"""The cohort's report: its answers, how much was usable, and a row for each recording."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from gpuemd.plots.changes import reference_figure, response_slopes_figure, slopes_figure
from gpuemd.plots.style import BLUE
from gpuemd.report.answers import MOST_CONDITIONS, changes_picture, response_pictures
from gpuemd.report.gallery import Gallery
from gpuemd.report.methods import WHAT_IT_MEASURES, Paragraph, Questions, methods_paragraph
from gpuemd.report.pages import write_page

MOST_COLUMNS = 6  # of the subjects' own; summary.csv has all
LONGEST_CELL = 200  # letters


@dataclass(frozen=True)
class Changes:
    """What the page shows of the conditions."""

    picture: str | None = None
    means: Sequence[Mapping[Any, Any]] = ()
    differences: Sequence[Mapping[Any, Any]] = ()  # between groups


def write_cohort_report(
    cohort: CohortOutcome,
    path: Path,
    title: str,
    truth: dict[str, pd.DataFrame] | None = None,
    figures: Path | None = None,
) -> None:
    """`truth` has a simulation's true means, by the same keys as the cohort's findings.

    `figures` is as for `write_report`.
    """
    gallery = Gallery(figures)
    summary = cohort.summary
    found = cohort.findings
    truth = truth or {}
    changes = Changes()
    if "conditions" in found:
        changes = _changes(gallery, found["conditions"], truth.get("conditions"))
    responses = []
    if (own := found.get("responses")) is not None:
        means = own.means if own.groups is None else own.groups
        responses = response_pictures(gallery, means, truth.get("responses"))
    table = _table(summary)
    lost = summary.lost_to[summary.lost_to != ""].value_counts()
    write_page(
        "cohort.html",
        path,
        title=title,
        answers={"changes": changes.picture, "responses": responses},
        conditions=changes.means,
        differences=changes.differences,
        what_it_measures=WHAT_IT_MEASURES,
        methods=_methods(cohort),
        agreement=agreement_table(found).to_dict("records"),
        against_reference=_against_reference(gallery, found),
        slopes=_slopes(gallery, found),
        counts=table.verdict.value_counts().to_dict(),
        usable=_usable(gallery, summary),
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


def _changes(gallery: Gallery, found: Findings, truth: pd.DataFrame | None) -> Changes:
    keys = KEYS["conditions"]
    shown = found.means.nlargest(MOST_CONDITIONS, "subjects").sort_index()
    if found.groups is None:
        points = by_subject(found.rows, keys)
        return Changes(changes_picture(gallery, shown, points, truth), shown.to_dict("records"))

    groups = found.groups.merge(shown[keys])
    is_difference = groups.less != ""
    points = by_subject(found.rows, [*keys, "group"])
    return Changes(
        picture=changes_picture(gallery, groups[~is_difference], points, truth),
        means=shown.to_dict("records"),
        differences=groups[is_difference & (groups.condition != groups.baseline)].to_dict(
            "records"
        ),
    )


def _methods(cohort: CohortOutcome) -> Paragraph | None:
    if not cohort.procedures:
        return None
    rows = {kind: found.rows for kind, found in cohort.findings.items()}
    questions = Questions(
        conditions=rows.get("conditions"),
        responses=rows.get("responses"),
        match_lung_volume=cohort.options.match_lung_volume,
        over_subjects=True,
        between_groups=any(found.groups is not None for found in cohort.findings.values()),
        has_slopes=any(found.slopes is not None for found in cohort.findings.values()),
        within=cohort.options.within,
    )
    return methods_paragraph(cohort.procedures, questions)


def _slopes(gallery: Gallery, found: dict[str, Findings]) -> dict[str, Any] | None:
    """The conditions' slopes as rows, and pictures of those and of the responses'."""
    tables = {kind: own.slopes for kind, own in found.items() if own.slopes is not None}
    if not tables:
        return None
    name = next(iter(tables.values())).by.iloc[0]
    rows = []
    pictures = []
    if (lines := tables.get("conditions")) is not None:
        lines = lines[lines.condition != lines.baseline].dropna(subset="slope")[:MOST_CONDITIONS]
        rows = lines.to_dict("records")
        keys = KEYS["conditions"]
        by_person = found["conditions"].rows.groupby([*keys, "subject"], sort=False)
        points = by_person[["number", "change_percent"]].mean().reset_index()
        if rows:
            pictures.append(gallery.picture(slopes_figure(lines, points, keys, name), "slopes"))
    if (lines := tables.get("responses")) is not None:
        pictures.append(gallery.picture(response_slopes_figure(lines, name), "response-slopes"))
    return {"name": name, "rows": rows, "pictures": pictures}


def _against_reference(gallery: Gallery, found: dict[str, Findings]) -> str | None:
    if "conditions" not in found:
        return None
    rows = comparisons({"conditions": found["conditions"]})
    if rows.empty:
        return None
    return gallery.picture(reference_figure(rows.assign(label=rows.comparison)), "reference")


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


def _usable(gallery: Gallery, summary: pd.DataFrame) -> str:
    figure = Figure(figsize=(5.5, 2.2), layout="constrained")
    ax = figure.subplots()
    share = 100 * summary.trend_coverage.astype(float).fillna(0).clip(0, 1)
    ax.hist(share, bins=20, range=(0, 100), color=BLUE)
    ax.set(xlabel="Time that has a trend (%)", ylabel="Recordings")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return gallery.picture(figure, "usable")


def _cell(value: Any) -> tuple[str, bool]:
    if pd.isna(value):
        return "", False
    if isinstance(value, Real):
        return f"{value:g}", True
    if len(value) > LONGEST_CELL:
        value = textwrap.shorten(value, LONGEST_CELL, placeholder="…")
    return value, False
