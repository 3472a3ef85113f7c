"""Tables that are not signals: subjects, marks and beats. Titles show their header."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError, listing
from gpuemd.io.tables.columns import cell_values, title_and_unit
from gpuemd.io.tables.layout import HEAD, UNIT, find_separator, split
from gpuemd.io.tables.sheets import read_parquet, sheet_text
from gpuemd.io.tables.signatures import kind_of
from gpuemd.io.tables.text import decimal_mark, is_number, read_text, to_numbers
from gpuemd.io.tables.timebase import SECONDS
from gpuemd.names import subject_column, title_key, with_recording

SEPARATORS = "\t;,| "
SYNONYMS = {"sv": "stroke_volume", "end": "stop"}
LABELS = ("condition", "flag", "unit")  # text, whatever they hold
TIMES = ("time", "start", "stop", "onset", "duration", "start_time", "stop_time", "end_time")
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)
COMMENT = re.compile(r"```|#(\s|#|[A-Za-z]|$)(?![A-Z/0]*[!?]|/A)")  # but not a spreadsheet's error
Fits = Callable[[list[str]], bool]  # whether these keys are the header's


@dataclass(frozen=True, eq=False)
class Records:
    """`cells` are text, indexed by their line. The lists have an entry for each column."""

    cells: pd.DataFrame
    keys: list[str]
    units: list[str]
    separator: str


def read_subjects(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """Every cell as text, under the file's own titles. Decimal commas become points."""

    def fits(keys: list[str]) -> bool:
        return subject_column(keys) is not None

    cells = read_records(path, fits, "a column called recording", encoding).cells
    cells = cells[(cells != "").sum(axis=1) > 1].copy()  # a lone cell is a note
    if len(cells) and SUMMARY.fullmatch(next(filter(None, cells.iloc[-1]))):
        _name_dropped(path.name, cells.iloc[-1:], "a total")
        cells = cells.iloc[:-1].copy()
    for i in range(cells.shape[1]):
        column = cells.iloc[:, i]
        values, words = to_numbers(column, ",")
        if decimal_mark(column.tolist()) == "," and not words.any():
            cells.iloc[:, i] = ["" if np.isnan(v) else f"{v:.15g}" for v in values]
    return cells


def read_numbers(
    path: Path,
    needed: tuple[str, ...],
    encoding: str | None = None,
    labels: tuple[str, ...] = LABELS,
) -> pd.DataFrame:
    """A table with these columns, under lower-case titles and by line. Times are in seconds."""
    noun = "columns" if len(needed) > 1 else "column"
    wanted = f"the {noun} {', '.join(needed)}"
    table = read_records(path, lambda keys: set(needed) <= set(keys), wanted, encoding)
    if twice := [name for name in needed if table.keys.count(name) > 1]:
        raise ReadError(f"{path.name} has two columns called {twice[0]}. Rename one.")
    cells = table.cells.set_axis(table.keys, axis=1)
    cells = with_recording(cells)
    labels = (*labels, "recording")
    cells = without_footer(cells, [name for name in needed if name not in labels], None, path.name)
    columns = {key: cells.iloc[:, i].to_numpy(object) for i, key in enumerate(cells.columns)}
    for key in (key for key in table.keys if key in columns and key not in labels):
        try:
            columns[key] = numbers_in(
                table, cells, key, f"{path.name}, column {key!r}", key in needed
            )
        except ReadError:
            if key in needed or key in TIMES:
                raise
    return pd.DataFrame(columns, index=cells.index.to_numpy())


def numbers_in(
    table: Records, cells: pd.DataFrame, key: str, where: str, needed: bool = True
) -> np.ndarray:
    """A column of `cells`, which are the table's under their keys. Times are in seconds."""
    at = table.keys.index(key)
    column = cells.iloc[:, at]
    unit = table.units[at].lower()
    sample = cells.iloc[:HEAD].loc[:, ~cells.columns.isin((*LABELS, "recording"))]
    mark = decimal_mark(column.iloc[:HEAD].tolist()) or decimal_mark(
        sample.to_numpy().ravel().tolist()
    )
    values = cell_values(column, mark, table.separator, cells.index.to_numpy(), where, needed)
    return values * SECONDS[unit] if unit in SECONDS and values.dtype.kind == "f" else values


