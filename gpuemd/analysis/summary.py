"""A cohort's tables: a row for each recording, and the answers of each and of all."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.covariate import Covariate
from gpuemd.analysis.stages import IN_EVENTS
from gpuemd.analysis.study import Answers
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.stats.comparable import LACKS
from gpuemd.cardio.stats.intervals import PARTS
from gpuemd.cardio.stats.labels import usual_spellings
from gpuemd.cardio.stats.reference import REFERENCE_CHANGE, agreement_of_changes
from gpuemd.cardio.stats.response import RESPONSE
from gpuemd.cardio.stats.subjects import across_subjects, between_groups, slopes
from gpuemd.cardio.stats.waves import CHANGED_SHAPE
from gpuemd.io.output import write_table
from gpuemd.names import PERSON_COLUMNS, recording_key, subject_column

SUMMARY = (
    "recording", "status", "verdict", "beats", "trusted_beats", "stroke_volume", "uncertainty",
    "unit", "heart_rate", "cardiac_output", "variation_percent", "belt", "ecg", "cause",
    "trend_seconds", "trend_coverage", "notes", "turns", "revision", "lost_to",
)  # fmt: skip
# Results of different revisions of a method never share a mean.
KEYS = {
    "conditions": ["condition", "baseline", "revision"],
    "responses": ["event", "time", "revision"],
}


@dataclass(frozen=True, eq=False)
class Findings:
    """Of one kind: every recording's rows, their means, and any groups' means or slopes."""

    rows: pd.DataFrame
    means: pd.DataFrame
    groups: pd.DataFrame | None
    slopes: pd.DataFrame | None


def summary_row(result: StrokeVolume) -> dict[str, Any]:
    return result.summary() | {
        "status": "done",
        "belt": result.belt_name,
        "ecg": result.ecg_name,
        "cause": "",
        "notes": " ".join(result.notes),
        "revision": result.revision,
    }


def with_subject(row: dict[str, Any], subject: dict[str, Any]) -> dict[str, Any]:
    return row | {f"subject_{k}" if k in SUMMARY else k: v for k, v in subject.items()}


def summary_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The rows as a table with its columns in one order, whichever recordings failed."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*SUMMARY, *(name for name in table if name not in SUMMARY)])
    counts = dict.fromkeys(("beats", "trusted_beats", "turns", "revision"), "Int64")
    return table.astype(counts | {"verdict": object})


def write_findings(
    answers: dict[str, Answers],
    subjects: dict[str, dict[str, Any]],
    by: Covariate,
    out: Path,
    suffix: str,
) -> dict[str, Findings]:
    """Write each recording's conditions and responses, and their means over the cohort."""
    found = {}
    for kind, keys in KEYS.items():
        if (rows := _rows(answers, kind)) is None:
            continue
        write_table(_with_subjects_columns(rows, subjects), out / f"{kind}.{suffix}")
        people = {name: _person(name, subjects.get(name, {})) for name in answers}
        rows = rows.assign(
            subject=rows.recording.map(people),
            group=rows.recording.map(by.groups or {}),
            number=rows.recording.map(by.numbers or {}),
        )
        means = _means(rows, kind)
        write_table(means, out / f"cohort-{kind}.{suffix}")
        split = None
        if rows.group.notna().any():
            split = between_groups(rows.dropna(subset="group"), keys)
            write_table(split, out / f"group-{kind}.{suffix}")
        lines = None
        if rows.number.notna().any():
            lines = slopes(rows.dropna(subset="number"), keys)
            lines.insert(len(keys), "by", by.name)
            write_table(lines, out / f"slope-{kind}.{suffix}")
        found[kind] = Findings(rows, means, split, lines)
    if len(agreement := agreement_table(found)):
        write_table(agreement, out / f"cohort-reference.{suffix}")
    return found


