"""Times that are typed with colons: since a recording's start, or of the day."""

import re
import warnings
from datetime import datetime

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError
from gpuemd.names import EPOCH

HOUR = 3600.0
DAY = 86400.0
EARLY = 3600.0  # seconds before a recording's start at which a mark may still be meant for it
ORIGIN = datetime(1970, 1, 1)
# What a table's times count.
SECONDS = 0
EITHER = 1
OF_DAY = 2
TYPED = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d\d?[-./]\d{1,4})[ T]+)?(?P<h>\d+):(?P<m>[0-5]?\d)"
    r"(?::(?P<s>[0-5]?\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
DOTTED = r"^(\d\d?)\.([0-5]\d)\.([0-5]\d(?:[.,]\d+)?)$"  # as RemLogic writes in some countries
EXCEL_DAYS = {"1899-12-30": 0, "1899-12-31": 0, "1900-01-01": 1, "1900-01-02": 2}


def typed_times(cells: pd.Series, where: str) -> tuple[np.ndarray, int] | None:
    """The seconds, and what they count. None where the column holds plain numbers."""
    cells = cells.str.replace(DOTTED, r"\1:\2:\3", regex=True)
    if not cells.str.contains(":").any():
        return None
    seconds = np.full(len(cells), np.nan)
    kind = EITHER
    for k, (line, cell) in enumerate(cells.items()):
        if cell.lower() in ("", "n/a"):
            continue
        found = TYPED.fullmatch(cell)
        if found is None or not (found["s"] or found["half"] or found["date"]):
            # Name the cell with the colon, where the rest are plain numbers.
            if found is None and cells.str.contains(":").mean() <= 0.5:
                line = cells.str.contains(":").idxmax()
            raise ReadError(
                f"{where}, line {line}: {cells[line][:40]!r} is not a number, or a time like the "
                "others. Write all as seconds, or all as hours:minutes:seconds."
            )
        hours = int(found["h"])
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"].lower() == "p")
            kind = OF_DAY
        if found["date"] in EXCEL_DAYS:
            hours += 24 * EXCEL_DAYS[found["date"]]
        elif found["date"]:
            kind = OF_DAY
            if re.fullmatch(r"\d{4}-\d\d-\d\d", found["date"]):  # other orders are ambiguous
                hours += 24 * (datetime.fromisoformat(found["date"]) - ORIGIN).days
        seconds[k] = (
            3600 * hours + 60 * int(found["m"]) + float((found["s"] or "0").replace(",", "."))
        )
    return seconds, kind


def without_clock_change(times: np.ndarray, epochs: np.ndarray | None, name: str) -> np.ndarray:
    """Times of day, in the rows' order, as if the clocks had not changed in the night.

    The rows' epochs show a change. Without their numbers, rows that are mostly one apart do.
    """
    steps = (np.diff(times) + DAY / 2) % DAY - DAY / 2
    if epochs is not None:
        excess = steps - EPOCH * np.diff(epochs)
    elif len(steps) and np.mean(steps == EPOCH) > 0.5:
        excess = steps - EPOCH
    else:
        return times
    jumps = np.where(np.abs(np.abs(excess) - HOUR) < EPOCH, np.sign(excess) * HOUR, 0)
    if epochs is None and jumps.any():
        warnings.warn(
            f"The times in {name} jump by an hour, which is taken for a change of the clocks. If "
            "the recording paused instead, give seconds since its start.",
            stacklevel=2,
        )
    return times - np.r_[0, np.cumsum(jumps)]


def placed(
    times: np.ndarray, kind: int, start: datetime | None, duration: float, name: str
) -> np.ndarray:
    """Seconds since `start`, for a recording that lasts `duration`. `name` is the table's."""
    if kind == SECONDS or not len(times):
        return times
    fits = np.mean(times <= duration) if kind == EITHER else 0.0
    if start is None:
        # Times of an evening, or ones that pass midnight, cannot be time since the start.
        if fits == 0 or (times.max() > DAY / 2 and (np.diff(times) < -DAY / 2).any()):
            raise ReadError(
                f"{name} seems to give times of day, and the recording's start time is not known. "
                "Give seconds since its start. In Python, pass the recording to read_events."
            )
        return times
    origin = (start - ORIGIN).total_seconds()
    dated = times - origin
    if np.any((dated > -EARLY) & (dated < duration)):
        return dated
    of_day = (times - origin + EARLY) % DAY - EARLY
    also = np.mean((of_day > -60) & (of_day <= duration))
    if fits == also == 1 and times.min() > 0 and not np.allclose(of_day, times):
        raise ReadError(
            f"The times in {name} may be of the day, or since the start at {start:%H:%M:%S}. "
            "Say which in the title: start (clock), or start (elapsed)."
        )
    return times if kind == EITHER and fits >= also else of_day
