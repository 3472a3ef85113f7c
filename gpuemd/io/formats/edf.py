"""EDF, EDF+ and BDF: samples and annotations."""

import re
import warnings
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
SAME_TIME = 1e-4  # seconds; a record's stamp is rounded


def read_edf(path: Path) -> Recording:
    with reading(path, KIND):
        header = read_header(path)
        notes, origin, events = _annotations(path, header)
        channels = [_channel(path, header, s) for s in header.signals if not s.holds_annotations]
        recording = Recording(path.stem, tuple(channels), events, start_time=_start(header, origin))
        if not (header.discontinuous and notes):
            return recording
        times = np.array([number(row.tobytes().partition(b"\x14")[0]) for row in notes[0]]) - origin
        if np.isnan(times).any():
            raise ValueError("a record has no time")
    firsts = np.flatnonzero(np.abs(np.diff(times, prepend=-np.inf) - header.seconds) > SAME_TIME)
    return with_pauses(recording, firsts * header.seconds, times[firsts], times[firsts])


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
        (number(onset) - origin, np.nan_to_num(number(duration)), note)
        for rows in notes
        for onset, duration, texts in ANNOTATION.findall(np.pad(rows, ((0, 0), (0, 1))).data)
        for note in map(text, filter(None, texts.split(b"\x14")))
        if note
    )
    return notes, origin, events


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
