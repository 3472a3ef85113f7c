"""The conditions of an experiment: from a table, a scoring file, or a recording's own events."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.changes import find_baseline
from gpuemd.cardio.stats.labels import tidy_marks
from gpuemd.cardio.stats.tables import joined_spans
from gpuemd.io.recording import Recording, listing
from gpuemd.io.scoring import on_clock, read_scoring, rows_for, with_epoch_lengths
from gpuemd.io.tables.dialect import PLAIN, Dialect
from gpuemd.names import (
    STAGES,
    UNSCORED,
    are_artefacts,
    key,
    spelled_as,
    with_recording,
    with_stage_names,
)

EVENTS = "events"  # in place of a table
LAST_EPOCH = 30.0  # seconds by which a mark may pass the record's end, as a night's last epoch does
LEAST_OVERLAP = 1.0  # seconds; less is rounding


@dataclass(frozen=True)
class Overlap:
    first: Any
    second: Any
    time: float


@dataclass(frozen=True, eq=False)
class Conditions:
    """A table as from `read_scoring`, or None for each recording's events."""

    table: pd.DataFrame | None
    baseline: str | None

    def marks_of(self, recording: Recording, names: tuple[str, ...], label: str) -> pd.DataFrame:
        """``condition``, ``start`` and ``stop`` for the recording with these aliases."""
        end = recording.start + recording.duration
        if self.table is None:
            marks = marks_from_events(recording.events, end)
        else:
            marks = as_marks(on_clock(rows_for(self.table, names), recording), end)
            if self.table.condition.all():
                _refuse_same_times(marks, self.table.attrs.get("name", "the table"))
        if len(late := marks[(marks.start >= end) | (marks.stop > end + LAST_EPOCH)]):
            warnings.warn(
                f"{label} ends at {end:,.0f} s, and {listing(list(late.condition.unique()))} lies "
                f"beyond the end, up to {late.stop.max():,.0f} s. If the table is in milliseconds, "
                "say so in its titles: start (ms).",
                stacklevel=2,
            )
        stages = marks.condition.isin(STAGES)  # other events belong inside them
        if pair := _overlapping(marks[stages] if stages.any() else marks):
            warnings.warn(
                f"In {label}, {pair.first!r} and {pair.second!r} overlap at {pair.time:,.0f} s, "
                "so some beats count for both.",
                stacklevel=2,
            )
        return marks

    def can_compare(self, marks: pd.DataFrame, name: str) -> bool:
        """If not, it warns. One recording's lack must not stop a cohort."""
        if marks.empty:
            where = "has no events" if self.table is None else "is not in the table of conditions"
            warnings.warn(f"{name} {where}, so it has no conditions.", stacklevel=2)
        elif self.baseline is not None and spelled_as(self.baseline, marks.condition) is None:
            warnings.warn(f"{name} has no condition called {self.baseline!r}.", stacklevel=2)
        else:
            return True
        return False


def load_conditions(
    source: str | os.PathLike[str] | pd.DataFrame | None,
    baseline: str | None,
    dialect: Dialect = PLAIN,
) -> Conditions | None:
    """Read and check what the user gave, before any long work starts."""
    if source is None:
        if baseline is not None:
            raise ValueError("A baseline is one of the conditions. Give those too (--conditions).")
        return None
    if isinstance(source, str) and source == EVENTS:
        return Conditions(None, baseline)
    table = load_table(source, dialect)
    spans = pd.DataFrame({"condition": table.text, "start": 0, "stop": 1})
    table["text"] = tidy_marks(spans).condition
    if baseline is not None:
        baseline = find_baseline(baseline, table.text.unique().tolist())
    return Conditions(table, baseline)


