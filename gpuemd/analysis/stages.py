"""Sleep stages beside beats and conditions."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.analysis.marks import stages_of
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.stats.tables import joined_spans, one_recording, rows_in
from gpuemd.names import STAGES, UNSCORED, are_artefacts, with_stage_names

IN_EVENTS = "in_events_percent"
LONGEST_EVENT = 300.0  # seconds; a longer mark is a state, such as a position or the lights


def within(marks: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """The parts of the marks that lie in the spans, which must not overlap."""
    parts = [marks[:0]]
    for start, stop in spans[["start", "stop"]].to_numpy():
        own = marks[(marks.start < stop) & (marks.stop > start)]
        parts.append(own.assign(start=own.start.clip(lower=start), stop=own.stop.clip(upper=stop)))
    return pd.concat(parts, ignore_index=True)


def with_event_shares(
    changes: pd.DataFrame, result: Any, marks: pd.DataFrame, events: pd.DataFrame
) -> pd.DataFrame:
    """Each stage's row with the share of its beats that lie in scored events, such as apnoeas."""
    if not changes.condition.isin(STAGES).any():
        return changes
    events = events.assign(condition=with_stage_names(events.text), start=events.time)
    others = pd.concat([events.assign(stop=events.time + events.duration), marks])
    is_event = ~others.condition.isin((*STAGES, UNSCORED)) & ~are_artefacts(others.condition)
    is_event &= (others.stop - others.start).between(0, LONGEST_EVENT, inclusive="right")
    time = one_recording(result, "the stages").time.to_numpy()
    in_event = np.zeros(len(time), bool)
    in_event[rows_in(time, others.loc[is_event, ["start", "stop"]].to_numpy())] = True

    def share(stage: Any) -> float:
        own = rows_in(time, marks.loc[marks.condition == stage, ["start", "stop"]].to_numpy())
        return 100 * in_event[own].mean() if stage in STAGES and len(own) else np.nan

    return changes.assign(**{IN_EVENTS: changes.condition.map(share)})


def placed_beats(result: StrokeVolume, marks: pd.DataFrame | None) -> pd.DataFrame:
    """The beats with their ``stage`` and ``clock_time``, which are empty where unknown."""
    beats = result.beats
    stages = [] if marks is None else [marks[marks.condition.isin(STAGES)]]
    if result.events is not None:
        stages.insert(0, stages_of(result.events, result.start + len(result.belt) / result.fs))
    stage = np.full(len(beats), "", object)
    for table in stages:
        for name, own in table.groupby("condition"):
            spans = joined_spans(own[["start", "stop"]].to_numpy()).to_numpy()
            stage[rows_in(beats.time.to_numpy(), spans)] = name
    clock_time: Any = ""
    if result.start_time is not None:
        began = np.datetime64(result.start_time.replace(tzinfo=None), "ms")
        since = (1000 * beats.time.to_numpy()).round().astype("timedelta64[ms]")
        clock_time = np.char.replace(np.datetime_as_string(began + since), "T", " ")
    return beats.assign(stage=stage, clock_time=clock_time)
