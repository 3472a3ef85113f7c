"""Spreadsheets and Parquet files. A sheet becomes text, so that it is read as a CSV would be."""

import csv
import datetime
import io
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.io.recording import ReadError, listing, reading


def sheet_text(path: Path, score: Callable[[str], float] = len) -> str:
    """The visible sheet with the highest score, tab-separated, with a line for each row."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading(path, "a spreadsheet"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        texts = {
            name: _text(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in names
        }
    scores = {name: score(text) for name, text in texts.items() if text.strip()}
    if not scores:
        raise ReadError(f"{path.name} has no sheet with anything in it. Save it again.")
    best = max(scores, key=lambda name: scores[name])
    if others := [name for name in scores if name != best and scores[name] > scores[best] / 2]:
        warnings.warn(
            f"The sheet {best!r} of {path.name} was read, and not {listing(others)}. To use "
            "another, save it as a file of its own.",
            stacklevel=2,
        )
    return texts[best]


def read_parquet(path: Path) -> pd.DataFrame:
    with reading(path, "a Parquet file"):
        return pd.read_parquet(path)


def _text(rows: Iterable[list[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(map(_cell, r) for r in rows)
    return out.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).splitlines())
