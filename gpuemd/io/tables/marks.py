"""Tables of conditions, of events, of a stage for each epoch, and of bare times."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError, listing
from gpuemd.io.tables import clock
from gpuemd.io.tables.dialect import PLAIN, Dialect
from gpuemd.io.tables.headless import headless_records
from gpuemd.io.tables.records import Records, numbers_in, read_records, without_footer
from gpuemd.io.tables.roles import (
    STAGE,
    TIMES,
    VAGUE_EVENT,
    Roles,
    has_marks,
    label_role,
    name_missing_titles,
    roles_of,
)
from gpuemd.io.tables.stages import coded, stage_names
from gpuemd.names import (
    EPOCH,
    PERSON_COLUMNS,
    STAGES,
    are_artefacts,
    with_recording,
    with_stage_names,
)

HARMLESS = (
    "note", "notes", "comment", "comments", "remarks", "sample", "date", "no", "position",
    "location", "type", *STAGE, *PERSON_COLUMNS,
)  # fmt: skip
KINDS = {"clock": clock.OF_DAY, "elapsed": clock.SECONDS}
NAME_COLUMNS = "Say which is which with columns (--columns), such as stage=TITLE,start=TITLE."
WANTED = "the columns condition, start, stop; or an event with its start; or a stage for each epoch"
ROUNDING = 1.0  # seconds by which a stop and a duration may disagree
MOSTLY = 0.8  # of the rows; the rest may lie beside a pause in the recording


@dataclass(frozen=True, eq=False)
class Times:
    """By line."""

    start: pd.Series
    duration: pd.Series
    kind: int  # what they count, as in `clock`


@dataclass(frozen=True, eq=False)
class Column:
    seconds: pd.Series
    kind: int


def read_marks(path: Path, dialect: Dialect = PLAIN, quiet: bool = False) -> pd.DataFrame:
    """``time``, ``duration``, ``text``, perhaps ``recording``, and how to place them: ``clock``.

    ``condition`` is true where the table calls its rows that. `quiet`: other columns are expected.
    """
    table = headless_records(path, dialect, only_times=False) or read_records(
        path, partial(has_marks, dialect=dialect), WANTED, dialect.encoding, NAME_COLUMNS
    )
    roles = roles_of(table.keys, dialect)
    if (role := label_role(roles)) is None:
        raise ReadError(f"{path.name} names no stage and no event. Export the scoring itself.")
    name_missing_titles(table.keys, roles, dialect, path.name)
    cells = _cells(table, roles, roles[role], path)
    if cells.empty:
        raise ReadError(f"{path.name} has no rows below its header. Add one for each condition.")
    whose = _whose(cells, roles, path)
    text = cells[roles[role]]
    is_filled = text != ""
    _need(is_filled | (role != "condition" and is_filled.any()), path, f"{roles[role]} is missing")
    times = _times(table, cells, roles, whose, path, may_lack_start=quiet and role != "condition")

    used = set(roles.values())
    if role == "stage" and "stage" not in dialect.columns:
        if (events := _event_column(cells, roles, times)) is not None:
            role = "event"
            text = cells[events]
            used.add(events)
    elif role == "event" and _lists_stages(coded(text, dialect), times):
        role = "stage"
    if role == "stage":
        text = stage_names(text, dialect, path.name)
        times = _lasting_to_next(times, are_artefacts(text))
    elif role == "event":
        text = coded(text.replace("n/a", ""), dialect)
    if not quiet:
        _name_unused(cells.drop(columns=list(used)), path)
    return _marks(times, text, whose).assign(condition=role == "condition")


def read_times(path: Path, dialect: Dialect = PLAIN, label: str | None = None) -> pd.DataFrame:
    """As `read_marks`, for rows that need no name. There may be none.

    ``text`` is the column `label`, or else any that names the rows.
    """

    def fits(keys: list[str]) -> bool:
        return "start" in roles_of(keys, dialect)

    table = headless_records(path, dialect, only_times=True) or read_records(
        path, fits, "a column called time, or start", dialect.encoding, NAME_COLUMNS
    )
    roles = roles_of(table.keys, dialect)
    name_missing_titles(table.keys, roles, dialect, path.name)
    if (role := label_role(roles)) is not None:
        named_by = roles.pop(role)
        label = label or named_by
    cells = _cells(table, roles, None, path)
    whose = _whose(cells, roles, path)
    times = _times(table, cells, roles, whose, path, may_lack_start=False)
    text = cells[label] if label in cells else pd.Series("", cells.index)
    return _marks(times, text, whose).assign(condition=False)


def _cells(table: Records, roles: Roles, label: str | None, path: Path) -> pd.DataFrame:
    if twice := [key for key in roles.values() if table.keys.count(key) > 1]:
        raise ReadError(f"{path.name} has two columns called {twice[0]}. Rename one.")
    cells = table.cells.set_axis(table.keys, axis=1)
    numbers = [roles[role] for role in TIMES if role in roles]
    return without_footer(cells, numbers, label, path.name)


def _whose(cells: pd.DataFrame, roles: Roles, path: Path) -> pd.Series | None:
    """Each row's recording, where the table says."""
    if "recording" in roles:
        whose = cells[roles["recording"]]
    elif "recording" in (others := with_recording(cells.drop(columns=list(roles.values())))):
        whose = others["recording"]
    else:
        return None
    _need(whose != "", path, "recording is missing")
    return whose


