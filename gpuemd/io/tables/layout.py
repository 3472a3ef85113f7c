"""How a table of text is laid out, learned from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from gpuemd.io.recording import ReadError
from gpuemd.io.tables.text import COMMENT, decimal_mark, is_missing, is_number

HEAD = 400  # lines from which the layout is learned
MOST_COLUMNS = 2048
# So few rows, each with this many times as many cells, are signals themselves.
MOST_ROWS = 64
LONGER = 50
CLOCK = re.compile(
    r"(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[T ]*)?\d+:\d\d(:\d\d)?([.,:]\d+)? ?([AP]M|Z|"
    r"[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
NO_SAMPLES = re.compile(r"(?:[\s,;|\"]*+(?:n/a|-?nan|na|null|#n/a)\b)++[\s,;|\"]*+", re.IGNORECASE)
UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunkc]?(s|sec|secs|seconds?|v|volts?|l|m|g|pa|ohms?)(/(s|sec|min))?|"
    r"milliseconds?|min|minutes?|h"
    r"|counts?|a\.?u\.?|arb.*|adu|adc|raw|nu|%|mmhg|cmh2o|bpm|hz|deg|rad|units?:?|h+:mm.*|-|",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The data starts after `start` lines. The lists have an entry for each column."""

    separator: str
    start: int
    titles: list[str]
    units: list[str]
    decimals: list[str | None]  # each column's decimal mark, where the cells prove one


def upright(text: str, name: str) -> str:
    """Signals that were saved as rows, turned into columns. Too wide a table is refused."""
    lines = list(islice((m[0] for m in re.finditer(r"(?m)^[^#\n].*$", text)), MOST_ROWS + 1))
    widest = max(lines, key=len, default="")
    separator = next((mark for mark in "\t;|," if mark in widest), " ")
    if (width := len(split(widest, separator))) < max(16, LONGER * (len(lines) - 1)):
        rows = []
    else:
        rows = [split(line, separator) for line in lines]
    # A row may start with its name.
    if 0 < len(rows) <= MOST_ROWS and all(is_data(row[1:4]) for row in rows):
        mark = ";" if separator == " " else separator
        return "".join(mark.join(cells) + "\n" for cells in zip_longest(*rows, fillvalue=""))
    if width > MOST_COLUMNS:
        raise ReadError(
            f"{name} has {width:,} columns, and the limit is {MOST_COLUMNS:,} channels. Save it "
            "with a column for each channel, and a row for each sample."
        )
    return text


def find_layout(text: str, name: str, names: list[str] | None = None) -> Layout:
    """`names` are the columns' titles, where the format gives them apart from the table."""
    # Rows of nothing but missing values teach nothing, however many there are.
    lines = (match[0] for match in re.finditer(r"(?m)^.*$", text))
    taught = ((i, line) for i, line in enumerate(lines) if not NO_SAMPLES.fullmatch(line))
    places, head = map(list, zip(*islice(chain(taught, [(-1, "")]), HEAD), strict=True))
    separator = find_separator(head)

    def cells(line: str) -> list[str]:
        if not COMMENT.match(line):
            return split(line, separator)
        return split(line.lstrip("# "), separator) if _names_columns(line, head, separator) else []

    rows = [cells(line) for line in head]
    start, titles, units = _header(rows, name)
    data = [row for row in rows[start:] if row]
    width = max(len(names or titles), Counter(map(len, data)).most_common(1)[0][0])
    if titles and not names and (firsts := [r[0] for r in data if len(r) == width and r[-1]]):
        if len(titles) + 1 == width and firsts == [str(k + 1) for k in range(len(firsts))]:
            titles = ["", *titles]  # R leaves the column of row names without a title
        elif separator == ",":
            width = len(titles)  # cells past the titles are refused later
    titles, units = ([*row, *[""] * width][:width] for row in (names or titles, units))
    sample = [[row[i] for row in data if i < len(row)] for i in range(width)]
    usual = decimal_mark([cell for column in sample for cell in column])
    start = places[start - 1] + 1 if start else 0
    return Layout(separator, start, titles, units, [decimal_mark(c) or usual for c in sample])


def find_separator(head: list[str]) -> str:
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


def split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().strip("'\u200b\ufeff") for cell in cells]


def _names_columns(line: str, head: list[str], separator: str) -> bool:
    """Whether this comment is the header, as NumPy writes it: it has as many cells."""
    after = next((other for other in head if other.strip() and not COMMENT.match(other)), "")
    cells = split(after, separator)
    return (
        is_data(cells)
        and len(split(line.lstrip("# "), separator)) == len(cells)
        and head.index(line) < head.index(after)
    )


def is_data(row: list[str]) -> bool:
    return any(is_number(cell) or CLOCK.fullmatch(cell) for cell in row)


def _header(rows: list[list[str]], name: str) -> tuple[int, list[str], list[str]]:
    """The first row of data, and the titles and the units above it."""
    data = [row for row in rows if is_data(row)]
    if not data:
        raise ReadError(
            f"{name} has no rows of numbers in its first {HEAD} lines. Export the samples as a "
            "table."
        )
    tail = data[len(data) // 2 :]
    width = Counter(map(len, tail)).most_common(1)[0][0]
    numeric = [
        i for i in range(width) if 2 * sum(is_data(row[i : i + 1]) for row in tail) > len(tail)
    ]

    def words(row: list[str]) -> int:
        return sum(
            not is_missing(cell) and not is_data([cell])
            for i, cell in enumerate(row)
            if i in numeric
        )

    def is_sample(row: list[str]) -> bool:
        return is_data(row) and not words(row) and 2 * len(row) > len(numeric)

    filled = [i for i, row in enumerate(rows) if any(row)]
    runs = (i for k, i in enumerate(filled) if all(is_sample(rows[j]) for j in filled[k : k + 3]))
    first = next(runs, filled[-1])
    above = [
        i
        for i in filled
        if i < first and not is_data([rows[i][j] for j in numeric if j < len(rows[i])])
    ]
    above = [
        i
        for i in above
        if 2 * sum(map(bool, rows[i])) >= len(numeric) and any(not is_missing(c) for c in rows[i])
    ]
    if not above:
        return next(i for i in filled if is_sample(rows[i]) or i == first), [], []
    start = next(i for i in filled if i > above[-1])
    last = rows[above[-1]]
    unit_like = sum(bool(UNIT.fullmatch(cell)) for cell in last) > len(last) / 2
    if len(above) > 1 and unit_like and sum(map(bool, rows[above[-2]])) >= sum(map(bool, last)):
        return start, rows[above[-2]], last
    return start, last, []
