"""LabChart's text and MATLAB exports, with their blocks and comments."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.io.blocks import join_blocks, place_blocks
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, in_memory, reading
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.timebase import SECONDS

DAY = 86_400.0
VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "uV": 1e-6}


@dataclass(frozen=True, eq=False)
class Block:
    clock: float  # seconds from any origin, or NaN
    channels: list[Channel]
    comments: list[tuple[float, str]]


def read_labchart_text(path: Path, text: str) -> Recording:
    blocks = []
    line = 0
    with reading(path, "a LabChart text export"):
        for part in re.split(r"(?m)^(?=Interval=)", text):
            if part.strip():
                blocks.append(_text_block(part, path.name, line))
            line += part.count("\n")
    return _assemble(path, blocks)


def _text_block(text: str, file: str, lines_above: int) -> Block:
    header = re.match(r"(?:\w+=.*\n)*", text)
    assert header is not None
    fields = {
        key: value.split("\t")[1:]
        for key, _, value in (line.partition("=") for line in header[0].splitlines())
    }
    length, unit = fields["Interval"][0].replace(",", ".").split()
    fs = 1 / (float(length) * SECONDS[unit])
    names = fields["ChannelTitle"]
    rows = text[header.end() :].rstrip("\n").split("\n")
    comments = [
        (i / fs, note.strip())
        for i, row in enumerate(rows)
        if "#" in row
        for note in re.split(r"#(?:\*|\d+) ", row, maxsplit=1)[1:]
    ]
    body = re.sub(r"\t#(\*|\d+) .*", "", "\n".join(rows)) + ("\n" if text.endswith("\n") else "")
    extra = (
        body.partition("\n")[0].rstrip("\t").count("\t") + 1 - len(names)
    )  # time, and perhaps date
    columns = read_columns(
        "\n" * min(lines_above + header[0].count("\n"), 100) + body, file, ["time"] * extra + names
    )

    units = fields.get("UnitName", ["*"] * len(names))
    # A channel without a unit of its own is in that of its range.
    ranges = [span.partition(" ")[2].strip() for span in fields.get("Range", [""] * len(names))]
    channels = [
        in_memory(name, round(fs, 6), span if unit == "*" else unit, column.values)
        for name, unit, span, column in zip(names, units, ranges, columns[extra:], strict=True)
    ]
    clock = float(fields.get("ExcelDateTime", ["nan"])[0].replace(",", ".")) * DAY
    if extra and columns[extra - 1].numeric and fields.get("TimeFormat") == ["StartOfBlock"]:
        clock += columns[extra - 1].values[0]
    return Block(clock, channels, comments)


def read_labchart_mat(path: Path, content: dict[str, Any]) -> Recording:
    with reading(path, "a LabChart MATLAB export"):
        names, units, notes = (
            _strings(content.get(key, [])) for key in ("titles", "unittext", "comtext")
        )
        data = np.ravel(content["data"])
        comments = np.reshape(content.get("com", []), (-1, 5))

        def table(key: str, default: float = 0.0) -> np.ndarray:
            """By channel and block."""
            return np.reshape(
                content.get(key, np.full(np.shape(content["datastart"]), default)), (len(names), -1)
            )

        first, last, unit = (
            table(key).astype(int) for key in ("datastart", "dataend", "unittextmap")
        )
        rate = table("samplerate")
        gain = table("scaleunits", 1)
        offset = table("scaleoffset")
        if last.max() > len(data):
            raise EOFError("samples are missing")
        blocks = []
        for b in range(first.shape[1]):
            channels = [
                in_memory(
                    name,
                    rate[c, b],
                    units[unit[c, b] - 1] if unit[c, b] > 0 else "",
                    (data[first[c, b] - 1 : last[c, b]].astype(float) + offset[c, b]) * gain[c, b],
                )
                for c, name in enumerate(names)
                if first[c, b] > 0
            ]
            own = comments[comments[:, 1] == b + 1]
            marks = [
                (tick / np.ravel(content["tickrate"])[b], notes[int(i) - 1])
                for tick, i in own[:, [2, 4]]
            ]
            clock = np.ravel(content["blocktimes"])[b] * DAY if "blocktimes" in content else np.nan
            blocks.append(Block(clock, channels, marks))
    return _assemble(path, [block for block in blocks if block.channels])


def read_simple_mat(path: Path, content: dict[str, Any]) -> Recording:
    """The simple export has a set of variables for each block, and no clock."""
    endings = [key.removeprefix("ticktimes") for key in content if key.startswith("ticktimes")]
    with reading(path, "a LabChart MATLAB export"):
        blocks = [
            _simple_block({k.removesuffix(end): v for k, v in content.items() if k.endswith(end)})
            for end in sorted(endings, key=lambda end: (len(end), end))
        ]
    return _assemble(path, blocks)


def _simple_block(own: dict[str, Any]) -> Block:
    names = _strings(own["titles"])
    ticks = np.ravel(own["ticktimes"])
    fs = round(float((len(ticks) - 1) / (ticks[-1] - ticks[0])), 6)
    rows = np.reshape(own["data"], (len(names), len(ticks)))
    units = _strings(own.get("units", [])) + [""] * len(names)
    marks = zip(np.ravel(own.get("comtick", [])), _strings(own.get("comtext", [])), strict=False)
    return Block(
        np.nan,
        [in_memory(name, fs, unit, x) for name, unit, x in zip(names, units, rows, strict=False)],
        [((tick - 1) / fs, note) for tick, note in marks],
    )


def _strings(rows: Any) -> list[str]:
    return [str(row).strip() for row in np.atleast_1d(rows)]


def _assemble(path: Path, blocks: list[Block]) -> Recording:
    lengths = [max(c.size / c.fs for c in block.channels) for block in blocks]
    starts = place_blocks(path.name, [block.clock for block in blocks], lengths)
    parts: dict[tuple[str, int], list[tuple[float, Channel]]] = {}
    for start, block in zip(starts, blocks, strict=True):
        for index, channel in enumerate(block.channels):
            namesakes = sum(other.name == channel.name for other in block.channels[:index])
            parts.setdefault((channel.name, namesakes), []).append((start, channel))
    events = event_table(
        (start + t, 0, text)
        for start, b in zip(starts, blocks, strict=True)
        for t, text in b.comments
    )
    channels = tuple(
        join_blocks([(s, _like(c, own[0][1], path)) for s, c in own]) for own in parts.values()
    )
    return Recording(
        path.stem, channels, events, tuple((s, s + n) for s, n in zip(starts, lengths, strict=True))
    )


def _like(channel: Channel, first: Channel, path: Path) -> Channel:
    """A later block of a channel, in the first block's unit."""
    if channel.fs == first.fs and channel.unit == first.unit:
        return channel
    if channel.fs == first.fs and {channel.unit, first.unit} <= set(VOLTS):
        return in_memory(
            first.name,
            first.fs,
            first.unit,
            channel.values * VOLTS[channel.unit] / VOLTS[first.unit],
        )
    raise ReadError(
        f"{path.name}: {first.name!r} changes from {first.fs:g} Hz in {first.unit!r} to "
        f"{channel.fs:g} Hz in "
        f"{channel.unit!r} between blocks. Export those blocks separately."
    )
