"""BIOPAC AcqKnowledge files, through bioread."""

import logging
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuemd.io.recording import Channel, ReadError, Recording, event_table, reading, warn_impossible

KIND = "an AcqKnowledge file"
TINY = 1e-100  # what misaligned bytes look like as float64, half of the time


def read_acq(path: Path) -> Recording:
    import bioread

    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it logs what we raise
    with reading(path, KIND):
        head = bioread.read_headers(str(path))
        stored = sum(c.point_count * c.dtype.itemsize for c in head.channels)
        # The marks follow the samples, so a file without them has lost its end.
        if head.event_markers is None or (not head.is_compressed and stored > path.stat().st_size):
            raise ReadError(f"{path.name} is cut short (truncated). Copy it again.")

    @cache
    def load(index: int) -> np.ndarray:
        with reading(path, KIND):
            source = bioread.read_file(str(path), channel_indexes=[index]).channels[index]
            x = np.array(source.data, dtype=float)
            if len(x) != source.point_count:
                raise EOFError("samples are missing")
        if (tiny := (x != 0) & (np.abs(x) < TINY)).any():
            warn_impossible(source.name, int(tiny.sum()))
            x[tiny] = np.nan
        return x

    def channel(index: int) -> Channel:
        c = head.channels[index]
        return Channel(
            c.name,
            float(c.samples_per_second),
            c.units,
            c.point_count,
            lambda a, b: load(index)[a:b],
        )

    channels = tuple(map(channel, range(len(head.channels))))
    duration = max(c.size / c.fs for c in channels)
    # Some versions count marks from a later origin, and bioread reads negative ones as unsigned.
    ticks = np.array([mark.sample_index for mark in head.event_markers], np.int64).astype(np.int32)
    times = (ticks - ticks.min(initial=0)) / head.samples_per_second
    marks = list(zip(times.tolist(), head.event_markers, strict=True))
    appended = {t for t, mark in marks if mark.type_code == "apnd" and 0 < t < duration}
    blocks = tuple(pairwise(sorted({0.0, duration, *appended})))
    return Recording(
        path.stem, channels, event_table((t, 0, mark.text) for t, mark in marks), blocks
    )