def _rows(answers: dict[str, Answers], kind: str) -> pd.DataFrame | None:
    """Every recording's rows of this kind, with each condition in one spelling."""
    tables = {n: a.changes if kind == "conditions" else a.responses for n, a in answers.items()}
    if not (tables := {name: table for name, table in tables.items() if table is not None}):
        return None
    rows = pd.concat(tables, names=["recording", None]).reset_index("recording")
    rows = rows.reset_index(drop=True)
    if kind == "responses":
        return rows
    both = usual_spellings(pd.concat([rows.condition, rows.baseline]), "conditions").to_numpy()
    return rows.assign(condition=both[: len(rows)], baseline=both[len(rows) :])


def _with_subjects_columns(rows: pd.DataFrame, subjects: dict[str, dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(subjects, orient="index")
    table = table.rename(columns=lambda name: f"subject_{name}" if name in rows else name)
    return rows.join(table, on="recording") if len(table.columns) else rows


def comparisons(found: dict[str, Findings]) -> pd.DataFrame:
    """The rows in which the belt and a reference both give a change, with a ``comparison``."""
    tables = []
    for kind, findings in found.items():
        if REFERENCE_CHANGE not in findings.rows:
            continue
        rows = findings.rows.dropna(subset=["change_percent", REFERENCE_CHANGE])
        if kind == "conditions":
            rows = rows[rows.condition != rows.baseline]
            names = rows.condition.astype(str) + " from " + rows.baseline.astype(str)
        else:
            rows = rows[rows.time > 0]
            names = "after " + rows.event.astype(str)
        tables.append(rows.assign(comparison=names))
    return pd.concat(tables) if tables else pd.DataFrame(columns=["comparison", "revision"])


def agreement_table(found: dict[str, Findings]) -> pd.DataFrame:
    """A row of `agreement_of_changes` for each comparison. It is empty without a reference."""
    groups = comparisons(found).groupby(["comparison", "revision"], sort=False)
    return pd.DataFrame(
        {"comparison": name, **agreement_of_changes(rows), "revision": revision}
        for (name, revision), rows in groups
    )


def _person(name: str, subject: dict[str, Any]) -> str:
    """Who a recording is of: as the subjects' table says, or its BIDS name, or else itself."""
    if (column := subject_column(subject, PERSON_COLUMNS)) is not None and subject[column]:
        return f"person {recording_key(subject[column])}"
    file = name.rpartition("/")[2]
    return file.partition("_")[0] if file.startswith("sub-") else name


def _means(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    table = across_subjects(rows, KEYS[kind])
    groups = rows.groupby(KEYS[kind], sort=False)
    if kind == "responses":
        table = table.assign(events=groups.events.sum()).reset_index()
        first = ["event", *RESPONSE, "revision", "subjects"]
        return table[[*first, *(name for name in table if name not in first)]]
    table.insert(0, "recordings", groups.change_percent.count())
    table["across_turn"] = groups.across_turn.sum()
    if IN_EVENTS in rows:
        table[IN_EVENTS] = groups[IN_EVENTS].mean()
    table["note"] = [_cohort_note(own) for _, own in groups]
    table = table.reset_index()
    first = ["condition", "baseline", "recordings", *PARTS]
    return table[[*first, *(name for name in table if name not in first)]]


def _cohort_note(rows: pd.DataFrame) -> str:
    """What the recordings of one condition share, and their mean's interval cannot show."""
    if rows.change_percent.isna().all():
        return "No recording has a measured change from the baseline to this."
    count = rows.change_percent.count()
    notes = []
    if turns := rows.across_turn.sum():
        notes.append(
            f"Across a turn in {turns} of {count} recordings. A change of gain that they share "
            "would not show."
        )
    if shapes := rows.note.str.contains(CHANGED_SHAPE, regex=False).sum():
        notes.append(
            f"The beat changed its shape in {shapes} of {count} recordings. An error from it that "
            "they share would not show."
        )
    if rows.note.str.contains(LACKS, regex=False).any():
        notes.append(LACKS)
    return " ".join(notes)