def _name_unused(others: pd.DataFrame, path: Path) -> None:
    others = with_recording(others)
    unused = [k for k in others if k not in ("recording", *HARMLESS) and others[k].any(axis=None)]
    if unused:
        warnings.warn(
            f"{path.name}: the column {listing(unused)} is not used. If it says whose each row is, "
            f"call it recording, or pass --columns recording={unused[0]}.",
            stacklevel=3,
        )


def _need(known: pd.Series, path: Path, fault: str) -> None:
    if not known.all():
        remedy = "Fill it in, or remove the row." if "missing" in fault else "Correct one of them."
        raise ReadError(f"{path.name}, line {known.idxmin()}: the {fault}. {remedy}")


def _marks(times: Times, text: pd.Series, whose: pd.Series | None) -> pd.DataFrame:
    marks = pd.DataFrame({"time": times.start, "duration": times.duration.fillna(0)}, dtype=float)
    marks = marks.assign(text=text.astype(str), clock=times.kind)
    if whose is not None:
        marks["recording"] = whose
    return marks.dropna(subset="time").reset_index(drop=True)


def _times(
    table: Records,
    cells: pd.DataFrame,
    roles: Roles,
    whose: pd.Series | None,
    path: Path,
    may_lack_start: bool,
) -> Times:
    columns = {role: _column(table, cells, roles[role], path) for role in TIMES if role in roles}
    recording = pd.Series("", cells.index) if whose is None else whose
    epoch = columns["epoch"].seconds if "epoch" in columns else None
    if "start" in columns:
        start = columns["start"].seconds
        kind = columns["start"].kind
        duration = columns["duration"].seconds if "duration" in columns else 0 * start
    else:
        epoch = recording.groupby(recording).cumcount() if epoch is None else epoch
        duration = columns["duration"].seconds if "duration" in columns else EPOCH + 0 * epoch
        counts_from_one = epoch.groupby(recording).transform("min") > 0
        start = (epoch - counts_from_one.astype(int)) * duration
        kind = clock.SECONDS
    first = "start" if "start" in columns else "epoch"
    _need(start.notna() | may_lack_start, path, f"{first} is missing")
    if start.isna().any():  # BIDS allows it
        line = start.isna().idxmax()
        warnings.warn(
            f"{path.name}, line {line}: an event with no onset is left out.", stacklevel=2
        )

    is_condition = "condition" in roles
    if "stop" in columns:
        times = Times(start, duration, kind)
        duration = _lengths(times, columns["stop"], is_condition, "stage" in roles, path)
    elif is_condition and "duration" in columns:
        _need(duration.notna(), path, "duration is missing")
    _need(~(duration < 0), path, "duration is negative, so the stop is not after the start")
    if kind != clock.SECONDS:
        for _, own in start.groupby(recording):
            numbers = None if epoch is None else epoch[own.index].to_numpy()
            start.loc[own.index] = clock.without_clock_change(own.to_numpy(), numbers, path.name)
    return Times(start, duration, kind)


