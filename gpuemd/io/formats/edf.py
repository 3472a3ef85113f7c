"""EDF, EDF+ and BDF, through edfio."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.io.blocks import join_blocks, place_blocks
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, reading


def read_edf(path: Path) -> Recording:
    import edfio

    with reading(path, "an EDF or BDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a wrong length, which is checked here
        with path.open("rb") as file:
            head = file.read(256)
            count = int(head[252:256])
            fields = file.read(256 * count)
        width = 3 if head[0] == 255 else 2
        sizes = [width * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
        promised, held = int(head[236:244]), (path.stat().st_size - 256 * (count + 1)) // sum(sizes)
        if held < promised:
            raise ReadError(
                f"{path.name} is cut short (truncated): it holds {held:,} of its {promised:,} "
                "data records. Copy it again."
            )
        edf: Any = (edfio.read_bdf if width == 3 else edfio.read_edf)(
            path, header_encoding="latin-1"
        )
        channels = [_channel(path, signal, held) for signal in edf.signals]
        events = event_table((a.onset, a.duration or 0, a.text) for a in edf.annotations)
        if head[196:197] != b"D" or not held:
            return Recording(path.stem, tuple(channels), events)

        # In a discontinuous file, each record's first annotation is its time.
        at = [fields[16 * i + 4 : 16 * i + 15] for i in range(count)].index(b"Annotations")
        records = np.memmap(path, np.uint8, "r", 256 * (count + 1), (held, sum(sizes)))
        stamps = records[:, sum(sizes[:at]) : sum(sizes[: at + 1])]
        times = np.array([float(bytes(stamp).partition(b"\x14")[0]) for stamp in stamps])
    firsts = np.flatnonzero(
        np.abs(np.diff(times, prepend=-np.inf) - edf.data_record_duration) > 1e-4
    )
    counts = np.diff(firsts, append=held)
    lengths = (counts * edf.data_record_duration).tolist()
    starts = place_blocks(path.name, times[firsts].tolist(), lengths)
    block = (np.searchsorted(times[firsts] - times[0], events.time, side="right") - 1).clip(0)
    events["time"] += (starts - (times[firsts] - times[0]))[block]
    joined = (
        join_blocks(
            [
                (s, _records(c, held, int(f), int(n)))
                for s, f, n in zip(starts, firsts, counts, strict=True)
            ]
        )
        for c in channels
    )
    return Recording(
        path.stem,
        tuple(joined),
        events,
        tuple((s, s + n) for s, n in zip(starts, lengths, strict=True)),
    )


def _channel(path: Path, signal: Any, records: int) -> Channel:
    fs = signal.sampling_frequency

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, "an EDF or BDF file"):
            return signal.get_data_slice(start / fs, stop / fs)

    return Channel(
        signal.label,
        float(fs),
        signal.physical_dimension,
        records * signal.samples_per_data_record,
        read,
    )


def _records(channel: Channel, total: int, first: int, count: int) -> Channel:
    each = channel.size // total
    return replace(
        channel,
        size=count * each,
        _reader=lambda a, b: channel._reader(first * each + a, first * each + b),
    )
