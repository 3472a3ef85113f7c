"""EDF, EDF+ and BDF: samples and annotations."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.blocks import with_pauses
from gpuemd.io.formats.edf_header import Header, Signal, number, read_header, text
from gpuemd.io.recording import Channel, Recording, event_table, reading

KIND = "an EDF or BDF file"
# An onset, perhaps a duration, and any number of texts.
ANNOTATION = re.compile(rb"([+-] ?[\d.,]+) *(?:\x15([^\x14\0]*))?\x14([^\0]*)")
GLUED = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?")
SAME_TIME = 1e-4  # seconds; a record's stamp is rounded


def read_edf(path: Path) -> Recording:
    with reading(path, KIND):
        header = read_header(path)
        notes, origin, events = _annotations(path, header)
        channels = [_channel(path, header, s) for s in header.signals if not s.holds_annotations]
        recording = Recording(path.stem, tuple(channels), events, start_time=_start(header, origin))
        triggers = replace(recording, events=event_table(_triggers(path, header)))
        if header.discontinuous and notes:
            times = (
                np.array([number(row.tobytes().partition(b"\x14")[0]) for row in notes[0]]) - origin
            )
            if np.isnan(times).any():
                raise ValueError("a record has no time")
            firsts = np.flatnonzero(
                np.abs(np.diff(times, prepend=-np.inf) - header.seconds) > SAME_TIME
            )
            stored = firsts * header.seconds
            clock = times[firsts]
            recording = with_pauses(recording, stored, clock, clock)
            if len(triggers.events):  # these count by the samples, and annotations by the clock
                triggers = with_pauses(triggers, stored, clock, stored)
    return replace(
        recording, events=event_table([*recording.events.to_numpy(), *triggers.events.to_numpy()])
    )


def read_annotations(path: Path) -> tuple[pd.DataFrame, datetime | None]:
    """The events of a file that may hold nothing else, and the time from which they count."""
    with reading(path, KIND):
        header = read_header(path, signals_needed=False)
        _, origin, events = _annotations(path, header)
        # Without signals there is no first sample, and a writer may begin with a real event.
        if all(signal.holds_annotations for signal in header.signals):
            return events.assign(time=events.time + origin), header.began
        return events, _start(header, origin)


def holds_only_annotations(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            header = read_header(path, signals_needed=False)
    except (ValueError, OSError):
        return False
    return all(signal.holds_annotations for signal in header.signals)


def _start(header: Header, origin: float) -> datetime | None:
    return header.began and header.began + timedelta(seconds=origin)


def _annotations(path: Path, header: Header) -> tuple[list[np.ndarray], float, pd.DataFrame]:
    """Their bytes, the first record's time, and the events from then."""
    notes = [_bytes(path, header, s) for s in header.signals if s.holds_annotations]
    # Each record's first annotation is its time.
    first = ANNOTATION.match(notes[0][0].tobytes()) if notes else None
    origin = number(first[1]) if first else 0.0
    events = event_table(
        (onset - origin, duration, note)
        for rows in notes
        for found in ANNOTATION.findall(np.pad(rows, ((0, 0), (0, 1))).data)
        for onset, duration, note in _events(*found)
    )
    return notes, origin, events


def _events(onset: bytes, duration: bytes, texts: bytes) -> Iterator[tuple[float, float, str]]:
    """Nihon Kohden leaves out the NUL after a record's time, so an onset looks like a text."""
    parts = texts.split(b"\x14")
    for part, following in zip(parts, [*parts[1:], b""], strict=True):
        if not parts[0] and following and (glued := GLUED.fullmatch(part)):
            onset = glued[1]
            duration = glued[2] or b""
        elif part and (note := text(part)):
            yield number(onset), float(np.nan_to_num(number(duration))), note


def _triggers(path: Path, header: Header) -> list[tuple[float, float, str]]:
    """BioSemi's are the low two bytes of Status. One starts where their value changes."""
    status = [s for s in header.signals if header.width == 3 and s.label.lower() == "status"]
    if not status:
        return []
    low, high = _bytes(path, header, status[0]).reshape(-1, 3).T[:2]
    codes = low + 256 * (high & ~np.bitwise_and.reduce(high)).astype(np.uint16)  # open pins stay up
    starts = 1 + np.flatnonzero((codes[1:] != codes[:-1]) & (codes[1:] > 0))
    return [(at * header.seconds / status[0].samples, 0.0, str(codes[at])) for at in starts]


def _bytes(path: Path, header: Header, signal: Signal, records: slice = slice(None)) -> np.ndarray:
    """A signal's bytes, by record."""
    whole = np.memmap(path, np.uint8, "r", header.size, (header.records, header.record_bytes))
    return np.array(whole[records, signal.at : signal.at + header.width * signal.samples])


def _channel(path: Path, header: Header, signal: Signal) -> Channel:
    each = signal.samples

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, KIND):
            raw = _bytes(path, header, signal, slice(start // each, -(-stop // each)))
        if header.width == 2:
            counts = raw.view("<i2")
        else:
            counts = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") >> 8
        # To the last bit as edfio does, so that a store knows a file that it has seen.
        return (counts.ravel()[start % each :][: stop - start] + signal.offset) * signal.gain

    return Channel(signal.label, each / header.seconds, signal.unit, header.records * each, read)