def _lengths(
    times: Times, stop: Column, is_condition: bool, is_stage: bool, path: Path
) -> pd.Series:
    """From the stops, which any durations must agree with."""
    in_seconds = times.kind == clock.SECONDS
    if in_seconds != (stop.kind == clock.SECONDS) and times.start.max() > clock.DAY / 2:
        raise ReadError(f"{path.name} gives starts and stops in two ways. Write both alike.")
    has_duration = times.duration > 0
    _need(stop.seconds.notna() | has_duration | (not is_condition), path, "stop is missing")
    length = stop.seconds - times.start
    if not in_seconds:
        length = length.where(length > -clock.DAY / 2, length % clock.DAY)  # past midnight
        if is_stage:  # the epoch in which the clocks change
            length = length.mask((length - EPOCH).abs() == clock.HOUR, EPOCH)
    _need(~(length <= 0) if is_condition else ~(length < 0), path, "stop is not after the start")
    disagrees = has_duration & ((length - times.duration).abs() > ROUNDING)
    _need(~disagrees, path, "stop and the duration disagree")
    return length.fillna(times.duration)


def _column(table: Records, cells: pd.DataFrame, key: str, path: Path) -> Column:
    where = f"{path.name}, column {key!r}"
    if (typed := clock.typed_times(cells[key], where)) is None:
        values = numbers_in(table, cells, key, where) if len(cells) else np.empty(0)
        if np.isinf(values).any():
            raise ReadError(f"{where} holds an infinite time. Give seconds.")
        return Column(pd.Series(values, cells.index), clock.SECONDS)
    seconds, kind = typed
    stated = [kind for word, kind in KINDS.items() if word in key]
    return Column(pd.Series(seconds, cells.index), next(iter(stated), kind))


def _lasting_to_next(times: Times, chosen: pd.Series) -> Times:
    """In a list of stages, an artefact without a duration lasts as a stage would."""
    to_next = (times.start.diff().shift(-1) % clock.DAY).fillna(EPOCH)
    return replace(times, duration=times.duration.mask(chosen & ~(times.duration > 0), to_next))


def _event_column(cells: pd.DataFrame, roles: Roles, times: Times) -> str | None:
    """The column that names the rows, where they are events and the stage only says when.

    Stages follow one another without a gap, and events do not.
    """
    if "start" not in roles:
        return None
    steps = times.start.diff().shift(-1).dropna() % clock.DAY
    is_timed = (times.duration > 0).any()
    lengths = times.duration[steps.index] if is_timed else EPOCH
    if len(steps) and ((steps - lengths).abs() <= ROUNDING).mean() >= MOSTLY:
        return None
    for key in VAGUE_EVENT if is_timed else ("event_type", "type"):
        if key in cells and (cells[key] != "").mean() >= 0.5:
            only_stages = cells[key].str.contains("stage|epoch|hypno", case=False).all()
            return None if only_stages else key
    return None


def _lists_stages(text: pd.Series, times: Times) -> bool:
    """Whether a vaguely titled column is one of stages: most are, and all lie at whole epochs."""
    is_stage = pd.Series(with_stage_names(text)).isin(STAGES)
    at_epochs = (times.start - times.start.iloc[0]) % EPOCH == 0
    is_untimed = times.duration.fillna(0).isin((0, EPOCH)).all() and times.duration.nunique() < 2
    return bool(is_untimed and at_epochs.all() and times.start.is_unique and is_stage.mean() > 0.5)