def read_beats(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """``time`` in seconds and ``stroke_volume``, with whatever else the table has."""
    beats = read_numbers(path, ("time", "stroke_volume"), encoding)
    if not np.isfinite(beats[["time", "stroke_volume"]]).all(axis=1).any():
        raise ReadError(f"{path.name} has no row with a time and a stroke volume. Fill them in.")
    keys = [name for name in ("recording", "time") if name in beats]
    if beats.dropna(subset="time").duplicated(keys).mean() > 0.1:
        warnings.warn(
            f"Many times come twice in {path.name}. If it holds several recordings, call the "
            "column that tells them apart recording.",
            stacklevel=2,
        )
    return beats.replace([np.inf, -np.inf], np.nan).reset_index(drop=True)


def read_records(
    path: Path, fits: Fits, wanted: str, encoding: str | None, remedy: str = ""
) -> Records:
    match kind_of(path):
        case "Excel":
            text = sheet_text(path, lambda text: _find_header(text, fits) is not None)
        case "Parquet":
            frame = read_parquet(path)
            text = frame.to_csv(sep="\t", lineterminator="\n", index=any(frame.index.names))
        case "text":
            text = read_text(path, encoding)
        case kind:
            raise ReadError(
                f"{path.name} holds {kind}, not text. Give a CSV, Excel or Parquet table."
            )
    if (found := _find_header(text, fits)) is None:
        head = [line for line in text.split("\n", HEAD)[:HEAD] if line.strip()] or [""]
        titles = max((split(line, find_separator(head)) for line in head), key=len)
        raise ReadError(f"{path.name} needs {wanted}. It has {listing(titles)}. {remedy}".strip())
    separator, at, titles = found
    try:
        rows = {line: row for line, row in _rows(text, separator) if line > at and row != titles}
    except csv.Error as error:
        raise ReadError(f"{path.name} is not an even table ({error}). Check its quotes.") from None
    comments = {line: rows.pop(line) for line, row in list(rows.items()) if COMMENT.match(row[0])}
    if shaped := {line: row[:1] for line, row in comments.items() if sum(map(bool, row)) > 1}:
        _name_dropped(path.name, pd.DataFrame.from_dict(shaped, orient="index"), "a comment")
    keys, units = _keys(titles)
    first = min(rows, default=0)
    if rows and all(map(UNIT.fullmatch, rows[first])):
        below = [cell.strip("()[]") for cell in rows.pop(first)] + [""] * len(units)
        units = [unit or other for unit, other in zip(units, below, strict=False)]
    width = len(titles)
    if long := [line for line, row in rows.items() if any(row[width:])]:
        raise ReadError(
            f"{path.name}, line {long[0]}, has more than the header's {width} cells. If commas "
            "mark both decimals and columns, save it with semicolons or tabs."
        )
    even = [(row + [""] * width)[:width] for row in rows.values()]
    cells = pd.DataFrame(even, list(rows), titles, object)
    named = [i for i, title in enumerate(titles) if title]
    return Records(
        cells.iloc[:, named], [keys[i] for i in named], [units[i] for i in named], separator
    )


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _find_header(text: str, fits: Fits) -> tuple[str, int, list[str]] | None:
    """The separator, and the header's line and titles. A title above it has fewer cells."""
    found = []
    for separator in SEPARATORS:
        for line, content in enumerate(islice(io.StringIO(text), HEAD), 1):
            titles = split(content.lstrip("#").strip(" \n"), separator)
            if fits(keys_of(titles)):
                found.append((separator, line, titles))
    found = [f for f in found if f[0] != " "] or found  # a sentence has spaces too
    return max(found, key=lambda f: (min(3, sum(map(bool, f[2]))), -f[1]), default=None)


def keys_of(titles: list[str]) -> list[str]:
    return _keys(titles)[0]


def _keys(titles: list[str]) -> tuple[list[str], list[str]]:
    """The titles as the code spells them, and their units: start and min for "Start (min)"."""
    keys = []
    units = []
    for title, unit in map(title_and_unit, titles):
        key = title_key(title)
        head, _, tail = key.rpartition("_")
        if (head in (*TIMES, "end", "length") and tail in SECONDS) or (head, tail) == (
            "stroke_volume",
            "ml",
        ):
            key = head
            unit = tail
        keys.append(key)
        units.append(unit)
    return [k if SYNONYMS.get(k, k) in keys else SYNONYMS.get(k, k) for k in keys], units


def without_footer(
    cells: pd.DataFrame, numbers: list[str], label: str | None, file: str
) -> pd.DataFrame:
    """Less the notes and totals below the table. `label` is the column that names each row."""
    end = len(cells)
    while end:
        row = cells.iloc[end - 1]
        first, *others = [cell for cell in row if cell] or [""]
        given = sum(is_number(cell) or bool(re.match(r"\d.*:\d", cell)) for cell in row[numbers])
        # One word alone may be a condition whose times were forgotten, which must be refused.
        note = not given and not others and (" " in first or label is None)
        named = given == len(numbers) and first in (row.get(label), row.get("recording"))
        total = SUMMARY.fullmatch(first) and (not named or _adds_up(cells[numbers].iloc[:end]))
        if not (note or total):
            break
        if total:
            _name_dropped(file, cells.iloc[end - 1 : end], "a total")
        end -= 1
    return cells.iloc[:end]


def _adds_up(cells: pd.DataFrame) -> bool:
    """Whether the last row is the sum, or the mean, of those above."""
    values = cells.apply(lambda column: pd.to_numeric(column.str.replace(",", "."), "coerce"))
    above = values.iloc[:-1]
    last = values.iloc[-1]
    return len(above) > 1 and any(np.allclose(v, last, 0.005) for v in (above.sum(), above.mean()))


def _name_dropped(file: str, rows: pd.DataFrame, kind: str) -> None:
    names = listing([next(filter(None, row)) for row in rows.to_numpy().tolist()])
    warnings.warn(
        f"In {file}, {names} on line {', '.join(map(str, rows.index[:40]))} is taken for {kind} "
        "and left out. If it is a row like the others, rename it.",
        stacklevel=3,
    )
