"""Tables of conditions, of events, and of a stage for each epoch."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError, listing
from gpuemd.io.tables import clock
from gpuemd.io.tables.records import Records, numbers_in, read_records, without_footer
from gpuemd.io.tables.signatures import kind_of
from gpuemd.io.tables.text import read_text
from gpuemd.names import PERSON_COLUMNS, UNSCORED, stage_of, with_recording

EPOCH = 30.0  # seconds, as the AASM's rules have it
STAGE = ("stage", "sleep_stage", "sleepstage", "stages", "hypnogram", "hypno")
ROLES = {
    "text": (
        "condition", "trial_type", "event", *STAGE, "event_type", "text", "label", "annotation",
        "description", "type", "value", "name",
    ),
    "start": (
        "start", "onset", "start_time", "starttime", "begin", "from", "recording_onset", "time",
        "clock_time",
    ),
    "stop": ("stop", "stop_time", "end_time", "endtime", "offset", "to"),
    "duration": ("duration", "length"),
    "epoch": ("epoch", "epoch_number", "epoch_no"),
}  # fmt: skip
HARMLESS = ("note", "notes", "comment", "comments", "remarks", "sample", "date", *PERSON_COLUMNS)
KINDS = {"clock": clock.OF_DAY, "elapsed": clock.SECONDS}
WANTED = "the columns condition, start, stop; or an event with its start; or a stage for each epoch"


def read_marks(path: Path, encoding: str | None = None, quiet: bool = False) -> pd.DataFrame:
    """``time``, ``duration``, ``text``, perhaps ``recording``, and how to place them: ``clock``.

    ``condition`` is true where the table calls its rows that. `quiet`: other columns are expected.
    """
    if (stages := _bare_stages(path, encoding)) is not None:
        return _table(EPOCH * np.arange(len(stages)), EPOCH, _stages(stages, path), clock.SECONDS)
    table = read_records(path, _fits, WANTED, encoding)
    roles = _roles(table.keys)
    if twice := [key for key in roles.values() if table.keys.count(key) > 1]:
        raise ReadError(f"{path.name} has two columns called {twice[0]}. Rename one.")
    cells = table.cells.set_axis(table.keys, axis=1)
    numbers = [roles[role] for role in ("start", "stop", "duration", "epoch") if role in roles]
    cells = without_footer(cells, numbers, roles["text"], path.name)
    if cells.empty:
        raise ReadError(f"{path.name} has no rows below its header. Add one for each condition.")
    others = with_recording(cells.drop(columns=list(roles.values())))
    unused = [k for k in others if k not in ("recording", *HARMLESS) and others[k].any(axis=None)]
    if unused and not quiet:
        warnings.warn(
            f"{path.name}: the column {listing(unused)} is not used. If it says whose each row is, "
            "call it recording.",
            stacklevel=2,
        )
    whose = others["recording"] if "recording" in others else pd.Series("all", cells.index)
    text = cells[roles["text"]]
    strict = roles["text"] == "condition"

    def need(known: pd.Series, what: str) -> None:
        if not known.all():
            raise ReadError(
                f"{path.name}, line {known.idxmin()}: the {what}. "
                + (
                    "Fill it in, or remove the row."
                    if "missing" in what
                    else "Correct one of them."
                )
            )

    need(whose != "", "recording is missing")
    need((text != "") | (not strict and (text != "").any()), f"{roles['text']} is missing")
    times = {role: _times(table, cells, roles[role], path) for role in set(roles) - {"text"}}
    if "start" in times:
        start, kind = times["start"]
        duration = times["duration"][0] if "duration" in times else 0 * start
    else:
        epoch = times["epoch"][0] if "epoch" in times else whose.groupby(whose).cumcount()
        duration = times["duration"][0] if "duration" in times else EPOCH + 0 * epoch
        start = (epoch - (epoch.groupby(whose).transform("min") > 0)) * duration
        kind = clock.SECONDS
    need(
        start.notna() | (quiet and not strict),
        f"{'start' if 'start' in times else 'epoch'} is missing",
    )
    if start.isna().any():  # BIDS allows it
        line = start.isna().idxmax()
        warnings.warn(
            f"{path.name}, line {line}: an event with no onset is left out.", stacklevel=2
        )
    if "stop" in times:
        stop, its_kind = times["stop"]
        if (kind == clock.SECONDS) != (its_kind == clock.SECONDS) and start.max() > clock.DAY / 2:
            raise ReadError(f"{path.name} gives starts and stops in two ways. Write both alike.")
        need(stop.notna() | (duration > 0) | (not strict), "stop is missing")
        span = (stop - start).where(
            (kind == clock.SECONDS) | (start - stop < clock.DAY / 2), (stop - start) % clock.DAY
        )
        need(~(span <= 0) if strict else ~(span < 0), "stop is not after the start")
        need(~((duration > 0) & ((span - duration).abs() > 1)), "stop and the duration disagree")
        duration = span.fillna(duration)
    elif strict and "duration" in times:
        need(duration.notna(), "duration is missing")
    need(~(duration < 0), "duration is negative, so the stop is not after the start")
    texts = _stages(text, path) if roles["text"] in STAGE else text.replace("n/a", "").tolist()
    marks = _table(start, duration.fillna(0), texts, kind).assign(condition=strict)
    marks = marks.assign(recording=whose) if "recording" in others else marks
    return marks.dropna(subset="time").reset_index(drop=True)


def _table(time: object, duration: object, text: list[str], kind: int) -> pd.DataFrame:
    columns = {"time": time, "duration": duration, "text": text, "clock": kind, "condition": False}
    return pd.DataFrame(columns).astype({"time": float, "duration": float})


def _roles(keys: list[str]) -> dict[str, str]:
    plain = {re.sub(r"_\(?(clock|elapsed)\)?$", "", key): key for key in reversed(keys)}
    found = {role: [plain[n] for n in names if n in plain] for role, names in ROLES.items()}
    return {role: keys[0] for role, keys in found.items() if keys}


def _fits(keys: list[str]) -> bool:
    roles = _roles(keys)
    if roles.get("text") == "condition":
        return "start" in roles and bool({"stop", "duration"} & set(roles))
    return "text" in roles and ("start" in roles or roles["text"] in STAGE)


def _times(table: Records, cells: pd.DataFrame, key: str, path: Path) -> tuple[pd.Series, int]:
    where = f"{path.name}, column {key!r}"
    if (typed := clock.typed_times(cells[key], where)) is None:
        values = numbers_in(table, cells, key, where)
        if np.isinf(values).any():
            raise ReadError(f"{where} holds an infinite time. Give seconds.")
        return pd.Series(values, cells.index), clock.SECONDS
    stated = [kind for word, kind in KINDS.items() if word in key]
    return pd.Series(typed[0], cells.index), next(iter(stated), typed[1])


def _bare_stages(path: Path, encoding: str | None) -> pd.Series | None:
    """A list of stages with no header, one a line."""
    if kind_of(path) != "text":
        return None
    with warnings.catch_warnings(action="ignore"):  # any other table is read again
        lines = pd.Series(read_text(path, encoding).strip().split("\n")).str.strip(' "\r')
    known = len(lines) > 1 and all(stage_of(line, bare=True) for line in lines.unique())
    return lines.set_axis(lines.index + 1) if known else None


def _stages(cells: pd.Series, path: Path) -> list[str]:
    cells = cells.str.replace(r"(?<=\d)[.,]0+$", "", regex=True)
    if (cells == "4").any() and not (cells == "5").any() and cells.str.fullmatch(r"-?\d?").all():
        raise ReadError(
            f"In {path.name}, stage 4 may be deep sleep or REM: programs differ, and there is no "
            "5. Write the stages as W, N1, N2, N3 and R."
        )
    names = {cell: stage_of(cell, bare=True) if cell else UNSCORED for cell in cells.unique()}
    if not any(name not in (None, UNSCORED) for name in names.values()):
        return cells.tolist()  # the stages of an exercise test, say
    if odd := [cell for cell, name in names.items() if name is None]:
        warnings.warn(f"In {path.name}, {listing(odd)} is no sleep stage.", stacklevel=2)
    return [names[cell] or cell for cell in cells]
