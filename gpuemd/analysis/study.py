"""What a user asks of each recording: changes between conditions, and responses to events."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from gpuemd.analysis.marks import Conditions, load_conditions, load_table, spans_of
from gpuemd.analysis.reference import CHECKS, UnusableReference, check_marks, with_reference
from gpuemd.analysis.stages import with_event_shares, within
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.stats.changes import by_condition
from gpuemd.cardio.stats.reference import REFERENCE
from gpuemd.cardio.stats.response import event_response, response_steps
from gpuemd.cardio.stats.tables import joined_spans, rows_in
from gpuemd.io.recording import Recording, UnknownChannel, listing
from gpuemd.io.scoring import on_clock, rows_for, scoring_beside, with_events
from gpuemd.io.tables.dialect import Dialect, Pairs, dialect_of
from gpuemd.names import are_artefacts, key, recording_key

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame | None
END = ":end"  # after an event's name, to lock to its end


@dataclass(frozen=True, eq=False)
class StudyOptions:
    """All that a user can ask of a study, as given. `export_cohort` describes each."""

    conditions: Table = None
    baseline: str | None = None
    gain_held: bool = False
    match_lung_volume: bool = True
    reference: str | None = None
    events: Table = None
    around: str | Sequence[str] = ()
    before: float = 10.0
    after: float = 30.0
    by: str | None = None
    encoding: str | None = None
    within: str | None = None
    stage_codes: Pairs = None
    columns: Pairs = None

    @property
    def dialect(self) -> Dialect:
        return dialect_of(self.encoding, self.stage_codes, self.columns)

    @property
    def response_names(self) -> tuple[str, ...]:
        if isinstance(self.around, str):
            return (self.around,)
        return tuple(dict.fromkeys(self.around or ()))

    @property
    def asks_something(self) -> bool:
        return self.conditions is not None or bool(self.around or self.by or self.reference)

    @property
    def makes_standard_checks(self) -> bool:
        """A reference needs changes to be compared on. These stand in where none is asked for."""
        return self.reference is not None and self.conditions is None and not self.around


@dataclass(frozen=True, eq=False)
class Answers:
    """One recording's. Each is None where it was not asked for, or cannot be had."""

    marks: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None
    responses: pd.DataFrame | None = None
    match_lung_volume: bool | None = None  # how they were made


