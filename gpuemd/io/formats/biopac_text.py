"""AcqKnowledge's text export: the rate, each channel's name and unit, their counts, the samples."""

import re
import warnings
from pathlib import Path

import numpy as np

from gpuemd.io.recording import Channel, Recording, in_memory, reading
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.signals import stem
from gpuemd.io.tables.timebase import SECONDS

HEADER = re.compile(r"(?:.*\n){0,4}?([\d.,e+-]+) (\w+)/sample[\t ,;]*\n(\d+) channels?[\t ,;]*\n")


def read_acq_text(path: Path, text: str) -> Recording:
    head = HEADER.match(text)
    assert head is not None
    with reading(path, "an AcqKnowledge text export"):
        fs = round(1 / (float(head[1].replace(",", ".")) * SECONDS[head[2].lower()]), 6)
        count = int(head[3])
        *lines, body = text[head.end() :].split("\n", 2 * count)
        names, units = ([line.strip("\t ,;") for line in lines[k::2]] for k in (0, 1))
        counts = [0] * count
        timed = False
        if titles := re.match(r"\n*(.*?)CH\d+.*\n", body):
            timed = bool(titles[1].strip("\t ,;"))
            body = body[titles.end() :]
            if sizes := re.match(r"[\t ,;]*((?:\d+(?: samples)?[\t ,;]*)+)\n", body):
                found = [int(size) for size in re.findall(r"\d+", sizes[1])]
                if len(found) == count:
                    counts = found
                    body = body[sizes.end() :]
        above = "\n" * text[: len(text) - len(body)].count("\n")
        columns = read_columns(above + body, path.name, (["time"] if timed else []) + names)
        rows = len(columns[0].values)
        channels = tuple(
            _channel(name, fs, unit, column.values.astype(float), size, max(counts))
            for name, unit, column, size in zip(names, units, columns[-count:], counts, strict=True)
        )
    if rows < max(counts):
        warnings.warn(
            f"{path.name} is cut short (truncated): it holds {rows:,} of its {max(counts):,} rows.",
            stacklevel=2,
        )
    return Recording(stem(path), channels)


def _channel(name: str, fs: float, unit: str, x: np.ndarray, size: int, most: int) -> Channel:
    """A slower channel fills only some rows, unless its samples were repeated."""
    present = x[np.isfinite(x)]
    if size and (divider := round(most / size)) > 1 and len(present) <= size:
        return in_memory(name, fs / divider, unit, present)
    return in_memory(name, fs, unit, x)
