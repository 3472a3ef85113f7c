"""A table of text, as people save it, to named columns. It knows nothing of time or signals."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError
from gpuemd.io.tables.layout import HEAD, UNIT, Layout, find_layout, is_data, split
from gpuemd.io.tables.text import COMMENT, bare, decimal_mark, to_numbers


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


def read_columns(text: str, name: str, names: list[str] | None = None) -> list[Column]:
    """Every column of the table. `names` are the titles, where the format gives them apart."""
    layout = find_layout(text, name, names)
    table = _cells(text, layout, name)
    lines = table.index.to_numpy() + layout.start + 1
    columns = []
    for i, (title, unit) in enumerate(zip(layout.titles, layout.units, strict=True)):
        title, in_title = title_and_unit(title)
        cells = table[i]
        label = title or f"column {i + 1}"
        unit = unit or in_title
        where = f"{name}, column {label!r}"
        values = cell_values(cells, layout.decimals[i], layout.separator, lines, where)
        if title or cells.notna().any():
            columns.append(Column(label, unit.strip("()[]"), values, lines))
    return columns


def title_and_unit(title: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]", title)
    return (match[1], match[2]) if match and UNIT.fullmatch(match[2]) else (title, "")


def _cells(text: str, layout: Layout, name: str) -> pd.DataFrame:
    """The rows of data, indexed by their line below the header."""
    width = len(layout.titles)
    separator = layout.separator
    body = text.split("\n", layout.start)[-1].rstrip("\n")
    before, _, last = body.rpartition("\n")
    if before and not text.endswith("\n") and len(split(last, separator)) < width:
        body = before  # a line that was cut off may end in half a number
    if "#" in body:
        body = COMMENT.sub("", body)
    as_text = [i for i, mark in enumerate(layout.decimals) if mark == ","]
    table = _parse(body, separator, width, as_text, name, layout.start)
    if re.search(r"(?m)^\s*$", body):
        filled = np.array([bool(line.strip()) for line in body.split("\n")])
        # In a lone column an empty line is an empty cell, unless the file is double-spaced.
        if width > 1 or not filled[1::2].any():
            table = table[filled[: len(table)]]
    return _drop_asides(table, layout.titles[0])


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


def _drop_asides(table: pd.DataFrame, title: str) -> pd.DataFrame:
    """Drop repeats of the header, and a footer such as a total."""
    first = table[0]
    if first.dtype.kind in "fi":
        return table
    text = first.fillna("").astype(str).str.strip().str.lstrip("\ufeff")
    repeated = (text == title) & bool(title)
    end = len(table)
    if (
        is_data(text.iloc[:HEAD].tolist())
        and sum(is_data([cell]) for cell in text.iloc[:HEAD]) > min(HEAD, end) / 2
    ):
        while end > len(table) - 6 and not is_data([text.iloc[end - 1]]):
            end -= 1
    return table.iloc[:end][~repeated.iloc[:end]]


def cell_values(
    cells: pd.Series,
    mark: str | None,
    separator: str,
    lines: np.ndarray,
    where: str,
    numbers: bool = False,
) -> np.ndarray:
    """Numbers, or text where most cells are words and `numbers` does not forbid it."""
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
    if not numbers and bad.sum() > np.isfinite(values).sum():
        return text.to_numpy(object)
    if bad.any():
        at = int(bad.argmax())
        raise ReadError(
            f"{where}, line {lines[at]}: {bare(text.iloc[at])[:40]!r} is not a number. Correct "
            f"it{'' if numbers else ', or leave the cell empty'}."
        )
    return values