def load_table(source: str | os.PathLike[str] | pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """A scoring file, or the caller's marks or events, as `read_scoring` gives them."""
    if not isinstance(source, pd.DataFrame):
        return read_scoring(Path(source).expanduser(), dialect)
    table = with_recording(source).reset_index(drop=True)
    if {"time", "text"} <= set(table):
        text = with_stage_names(table.text.astype(str))
        duration = table.get("duration", 0.0)
        return table.assign(text=text, duration=duration, clock=0, condition=False)
    table = tidy_marks(table)
    columns = {"time": table.start, "duration": table.stop - table.start, "text": table.condition}
    return table.assign(**columns, clock=0, condition=True).drop(columns=["start", "stop"])


def read_conditions(path: Path, dialect: Dialect = PLAIN) -> pd.DataFrame:
    """A table's marks where no recording is at hand, with ``recording`` if it has that column."""
    table = on_clock(read_scoring(path, dialect), None)
    if "recording" not in table:
        return as_marks(table, np.inf).reset_index(drop=True)
    marks = [as_marks(rows, np.inf) for _, rows in table.groupby("recording", sort=False)]
    return pd.concat(marks).assign(recording=table.recording).reset_index(drop=True)


def as_marks(table: pd.DataFrame, end: float) -> pd.DataFrame:
    """One recording's rows, on its clock, as ``condition``, ``start`` and ``stop``."""
    if not table.condition.all():
        return marks_from_events(table, end)
    table = table[~are_artefacts(table.text)]
    stop = table.time + table.duration
    return pd.DataFrame({"condition": table.text, "start": table.time, "stop": stop})


def marks_from_events(events: pd.DataFrame, end: float) -> pd.DataFrame:
    """Each event as a condition. One without a duration lasts until the next, or to `end`.

    In a scored night only a stage ends a stage, and other events count if they have a duration.
    """
    events = events.assign(text=events.text.astype(str).str.strip())
    is_named = (events.text != "") & ~are_artefacts(events.text)
    events = events[is_named].sort_values("time", kind="stable", ignore_index=True)
    text = pd.Series(with_stage_names(events.text), events.index, object)
    events = with_epoch_lengths(events.assign(text=text))
    stage = text.isin((*STAGES, UNSCORED))
    timed = events.duration > 0
    night = text.isin(STAGES).any()
    if night and len(brief := text[~stage & ~timed]):
        warnings.warn(
            f"Beside sleep stages, events without a duration are no conditions: "
            f"{listing(sorted(brief.unique()))}. See what follows them with --around.",
            stacklevel=2,
        )
    enders = events.time[stage | (not night)].to_numpy()
    following = np.r_[enders, end][np.searchsorted(enders, events.time, side="right")]
    stop = np.where(timed, events.time + events.duration, following)
    marks = pd.DataFrame({"condition": text, "start": events.time, "stop": stop})
    kept = ((stage | timed) & (text != UNSCORED)) | (not night)
    return marks[kept & (marks.start < marks.stop)]


def spans_of(name: str, recording: Recording, marks: pd.DataFrame | None = None) -> pd.DataFrame:
    """``start`` and ``stop`` of the events of this name, or else of the condition.

    A stage's epochs are joined.
    """
    events = recording.events
    if spelled_as(name, STAGES) is not None:
        own = stages_of(events, recording.start + recording.duration)
    else:
        stop = events.time + events.duration
        own = events.assign(condition=events.text, start=events.time, stop=stop)
    for table in (own, marks):
        if table is not None and (found := spelled_as(name, table.condition.unique())) is not None:
            spans = table.loc[table.condition.map(key) == key(found), ["start", "stop"]]
            return joined_spans(spans.to_numpy()) if found in STAGES else spans
    return pd.DataFrame(columns=["start", "stop"], dtype=float)


def stages_of(events: pd.DataFrame, end: float) -> pd.DataFrame:
    """The marks of the sleep stages alone."""
    with warnings.catch_warnings(action="ignore"):
        marks = marks_from_events(events, end)
    return marks[marks.condition.isin(STAGES)]


def _refuse_same_times(marks: pd.DataFrame, table: str) -> None:
    condition_at: dict[bytes, Any] = {}
    for condition, own in marks.groupby("condition", sort=False):
        times = joined_spans(own[["start", "stop"]].to_numpy()).to_numpy().tobytes()
        if times in condition_at:
            raise ValueError(
                f"In {table}, {condition_at[times]!r} and {condition!r} hold the same beats, so "
                "they cannot be compared. If a column says whose each row is, name it with "
                "columns (--columns), as in recording=TITLE."
            )
        condition_at[times] = condition


def _overlapping(marks: pd.DataFrame) -> Overlap | None:
    """The first two conditions that share more than a second, and when."""
    latest_stop = -np.inf
    latest_condition = None
    for condition, start, stop in marks.sort_values("start").itertuples(index=False):
        if min(latest_stop, stop) - start > LEAST_OVERLAP and condition != latest_condition:
            return Overlap(latest_condition, condition, start)
        if stop > latest_stop:
            latest_stop = stop
            latest_condition = condition
    return None
