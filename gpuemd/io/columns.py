"""A table of text, as people save it, to named columns. It knows nothing of time or signals."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError
from gpuemd.io.text import COMMENT, bare, decimal_mark, is_missing, is_number, read_text, to_numbers

HEAD = 400  # lines from which the layout is learned
CLOCK = re.compile(
    r"(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[T ]*)?\d+:\d\d(:\d\d)?([.,:]\d+)? ?([AP]M|Z|"
    r"[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunkc]?(s|sec|secs|seconds?|v|volts?|l|m|g|pa|ohms?)(/(s|sec|min))?|"
    r"milliseconds?|min|minutes?|h"
    r"|counts?|a\.?u\.?|arb.*|adu|adc|raw|nu|%|mmhg|cmh2o|bpm|hz|deg|rad|units?:?|h+:mm.*|-|",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` is float64, or text where the cells are not numbers. `lines` count from 1."""

    name: str
    unit: str
    values: np.ndarray
    lines: np.ndarray

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind == "f"


def read_columns(
    text: str, name: str, names: list[str] | None = None, labels: tuple[str, ...] = ()
) -> list[Column]:
    """Every column of the table. Those called one of `labels` stay text, whatever they hold."""
    head = text.split("\n", HEAD)[:HEAD]
    separator = _separator(head)
    rows = [
        []
        if COMMENT.match(line) and not _names_columns(line, head, separator)
        else _split(line[1:] if COMMENT.match(line) else line, separator)
        for line in head
    ]
    start, titles, units = _layout(rows, name)
    width = max(
        len(names or titles), Counter(len(row) for row in rows[start:] if row).most_common(1)[0][0]
    )
    if titles and not names:
        filled = [row for row in rows[start:] if len(row) == width and row[-1]]
        firsts = [row[0] for row in filled]
        if (
            len(titles) + 1 == width
            and filled
            and firsts == [str(k + 1) for k in range(len(filled))]
        ):
            titles = ["", *titles]  # R leaves the column of row names without a title
        elif filled and separator == ",":
            width = len(titles)  # the cells past the titles are refused below
    titles, units = ([*cells, *[""] * width][:width] for cells in (names or titles, units))
    sample = [[row[i] for row in rows[start:] if i < len(row)] for i in range(width)]
    usual = decimal_mark([cell for column in sample for cell in column])
    marks = [decimal_mark(column) or usual for column in sample]
    as_text = [i for i in range(width) if marks[i] == "," or titles[i].lower() in labels]

    body = text.split("\n", start)[-1].rstrip("\n")
    if not text.endswith("\n") and len(_split(body.rpartition("\n")[2], separator)) < len(
        rows[start]
    ):
        body = body.rpartition("\n")[0]  # a line that was cut off may end in half a number
    if "#" in body:
        body = COMMENT.sub("", body)
    table = _parse(body, separator, width, as_text, name, start)
    if width > 1:  # in a lone column, an empty line is an empty cell
        table = (
            table[
                np.array([bool(line.strip()) for line in body.split("\n")] + [False] * len(table))[
                    : len(table)
                ]
            ]
            if re.search(r"(?m)^\s*$", body)
            else table
        )
    table = _drop_asides(table, rows[start - 1] if start else [], titles)
    lines = table.index.to_numpy() + start + 1

    columns = []
    for i, (title, unit) in enumerate(zip(titles, units, strict=True)):
        if match := re.fullmatch(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]", title):
            title, unit = (
                (match[1], unit or match[2]) if UNIT.fullmatch(match[2]) else (title, unit)
            )
        cells, label = table[i], title or f"column {i + 1}"
        if title.lower() in labels:
            values = cells.fillna("").str.strip().to_numpy(object)
        else:
            values = _values(cells, marks[i], separator, lines, f"{name}, column {label!r}")
        if title or cells.notna().any():
            columns.append(Column(label, unit.strip("()[]"), values, lines))
    return columns


def read_table(path: Path, all_text: bool = False) -> pd.DataFrame:
    """A table that is not a signal: beats, marks or subjects.

    Titles lose their case, unless `all_text`.
    """
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    if path.suffix.lower() == ".parquet":
        return pd.read_parquet(path)
    text = read_text(path)
    if not all_text:
        columns = read_columns(
            text, path.name, labels=("recording", "subject", "condition", "flag")
        )
        return pd.DataFrame({re.sub(r"[ -]", "_", c.name.lower()): c.values for c in columns})
    separator = _separator(text.split("\n", HEAD)[:HEAD])
    rows = [
        [cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=separator)
    ]
    rows = [row for row in rows if sum(map(bool, row)) > 1 and not row[0].startswith("#")]
    if not rows:
        raise ReadError(f"{path.name} needs a header, and at least two columns.")
    table = pd.DataFrame(rows[1:]).reindex(columns=range(len(rows[0]))).set_axis(rows[0], axis=1)
    return table.loc[:, [bool(title) for title in rows[0]]]


