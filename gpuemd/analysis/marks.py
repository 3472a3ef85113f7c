"""The conditions of an experiment: from a table, or from a recording's own events."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.changes import by_condition, find_baseline
from gpuemd.cardio.stats.labels import spelled_as, tidy_marks
from gpuemd.io.tables.records import read_conditions

EVENTS = "events"  # in place of a table


@dataclass(frozen=True, eq=False)
class Conditions:
    """A table of marks, or None for each recording's events, and the baseline's name."""

    marks: pd.DataFrame | None
    baseline: str | None
    gain_held: bool = False

    def marks_of(self, names: tuple[str, ...], events: pd.DataFrame, end: float) -> pd.DataFrame:
        """The marks of the recording that goes by these names and ends at `end` seconds."""
        if self.marks is None:
            return marks_from_events(events, end)
        if "recording" not in self.marks:
            return self.marks
        return self.marks[self.marks.recording.astype(str).isin(names)]

    def changes(self, beats: Any, marks: pd.DataFrame, name: str) -> pd.DataFrame | None:
        """`by_condition`, or None with a warning. One recording's lack must not stop a cohort."""
        if marks.empty:
            where = "has no events" if self.marks is None else "is not in the table of conditions"
            warnings.warn(f"{name} {where}, so it has no conditions.", stacklevel=2)
        elif self.baseline is not None and spelled_as(self.baseline, marks.condition) is None:
            warnings.warn(f"{name} has no condition called {self.baseline!r}.", stacklevel=2)
        else:
            return by_condition(beats, marks, self.baseline, gain_held=self.gain_held)
        return None


def load_conditions(
    source: str | os.PathLike[str] | pd.DataFrame | None,
    baseline: str | None,
    encoding: str | None = None,
    gain_held: bool = False,
) -> Conditions | None:
    """Read and check what the user gave, before any long work starts."""
    if source is None:
        if baseline is not None:
            raise ValueError("A baseline is one of the conditions. Give those too (--conditions).")
        return None
    if isinstance(source, str) and source == EVENTS:
        return Conditions(None, baseline, gain_held)
    marks = source if isinstance(source, pd.DataFrame) else read_conditions(Path(source), encoding)
    marks = tidy_marks(marks)
    if baseline is not None:
        baseline = find_baseline(baseline, marks.condition.unique().tolist())
    return Conditions(marks, baseline, gain_held)


def marks_from_events(events: pd.DataFrame, end: float) -> pd.DataFrame:
    """Each event as a condition. One without a duration lasts until the next, or to `end`."""
    events = events[events.text.str.strip() != ""].sort_values("time")
    start = events.time.to_numpy()
    following = np.r_[start, end][np.searchsorted(start, start, side="right")]
    stop = np.where(events.duration > 0, start + events.duration, following)
    marks = pd.DataFrame({"condition": events.text.str.strip(), "start": start, "stop": stop})
    return marks[marks.start < marks.stop]
