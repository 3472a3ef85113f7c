"""BrainVision and V-Amp: a header, with files of samples and of markers beside it.

MNE takes a header's relative path twice, and lacks text that has a line for each channel. So the
header's few fields are read here, and the tests hold the result against MNE's.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.blocks import with_pauses
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, reading

KIND = "a BrainVision recording"
TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
Fields = dict[str, str]


def read_brainvision(header: Path) -> Recording:
    # The later sections number their entries as the channels do, or are free text.
    text = re.split(r"(?im)^\[(?:Coordinates|Comment|Channel User Infos)\]", _text(header))[0]
    fields = {k.lower(): v for k, v in re.findall(r"(?m)^(\w+) *= *(.*?)\s*$", text)}
    amplifier = header.suffix.lower() == ".ahdr"
    samples = _beside(header, fields.get("datafile", ""), ".eeg")
    markers = _beside(header, fields.get("markerfile", ""), ".amrk" if amplifier else ".vmrk")
    if samples is None:
        raise ReadError(f"{header.name} needs {fields.get('datafile')}. Put it beside the header.")
    for name, known in (
        ("DataType", ["TIMEDOMAIN"]),
        ("BinaryFormat", [*TYPES]),
        ("SegmentHeaderSize", ["0"]),
    ):
        if (value := fields.get(name.lower(), known[0])).upper() not in known:
            raise ReadError(
                f"{header.name} has {name}={value}, which is not supported. Export it as binary "
                "samples in time, or as EDF."
            )
    with reading(header, KIND):
        count = int(fields["numberofchannels"])
        fs = 1e6 / float(fields["samplinginterval"])
        is_text = fields.get("dataformat", "").upper() == "ASCII"
        # A V-Amp stores one channel more than it lists.
        rows = (_written if is_text else _mapped)(samples, fields, count + amplifier)
        entries = [[*fields.get(f"ch{k + 1}", "").split(","), "", "", ""] for k in range(count)]
        size = rows().shape[1]
        channels = tuple(_channel(header, rows, k, entries[k], fs, size) for k in range(count))
        marks = _marks(_text(markers) if markers else "", fs)
    if (late := marks.time > size / fs).any():
        warnings.warn(
            f"{header.name} has {late.sum():,} marker(s) after its last sample, now left out. "
            f"If {samples.name} was cut short, copy it again.",
            stacklevel=2,
        )
    segments = marks[(marks.kind == "New Segment") & (marks.time < size / fs)]
    events = marks.loc[~late & (marks.kind != "New Segment"), ["time", "duration", "text"]]
    stamps = {0.0: ""} | dict(zip(segments.time, segments.stamp, strict=True))
    clock = pd.to_datetime(list(stamps.values()), format="%Y%m%d%H%M%S%f", errors="coerce")
    recording = Recording(header.stem, channels, event_table(events.to_numpy()))
    recording = replace(
        recording, start_time=None if pd.isna(clock[0]) else clock[0].to_pydatetime()
    )
    if len(stamps) == 1:
        return recording
    stored = np.array(list(stamps))
    return with_pauses(recording, stored, (clock - clock[0]).total_seconds().to_numpy(), stored)


def _text(path: Path) -> str:
    raw = path.read_bytes()
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:  # whatever its Codepage says
        return raw.decode("cp1252", errors="replace")


def _beside(header: Path, named: str, ending: str) -> Path | None:
    """People rename the three files, and the header still gives the old names."""
    named = re.split(r"[/\\]", named)[-1]
    options = (header.with_suffix(Path(named).suffix or ending), header.parent / named)
    return next((option for option in options if option.is_file()), None)


def _by_channel(fields: Fields) -> bool:
    return fields.get("dataorientation", "").upper() == "VECTORIZED"


def _mapped(path: Path, fields: Fields, count: int) -> Callable[[], np.ndarray]:
    """What gives (channel, sample). The file is open only while that array is in use."""
    order = ">" if fields.get("usebigendianorder", "").upper() == "YES" else "<"
    kind = np.dtype(order + TYPES[fields.get("binaryformat", "INT_16").upper()])
    start, trailer = (int(fields.get(key) or 0) for key in ("dataoffset", "trailersize"))
    size, rest = divmod(path.stat().st_size - start - trailer, count * kind.itemsize)
    if rest or size < max(1, int(fields.get("datapoints") or 0)):
        raise ReadError(f"{path.name} is cut short (truncated). Copy it again.")
    return lambda: np.memmap(
        path, kind, "r", start, (count, size), "C" if _by_channel(fields) else "F"
    )


def _written(path: Path, fields: Fields, count: int) -> Callable[[], np.ndarray]:
    lines = _text(path).splitlines()[int(fields.get("skiplines") or 0) :]
    mark = fields.get("decimalsymbol") or "."
    skipped = int(fields.get("skipcolumns") or 0)
    cells = [line.replace(mark, ".").replace(",", " ").split() for line in lines if line.strip()]
    # A channel's name may have spaces in it, so its values are counted from the line's end.
    width = min(map(len, cells)) - skipped
    values = np.array([row[-width:] for row in cells], float)
    rows = values if _by_channel(fields) else values.T
    if len(rows) != count or rows.shape[1] < int(fields.get("datapoints") or 0):
        raise ReadError(f"{path.name} is cut short (truncated). Copy it again.")
    return lambda: rows


def _channel(
    header: Path, rows: Callable[[], np.ndarray], index: int, entry: list[str], fs: float, size: int
) -> Channel:
    """An entry is a name, a reference, a resolution and perhaps a unit."""
    resolution = float(entry[2].strip() or 1)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(header, KIND):
            return rows()[index, start:stop].astype(float) * resolution

    return Channel(entry[0].replace(r"\1", ","), fs, entry[3].strip() or "µV", size, read)


def _marks(text: str, fs: float) -> pd.DataFrame:
    """Places count from 1, though some programs start a segment at 0."""
    rows = []
    for line in re.findall(r"(?m)^Mk\d+=(.*?)\s*$", text):
        kind, said, place, length, _, stamp = [*line.split(","), "", "", ""][:6]
        said = (said if kind == "Comment" else f"{kind}/{said}").replace(r"\1", ",")
        lasting = int(length) if length.isdigit() and int(length) > 1 else 0
        rows.append((max(0, int(place) - 1) / fs, lasting / fs, said, kind, stamp))
    return pd.DataFrame(rows, columns=["time", "duration", "text", "kind", "stamp"])
