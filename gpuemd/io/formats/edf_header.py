"""An EDF or BDF header, as devices write it.

The libraries hold to the standard: they refuse, or leave unscaled, a header with decimal commas,
NULs or UTF-8 in it. So its fixed fields are read here.
"""

import re
import warnings
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from pathlib import Path

import numpy as np

from gpuemd.io.recording import ReadError

PART = 256  # bytes for the file, and then for each signal
FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8,
}  # fmt: skip


@dataclass(frozen=True)
class Signal:
    """`samples` of it lie in each record, from byte `at`. A value is (count + offset) x gain."""

    label: str
    unit: str
    samples: int
    at: int
    gain: float
    offset: float

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    """The file holds `records` whole records, of `seconds` and `record_bytes` each."""

    size: int
    width: int  # bytes in a sample
    records: int
    record_bytes: int
    seconds: float
    discontinuous: bool
    signals: tuple[Signal, ...]
    began: datetime | None


def read_header(path: Path, signals_needed: bool = True) -> Header:
    with path.open("rb") as file:
        head = file.read(PART)
        count = _count(head[252:256], "the number of signals", path)
        block = file.read(PART * count)
    if len(block) < PART * count:
        raise ReadError(f"{path.name} is cut short (truncated) in its header. Copy it again.")
    starts = dict(zip(FIELDS, accumulate(FIELDS.values(), initial=0), strict=False))
    width = 3 if head[0] == 255 else 2
    record_bytes = 0
    signals = []
    for i in range(count):
        fields = {k: block[starts[k] * count + n * i :][:n] for k, n in FIELDS.items()}
        samples = _count(fields["samples"], "a signal's number of samples", path)
        if samples:
            signals.append(_signal(fields, samples, record_bytes, path))
        record_bytes += width * samples
    seconds = number(head[244:252])
    if not signals or (signals_needed and all(signal.holds_annotations for signal in signals)):
        raise ReadError(f"{path.name} holds no samples. Name the file that has the signals.")
    if signals_needed and not seconds > 0:
        raise ReadError(
            f"{path.name} gives its records a duration of {text(head[244:252])!r}, so it has no "
            "sampling rate. Export it again."
        )
    total = path.stat().st_size
    size = PART * (count + 1)
    declared = number(head[184:192])
    if declared > size and (total - size) % record_bytes and not (total - declared) % record_bytes:
        size = int(declared)  # a header with more after its fields
    records = _whole_records(path, total - size, record_bytes, number(head[236:244]), seconds)
    discontinuous = head[196:197] == b"D"
    began = _began(head[168:184])
    return Header(size, width, records, record_bytes, seconds, discontinuous, tuple(signals), began)


def _began(field: bytes) -> datetime | None:
    """None where it is unreadable, or the midnight of 1985 that stands for an unknown start."""
    try:
        day, month, year = map(int, re.split(r"\D+", text(field[:8])))
        hour, minute, second = map(int, re.split(r"\D+", text(field[8:])))
        began = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    return None if began == datetime(1985, 1, 1) else began


def text(field: bytes) -> str:
    """UTF-8, perhaps cut within a letter at the field's end, or else Windows-1252."""
    raw = field.lstrip(b"\0 ").partition(b"\0")[0]
    try:
        decoded = raw.decode()
    except UnicodeDecodeError as error:
        kept = raw[: error.start]
        cut = error.reason == "unexpected end of data" and error.end == len(field)
        if cut and (not kept.isascii() or raw.endswith(b"\xc3")):
            decoded = kept.decode()
        else:
            decoded = raw.decode("cp1252", errors="replace")
    return " ".join(decoded.splitlines()).strip()


def number(field: bytes) -> float:
    """NaN where the field holds none."""
    try:
        value = float("".join(text(field).split()).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return np.nan
    return value if np.isfinite(value) else np.nan


def _count(field: bytes, what: str, path: Path) -> int:
    value = number(field)
    if not (value >= 0 and value.is_integer()):
        raise ReadError(
            f"{path.name} is cut short, damaged, or not an EDF or BDF file: {what} is "
            f"{text(field)!r}. Copy or export it again."
        )
    return int(value)


def _signal(fields: dict[str, bytes], samples: int, at: int, path: Path) -> Signal:
    low, high, least, most = (
        number(fields[f"{kind}_{end}"])
        for kind in ("physical", "digital")
        for end in ("min", "max")
    )
    label = text(fields["label"])
    if abs(high - low) > 0 and abs(most - least) > 0:
        gain = (high - low) / (most - least)
        return Signal(label, text(fields["unit"]), samples, at, gain, high / gain - most)
    counts = Signal(label, "", samples, at, 1.0, 0.0)
    if not counts.holds_annotations:
        warnings.warn(
            f"{path.name} gives {label!r} no usable limits, so its scale is unknown. It is read "
            "as converter counts, with no unit.",
            stacklevel=2,
        )
    return counts


def _whole_records(path: Path, size: int, each: int, promised: float, seconds: float) -> int:
    """`promised` is -1 where the recorder never closed the file."""
    held, rest = divmod(size, each)
    if not held:
        raise ReadError(
            f"{path.name} is cut short (truncated): it holds no whole record. Copy it again."
        )
    if held < promised or (rest and held != promised):
        missing = promised - held if held < promised else 1
        warnings.warn(
            f"{path.name} is cut short (truncated). The first {held * seconds:,g} s are read, and "
            f"{'' if held < promised else 'at least '}{missing * seconds:,g} s are missing. If the "
            "recorder did not stop there, copy it again.",
            stacklevel=2,
        )
    return held
