"""The pictures of changes and of responses, which both reports lead with."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.stats.tables import rows_in
from gpuemd.cardio.stats.waves import has_waves, mean_curve
from gpuemd.cardio.stats.weighting import weighted_beats
from gpuemd.names import key
from gpuemd.plots.changes import changes_figure, mean_beats_figure, response_figure
from gpuemd.report.gallery import Gallery

MOST_CONDITIONS = 16  # in a picture; the tables hold them all


def answer_pictures(
    gallery: Gallery, changes: pd.DataFrame | None, responses: pd.DataFrame | None
) -> dict[str, Any]:
    """Of one recording."""
    return {
        "changes": None if changes is None else changes_picture(gallery, changes[:MOST_CONDITIONS]),
        "responses": [] if responses is None else response_pictures(gallery, responses),
    }


def mean_beats_picture(
    gallery: Gallery, result: StrokeVolume, changes: pd.DataFrame, marks: pd.DataFrame
) -> dict[str, str]:
    """Each condition's mean beat over its baseline's, by the picture's name. It may be empty."""
    beats = weighted_beats(result)
    changes = changes[:MOST_CONDITIONS].dropna(subset="change_percent")
    if not has_waves(beats) or (changes.condition == changes.baseline).all():
        return {}
    names = marks.condition.map(key)
    panels: dict[Any, dict[Any, np.ndarray]] = {}
    for row in changes.itertuples():
        spans = marks.loc[names == key(row.condition), ["start", "stop"]].to_numpy()
        own = beats.iloc[rows_in(beats.time.to_numpy(), spans)]
        if len(own):
            panels.setdefault(row.baseline, {})[row.condition] = mean_curve(own)
    if not panels:
        return {}
    return {"mean_beats": gallery.picture(mean_beats_figure(panels, result.unit), "mean-beats")}


def changes_picture(
    gallery: Gallery,
    means: pd.DataFrame,
    points: pd.DataFrame | None = None,
    truth: pd.DataFrame | None = None,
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
    return gallery.picture(changes_figure(labelled(means), *others), "changes")


def response_pictures(
    gallery: Gallery, means: pd.DataFrame, truth: pd.DataFrame | None = None
) -> list[tuple[str, str, str]]:
    """A title, a line of text and a picture for each kind of event, and each two groups."""
    defaults = {"event": "the events", "group": "", "less": "", "revision": 0}
    means = means.assign(**{name: value for name, value in defaults.items() if name not in means})
    found = []
    for (event, revision, less), rows in means.groupby(["event", "revision", "less"], sort=False):
        title = f"{event} (revision {revision})" if means.revision.nunique() > 1 else str(event)
        if less:
            title = f"{title}: the difference"
            rows = rows.assign(group=rows.group + f" less {less}")
            text = "In points, with its 95% interval."
        elif "subjects" in rows:
            count = rows.groupby("group").subjects.max().sum()
            text = f"Means of {count:,} subjects, who each count once, with their 95% intervals."
        else:
            text = f"The mean of {rows.events.max():,} events, with its 95% interval."
        figure = response_figure(rows, None if less else truth)
        found.append((title, text, gallery.picture(figure, f"response-{title}")))
    return found
