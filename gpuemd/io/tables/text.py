"""Text as people save it: line ends, and numbers in any spelling."""

import gzip
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.recording import reading
from gpuemd.io.tables.encodings import decode

MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "null",
    "none",
    "nil",
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "?",
}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # a spreadsheet's errors
COMMENT = re.compile(r"^[ \t]*#(?!(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)).*$", re.MULTILINE)
NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
PADDING = "[\\s'\"\u00a0\u202f\u2009\u200b\u2019\ufeff]"


def read_text(path: Path, encoding: str | None = None) -> str:
    """Lines end in a line feed. `encoding` is for text that is not Unicode."""
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with reading(path, "gzipped text"):
            raw = gzip.decompress(raw)
    text = decode(raw, path.name, encoding)
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")


def bare(cell: str) -> str:
    """A cell without spaces and quotes, with plain digits, and any minus sign in front."""
    plain = unicodedata.normalize("NFKC", re.sub(PADDING, "", cell)).replace("\u2212", "-")
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", plain)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(bare(cell)))


def is_missing(cell: str) -> bool:
    return bare(cell).lower() in MISSING


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that these cells prove, if they do: 1,234 and 1.234 prove nothing."""
    votes = set()
    for cell in filter(NUMBER.fullmatch, map(bare, cells)):
        marks = re.findall("[.,]", cell)
        if len(marks) > 1:
            votes.add(marks[-1] if marks[-1] != marks[0] else _other_mark(marks[0]))
        elif marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            votes.add(marks[0])
    return votes.pop() if len(votes) == 1 else None


def to_numbers(cells: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Cells of text as float64, and a mask of those that are neither a number nor missing."""
    text = cells.fillna("").astype(str).str.replace(PADDING, "", regex=True)
    if (odd := text.str.contains(r"[^\x21-\x7e]|\)$|\d-$")).any():
        text[odd] = text[odd].map(bare)
    text = text.str.lower()
    group = _other_mark(decimal)
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
    text = text.where(~grouped, text.str.replace(group, ""))
    plain = text.str.fullmatch(rf"[+-]?((\d+\{decimal}?\d*|\{decimal}\d+)(e[+-]?\d+)?|inf(inity)?)")
    values = text.where(plain, "nan").str.replace(",", ".").astype(float).to_numpy()
    return values, (~plain & ~text.isin(MISSING)).to_numpy()


def _other_mark(mark: str) -> str:
    """A comma for a point, and a point for a comma."""
    return "," if mark == "." else "."
