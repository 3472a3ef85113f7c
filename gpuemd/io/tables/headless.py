"""Lists of marks that have no usable header. Each is given one, and is then a table like any."""

import re
import warnings
from pathlib import Path

import pandas as pd

from gpuemd.io.recording import ReadError
from gpuemd.io.tables.dialect import Dialect
from gpuemd.io.tables.records import Records
from gpuemd.io.tables.signatures import kind_of
from gpuemd.io.tables.text import is_number, read_text
from gpuemd.names import EPOCH, key, stage_of

Lines = dict[int, str]  # those that are not empty, by their number
TIME = r"(?:\d{1,4}[-./]\d\d?[-./]\d{1,4} )?\d\d?:\d\d:\d\d(?:[.,]\d+)?"
TIMED_LINE = re.compile(rf"(?P<start>{TIME})(?: ?- ?(?P<stop>{TIME}))?(?P<rest>[;\s].*)")
# Domino and the Dublin apnoea database put such words above their lines, whose times are of day.
PREAMBLES = re.compile(r"^Signal ID:|\sPB/CS\s", re.MULTILINE)
RATE = re.compile(r"Rate: (\d+) s")  # Domino's length of an epoch
BREATHING_PATTERNS = ("PB", "CS")  # Dublin's optional column: periodic, or Cheyne-Stokes
LUNA_COLUMNS = {
    3: ("event", "start", "stop"),
    4: ("event", "instance", "start", "stop"),
    6: ("event", "instance", "channel", "start", "stop", "meta"),
}


def headless_records(path: Path, dialect: Dialect, only_times: bool) -> Records | None:
    """None for a table that has a header. `only_times`: bare numbers are times, and no stages."""
    if kind_of(path) != "text":
        return None
    with warnings.catch_warnings(action="ignore"):  # any other table is read again
        text = read_text(path, dialect.encoding).strip("\n")
    lines = {number: line.strip() for number, line in enumerate(text.split("\n"), 1)}
    filled = {number: line for number, line in lines.items() if line}
    if not filled:
        return None
    if path.suffix.lower() == ".annot":
        return _luna(filled, path.name)
    if PREAMBLES.search(text):
        return _timed_lines(filled, "start_(clock)", path.name)
    if only_times:
        return _bare_times(filled)
    if TIMED_LINE.fullmatch(next(iter(filled.values()))):
        return _timed_lines(filled, "start", path.name)
    return _bare_stages(lines, dialect, sure=path.suffix.lower() == ".eannot")


def _records(rows: dict[int, dict[str, str]], keys: list[str]) -> Records:
    """Columns that are empty throughout are left out."""
    cells = pd.DataFrame(list(rows.values()), list(rows), keys, object).fillna("")
    keys = [name for name in keys if cells.empty or (cells[name] != "").any()]
    return Records(cells[keys], keys, [""] * len(keys), ";")


def _bare_stages(lines: Lines, dialect: Dialect, sure: bool) -> Records | None:
    """A stage a line, for each epoch."""
    cells = pd.Series(lines).str.strip('"')
    stages = [
        cell
        for cell in cells.unique()
        if stage_of(cell, bare=True) or key(cell) in dialect.stage_codes or is_number(cell)
    ]
    known = cells.isin(stages)
    if not sure and not (len(cells) > 1 and known.iloc[0] and known.mean() > 0.5):
        return None
    return _records({number: {"stage": cells[number]} for number in lines}, ["stage"])


def _bare_times(lines: Lines) -> Records | None:
    """A time a line, or a start and a stop."""
    rows = {}
    for number, line in lines.items():
        if line.startswith("#"):
            continue
        cells = re.split(r"\s*[;\t]\s*|,?\s+", line)
        if len(cells) > 2 or not all(is_number(c) or re.fullmatch(TIME, c) for c in cells):
            return None
        rows[number] = dict(zip(("start", "stop"), cells, strict=False))
    return _records(rows, ["start", "stop"]) if rows else None


def _timed_lines(lines: Lines, start_key: str, name: str) -> Records:
    """A time or two, and then a label and perhaps a duration in either order."""
    rate = next(filter(None, map(RATE.fullmatch, lines.values())), None)
    rows: dict[int, dict[str, str]] = {}
    for number, line in lines.items():
        if (found := TIMED_LINE.fullmatch(line)) is None:
            if rows:
                raise ReadError(f"{name}, line {number}, does not start with a time. Correct it.")
            continue
        rest = found["rest"]
        if ";" in rest or "\t" in rest:
            cells = [cell.strip() for cell in re.split("[;\t]", rest)]
            label = next((cell for cell in cells if cell and not is_number(cell)), "")
        else:
            cells = rest.split()
            words = re.split(r"\s\d", rest)[0].split()
            label = " ".join(words[:-1] if words[1:] and words[-1] in BREATHING_PATTERNS else words)
        row = {start_key: found["start"], "label": label}
        if found["stop"]:  # a number beside it may be a depth, as in a desaturation
            row["stop"] = found["stop"]
        else:
            row["duration"] = next(filter(is_number, cells), rate[1] if rate else "")
        rows[number] = row
    return _records(rows, [start_key, "label", "stop", "duration"])


def _luna(lines: Lines, name: str) -> Records:
    """Luna's .annot. A stop may be +SECONDS, or ... for the next start. A time may be e:EPOCH."""
    rows = {}
    for number, line in lines.items():
        cells = line.split("\t") if "\t" in line else line.split()
        if line.startswith("#") or cells[0] == "class":
            continue
        if (keys := LUNA_COLUMNS.get(min(6, len(cells)))) is None:
            raise ReadError(
                f"{name}, line {number}, has {len(cells)} cells, and Luna's files have 3, 4 or 6. "
                "Part them with tabs."
            )
        row = dict(zip(keys, ("" if cell == "." else cell for cell in cells), strict=False))
        rows[number] = {"event": row["event"], **_luna_times(row["start"], row["stop"])}
    for row, following in zip(rows.values(), [*list(rows.values())[1:], {}], strict=True):
        if row.get("stop") == "...":
            row["stop"] = following.get("start", "")
    return _records(rows, ["event", "start", "stop", "duration"])


def _luna_times(start: str, stop: str) -> dict[str, str]:
    first = re.fullmatch(r"e:(\d+)", start)
    last = re.fullmatch(r"e:(\d+)", stop or start)
    if first and last:
        return {"start": str(EPOCH * (int(first[1]) - 1)), "stop": str(EPOCH * int(last[1]))}
    if stop.startswith("+"):
        return {"start": _elapsed(start), "duration": stop[1:]}
    return {"start": _elapsed(start), "stop": _elapsed(stop)}


def _elapsed(cell: str) -> str:
    """0+hh:mm:ss counts from the recording's start."""
    found = re.fullmatch(r"0\+(\d+):(\d\d):(\d\d(?:\.\d+)?)", cell)
    return str(3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])) if found else cell