def _separator(head: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', head[0]):
        return declared[1]
    lines = [
        re.sub(r'"[^"]*"', "0", line) for line in head if line.strip() and not line.startswith("#")
    ]
    body = lines[len(lines) // 2 :]
    for separator in ("\t", ";", "|"):
        if 2 * sum(separator in line for line in body) > len(body):
            return separator
    if all(re.fullmatch(r"\s*[+-]?\d+(,\d+)?\s*", line) for line in body):
        title = next((line for line in reversed(lines) if not is_number(line)), ",")
        if "," not in title:
            return ";"  # one column, with decimal commas
    spaced = [line for line in body if re.search(r"\d +[+-]?\d", line)]
    if 2 * len(spaced) > len(body) and all(
        all(map(is_number, line.split())) and ", " not in line and not re.search(r",\S*,", line)
        for line in spaced
    ):
        return " "
    return ","


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().strip("'\u200b\ufeff") for cell in cells]


def _names_columns(line: str, head: list[str], separator: str) -> bool:
    """Whether this comment is the header, as NumPy writes it: it has as many cells."""
    after = next((other for other in head if other.strip() and not COMMENT.match(other)), "")
    cells = _split(after, separator)
    return (
        _is_data(cells)
        and len(_split(line.lstrip("# "), separator)) == len(cells)
        and head.index(line) < head.index(after)
    )


def _is_data(row: list[str]) -> bool:
    return any(is_number(cell) or CLOCK.fullmatch(cell) for cell in row)


def _layout(rows: list[list[str]], name: str) -> tuple[int, list[str], list[str]]:
    """The first row of data, and the titles and the units above it."""
    data = [row for row in rows if _is_data(row)]
    if not data:
        raise ReadError(
            f"{name} has no rows of numbers in its first {HEAD} lines. Export the samples as a "
            "table."
        )
    tail = data[len(data) // 2 :]
    width = Counter(map(len, tail)).most_common(1)[0][0]
    numeric = [
        i for i in range(width) if 2 * sum(_is_data(row[i : i + 1]) for row in tail) > len(tail)
    ]

    def words(row: list[str]) -> int:
        return sum(
            not is_missing(cell) and not _is_data([cell])
            for i, cell in enumerate(row)
            if i in numeric
        )

    def is_sample(row: list[str]) -> bool:
        return _is_data(row) and not words(row) and 2 * len(row) > len(numeric)

    filled = [i for i, row in enumerate(rows) if any(row)]
    runs = (i for k, i in enumerate(filled) if all(is_sample(rows[j]) for j in filled[k : k + 3]))
    first = next(runs, filled[-1])
    above = [
        i
        for i in filled
        if i < first and not _is_data([rows[i][j] for j in numeric if j < len(rows[i])])
    ]
    above = [
        i
        for i in above
        if 2 * sum(map(bool, rows[i])) >= len(numeric) and any(not is_missing(c) for c in rows[i])
    ]
    if not above:
        return next(i for i in filled if is_sample(rows[i]) or i == first), [], []
    start, last = next(i for i in filled if i > above[-1]), rows[above[-1]]
    unit_like = sum(bool(UNIT.fullmatch(cell)) for cell in last) > len(last) / 2
    if len(above) > 1 and unit_like and sum(map(bool, rows[above[-2]])) >= sum(map(bool, last)):
        return start, rows[above[-2]], last
    return start, last, []


def _parse(
    body: str, separator: str, width: int, as_text: list[int], name: str, start: int
) -> pd.DataFrame:
    spare = 8  # room for trailing separators
    try:
        table = pd.read_csv(
            io.StringIO(body), sep=r"\s+" if separator == " " else separator, header=None,
            names=range(width + spare), index_col=False, dtype=dict.fromkeys(as_text, str),
            skip_blank_lines=False, skipinitialspace=True, low_memory=False,
            keep_default_na=False, na_values=["", "NaN", "nan"],
        )  # fmt: skip
    except ValueError as error:
        raise ReadError(
            f"{name} is not an even table below line {start} ({str(error).strip()}). Mend that "
            "line."
        ) from None
    if (extra := table.iloc[:, width:].notna().any(axis=1)).any():
        raise ReadError(
            f"{name}, line {start + 1 + int(extra.argmax())}, has more than the table's {width} "
            "cells. "
            "If commas mark both decimals and columns, save it with semicolons or tabs."
        )
    return table.iloc[:, :width]


def _drop_asides(table: pd.DataFrame, header: list[str], titles: list[str]) -> pd.DataFrame:
    """Drop repeats of the header, and a footer such as a total."""
    first = table[0]
    if first.dtype.kind in "fi":
        return table
    text = first.fillna("").astype(str).str.strip().str.lstrip("\ufeff")
    repeated = text.isin({titles[0], *header[:1]} - {""})
    end = len(table)
    if (
        _is_data(text.iloc[:HEAD].tolist())
        and sum(_is_data([cell]) for cell in text.iloc[:HEAD]) > min(HEAD, end) / 2
    ):
        while end > len(table) - 6 and not _is_data([text.iloc[end - 1]]):
            end -= 1
    return table.iloc[:end][~repeated.iloc[:end]]


def _values(
    cells: pd.Series, mark: str | None, separator: str, lines: np.ndarray, where: str
) -> np.ndarray:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float)
    text = cells.fillna("").astype(str).str.strip()
    mark = mark or decimal_mark(text[text.str.contains(",")].iloc[:10_000].tolist())
    if mark is None and (doubtful := text.str.fullmatch(r"[+-]?\d{1,3},\d{3}").to_numpy()).any():
        if separator != ";":
            at = int(doubtful.argmax())
            raise ReadError(
                f"{where}, line {lines[at]}: {text.iloc[at]!r} may have a decimal or a thousands "
                "comma. "
                "Save the table with decimal points, and without thousands separators."
            )
        mark = ","
    values, bad = to_numbers(text, mark or ".")
    if bad.sum() > np.isfinite(values).sum():
        return text.to_numpy(object)
    if bad.any():
        at = int(bad.argmax())
        raise ReadError(
            f"{where}, line {lines[at]}: {bare(text.iloc[at])[:40]!r} is not a number. Correct "
            "it, or leave the cell empty."
        )
    return values