@dataclass(frozen=True, eq=False)
class Study:
    """`events` is a table as from `read_scoring`, or a folder of scoring files."""

    options: StudyOptions
    conditions: Conditions | None
    events: pd.DataFrame | Path | None
    seen: set[str] = field(default_factory=set)  # the aliases of the recordings so far

    def scored(self, recording: Recording, names: tuple[str, ...], path: Path) -> Recording | None:
        """The recording with the events that the user named for it, if any were."""
        events = self.events
        if isinstance(events, Path):
            events = scoring_beside(path, recording, self.options.dialect, events)
        elif events is not None:
            events = on_clock(rows_for(events, names), recording)
        if self.events is not None and (events is None or events.empty):
            warnings.warn(f"--events has nothing for {recording.name}.", stacklevel=2)
            return None
        return None if events is None else with_events(recording, events)

    def with_artefacts(self, recording: Recording, names: tuple[str, ...]) -> Recording:
        """With the artefacts that the table of conditions marks, among its events."""
        if self.conditions is None or (table := self.conditions.table) is None:
            return recording
        rows = rows_for(table, names)
        is_marked = are_artefacts(rows.text)
        if not is_marked.any():
            return recording
        return with_events(recording, on_clock(rows, recording)[is_marked])

    def marks_of(self, recording: Recording, names: tuple[str, ...], label: str) -> Any:
        self.seen.update(names)
        return (
            None if self.conditions is None else self.conditions.marks_of(recording, names, label)
        )

    def with_reference(
        self, result: StrokeVolume, recording: Recording, label: str
    ) -> StrokeVolume:
        """One recording's lack of a usable reference must not stop a cohort."""
        if self.options.reference is None:
            return result
        try:
            return with_reference(result, recording, self.options.reference)
        except (UnknownChannel, UnusableReference) as error:
            warnings.warn(f"{label} has no reference. {error}", stacklevel=2)
            return result

    def answer(
        self, result: Any, recording: Recording, marks: Any, label: str, revision: int
    ) -> Answers:
        """`result` may be a table of beats, unless the standard checks need its belt."""
        kept = None
        if self.options.within is not None:
            kept = joined_spans(spans_of(self.options.within, recording, marks).to_numpy())
            if kept.empty:
                warnings.warn(f"{label} has no {self.options.within!r} to keep to.", stacklevel=2)
                return Answers()
            marks = None if marks is None else within(marks, kept)
        changes = None
        if self.conditions is not None and self.conditions.can_compare(marks, label):
            changes = self._changes(result, marks, self.conditions.baseline)
            changes = with_event_shares(changes, result, marks, recording.events)
        elif self.options.makes_standard_checks and REFERENCE in result.beats:
            marks = check_marks(result.belt, result.fs, result.start)
            marks = marks if kept is None else within(marks, kept)
            changes = self._standard_checks(result, marks)

        tables = []
        for name in self.options.response_names:
            if (table := self._response(result, recording, marks, label, name, kept)) is not None:
                table.insert(0, "event", name)
                tables.append(table)
        responses = pd.concat(tables, ignore_index=True) if tables else None
        return Answers(
            marks,
            None if changes is None else changes.assign(revision=revision),
            None if responses is None else responses.assign(revision=revision),
            self.options.match_lung_volume,
        )

    def _changes(self, result: Any, marks: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
        return by_condition(
            result,
            marks,
            baseline,
            gain_held=self.options.gain_held,
            match_lung_volume=self.options.match_lung_volume,
        )

    def _standard_checks(self, result: StrokeVolume, marks: pd.DataFrame) -> pd.DataFrame | None:
        tables = []
        for condition, baseline in CHECKS.items():
            own = marks[marks.condition.isin((condition, baseline))]
            if own.condition.nunique() == 2:  # a flat belt has no deep breaths
                table = self._changes(result, own, baseline)
                tables.append(table.sort_values("condition", key=lambda name: name == condition))
        return pd.concat(tables, ignore_index=True) if tables else None

    def name_unused_rows(self) -> None:
        """Call it after the last recording."""
        for table in (self.conditions and self.conditions.table, self.events):
            if isinstance(table, pd.DataFrame) and "recording" in table:
                names = map(str, table.recording.unique())
                if unused := [name for name in names if recording_key(name) not in self.seen]:
                    where = table.attrs.get("name", "the table")
                    warnings.warn(
                        f"No recording matches {listing(unused)} in {where}.", stacklevel=2
                    )

    def _response(
        self, beats: Any, recording: Recording, marks: Any, label: str, asked: str, kept: Any
    ) -> Any:
        """`kept` has the spans in which an event must lie to count, if there are any."""
        at_end = key(asked).endswith(END)
        name = asked.strip()[: -len(END)] if at_end else asked
        spans = spans_of(name, recording, marks)
        if not len(spans):
            kinds = listing(
                sorted(
                    {*recording.events.text, *map(str, [] if marks is None else marks.condition)}
                )
            )
            warnings.warn(
                f"{label} has no event called {name!r}. It has {kinds or 'none'}.", stacklevel=3
            )
            return None
        if at_end and (spans.start == spans.stop).all():
            warnings.warn(
                f"In {label}, {name!r} has no duration, so its end is its start.", stacklevel=3
            )
        spans = spans.sort_values("start")
        if kept is not None:
            spans = spans.iloc[rows_in(spans.start.to_numpy(), kept.to_numpy())]
            if spans.empty:
                warnings.warn(f"{label} has no {name!r} in {self.options.within}.", stacklevel=3)
                return None
        try:
            table = event_response(
                beats,
                spans.stop if at_end else spans.start,
                self.options.before,
                self.options.after,
                match_lung_volume=self.options.match_lung_volume,
            )
        except ValueError as error:
            warnings.warn(f"{label} has no response to {asked!r}. {error}", stacklevel=3)
            return None
        if table.change_percent.isna().all():
            warnings.warn(f"In {label}, no beat around {name!r} has a size.", stacklevel=3)
        return table


def load_study(options: StudyOptions) -> Study:
    """Read and check what the user gave, before any long work starts."""
    response_steps(options.before, options.after)
    if options.within is not None and not options.asks_something:
        raise ValueError("--within keeps conditions and responses to a stage. Ask for some too.")
    events = _load_events(options.events, options.dialect)
    conditions = load_conditions(options.conditions, options.baseline, options.dialect)
    return Study(options, conditions, events)


def _load_events(events: Table, dialect: Dialect) -> pd.DataFrame | Path | None:
    if events is None:
        return None
    if not isinstance(events, pd.DataFrame) and (folder := Path(events).expanduser()).is_dir():
        return folder
    return load_table(events, dialect)
