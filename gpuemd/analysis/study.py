"""What a user asks of each recording: changes between conditions, and responses to events."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gpuemd.analysis.marks import Conditions, load_conditions, load_table, marks_from_events
from gpuemd.cardio.stats.response import event_response, response_steps
from gpuemd.io.recording import Recording, listing
from gpuemd.io.scoring import on_clock, rows_for, scoring_beside, with_events
from gpuemd.names import STAGES, key, recording_key, spelled_as

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | None
END = ":end"  # after an event's name, to lock to its end


@dataclass(frozen=True, eq=False)
class Answers:
    """One recording's. Each is None where it was not asked for, or cannot be had."""

    marks: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None
    responses: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """`events` is a table as from `read_scoring`, or a folder of scoring files."""

    conditions: Conditions | None
    events: pd.DataFrame | Path | None
    around: tuple[str, ...]
    before: float
    after: float
    encoding: str | None
    seen: set[str] = field(default_factory=set)  # the aliases of the recordings so far

    def scored(self, recording: Recording, names: tuple[str, ...], path: Path) -> Recording | None:
        """The recording with the events that the user named for it, if any were."""
        events = self.events
        if isinstance(events, Path):
            events = scoring_beside(path, recording, self.encoding, events)
        elif events is not None:
            events = on_clock(rows_for(events, names), recording)
        if self.events is not None and (events is None or events.empty):
            warnings.warn(f"--events has nothing for {recording.name}.", stacklevel=2)
            return None
        return None if events is None else with_events(recording, events)

    def marks_of(self, recording: Recording, names: tuple[str, ...], label: str) -> Any:
        self.seen.update(names)
        return (
            None if self.conditions is None else self.conditions.marks_of(recording, names, label)
        )

    def answer(
        self, beats: Any, recording: Recording, marks: Any, label: str, revision: int
    ) -> Answers:
        changes = self.conditions.changes(beats, marks, label) if self.conditions else None
        tables = {
            name: self._response(beats, recording, marks, label, name) for name in self.around
        }
        found = {name: table for name, table in tables.items() if table is not None}
        responses = pd.concat(found, names=["event", None]).reset_index("event") if found else None
        changes, responses = (
            None if table is None else table.assign(revision=revision).reset_index(drop=True)
            for table in (changes, responses)
        )
        return Answers(marks, changes, responses)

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
        self, beats: Any, recording: Recording, marks: Any, label: str, asked: str
    ) -> Any:
        at_end = key(asked).endswith(END)
        name = asked.strip()[: -len(END)] if at_end else asked
        spans = _spans(recording, marks, name)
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
        if at_end and (spans[:, 0] == spans[:, 1]).all():
            warnings.warn(
                f"In {label}, {name!r} has no duration, so its end is its start.", stacklevel=3
            )
        try:
            table = event_response(beats, spans[:, int(at_end)], self.before, self.after)
        except ValueError as error:
            warnings.warn(f"{label} has no response to {asked!r}. {error}", stacklevel=3)
            return None
        if table.change_percent.isna().all():
            warnings.warn(f"In {label}, no beat around {name!r} has a size.", stacklevel=3)
        return table


def load_study(
    conditions: Source = None,
    baseline: str | None = None,
    gain_held: bool = False,
    events: Source = None,
    around: str | Sequence[str] | None = (),
    before: float = 10.0,
    after: float = 30.0,
    encoding: str | None = None,
) -> Study:
    """Read and check what the user gave, before any long work starts."""
    response_steps(before, after)
    scoring: Any = events
    if events is not None:
        is_folder = not isinstance(events, pd.DataFrame) and Path(events).expanduser().is_dir()
        scoring = Path(scoring).expanduser() if is_folder else load_table(events, encoding)
    names = (around,) if isinstance(around, str) else tuple(dict.fromkeys(around or ()))
    checked = load_conditions(conditions, baseline, encoding, gain_held)
    return Study(checked, scoring, names, before, after, encoding)


def _spans(recording: Recording, marks: pd.DataFrame | None, name: str) -> np.ndarray:
    """(start, stop) of the events of this name, or else of the condition. Epochs are joined."""
    events, end = recording.events, recording.start + recording.duration
    if spelled_as(name, STAGES) is not None:
        with warnings.catch_warnings(action="ignore"):
            own = marks_from_events(events, end)
    else:
        own = events.assign(
            condition=events.text, start=events.time, stop=events.time + events.duration
        )
    for table in (own, marks):
        if table is not None and (found := spelled_as(name, table.condition.unique())) is not None:
            rows = table[table.condition.map(key) == key(found)].sort_values("start")
            start, stop = rows.start.to_numpy(float), rows.stop.to_numpy(float)
            first = np.r_[True, start[1:] > stop[:-1] + 1e-6] | (found not in STAGES)
            return np.c_[start[first], stop[np.r_[first[1:], True]]]
    return np.empty((0, 2))
