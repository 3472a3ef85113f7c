"""The pictures of changes and of responses, which both reports lead with."""

from typing import Any

import pandas as pd

from gpuemd.plots.changes import changes_figure, response_figure
from gpuemd.report.pages import picture

MOST_CONDITIONS = 16  # in a picture; the tables hold them all


def answer_pictures(changes: pd.DataFrame | None, responses: pd.DataFrame | None) -> dict[str, Any]:
    """Of one recording."""
    return {
        "changes": None if changes is None else changes_picture(changes[:MOST_CONDITIONS]),
        "responses": [] if responses is None else response_pictures(responses),
    }


def changes_picture(
    means: pd.DataFrame, points: pd.DataFrame | None = None, truth: pd.DataFrame | None = None
) -> str | None:
    means = means[means.condition != means.baseline]
    if means.change_percent.isna().all():
        return None

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        label = table.condition.astype(str)
        if means.baseline.nunique() > 1:
            label += " from " + table.baseline.astype(str)
        if "revision" in table and means.revision.nunique() > 1:
            label += ", revision " + table.revision.astype(str)
        return table.assign(label=label, group=table.get("group", ""))

    others = (None if table is None else labelled(table) for table in (points, truth))
    return picture(changes_figure(labelled(means), *others))


def response_pictures(
    means: pd.DataFrame, truth: pd.DataFrame | None = None
) -> list[tuple[str, str, str]]:
    """A title, a line of text and a picture for each kind of event, and each two groups."""
    means = means.assign(
        **{
            name: means.get(name, usual)
            for name, usual in (
                ("event", "the events"),
                ("group", ""),
                ("less", ""),
                ("revision", 0),
            )
        }
    )
    found = []
    for (event, revision, less), rows in means.groupby(["event", "revision", "less"], sort=False):
        title = f"{event}{f' (revision {revision})' * (means.revision.nunique() > 1)}"
        if less:
            title, rows = (
                f"{title}: the difference",
                rows.assign(group=rows.group + f" less {less}"),
            )
            text = "In points, with its 95% interval."
        elif "subjects" in rows:
            count = rows.groupby("group").subjects.max().sum()
            text = f"Means of {count:,} subjects, who each count once, with their 95% intervals."
        else:
            text = f"The mean of {rows.events.max():,} events, with its 95% interval."
        found.append((title, text, picture(response_figure(rows, None if less else truth))))
    return found
