"""WFDB records, through wfdb: also multi-segment, and with several rates."""

from datetime import date, datetime
from functools import cache
from pathlib import Path

import numpy as np

from gpuemd.io.recording import Channel, ReadError, Recording, event_table, reading

KIND = "a WFDB record"


def read_wfdb(header: Path) -> Recording:
    import wfdb

    base = str(header.resolve().with_suffix(""))
    with reading(header, KIND):
        try:
            about = wfdb.rdheader(base, rd_segments=True)
            frames = about.sig_len
            parts = getattr(about, "segments", [about])
            # The last frames give the layout, and show whether the signal files are whole.
            tail = wfdb.rdrecord(base, sampfrom=max(0, (frames or 0) - 8), smooth_frames=False)
        except FileNotFoundError as error:
            raise ReadError(
                f"{header.name} needs {Path(error.filename or str(error)).name}. Put it beside "
                "the header."
            ) from None
        marks = wfdb.rdann(base, "atr") if Path(f"{base}.atr").exists() else None
    known = bool(frames)
    frames = frames or tail.sig_len
    # Format 8 holds differences, so a level is known only from the record's start.
    differences = any("8" in (part.fmt or ()) for part in parts if part is not None)

    @cache
    def whole(index: int) -> np.ndarray:
        with reading(header, KIND):
            return wfdb.rdrecord(base, channels=[index], smooth_frames=False).e_p_signal[0]

    def channel(index: int) -> Channel:
        each = tail.samps_per_frame[index] or 1

        def read(start: int, stop: int) -> np.ndarray:
            if differences:
                return whole(index)[start:stop]
            first = start // each
            last = -(-stop // each) if known else None
            with reading(header, KIND):
                record = wfdb.rdrecord(base, first, last, [index], smooth_frames=False)
            return record.e_p_signal[0][start - first * each : stop - first * each]

        return Channel(
            tail.sig_name[index] or "",
            float(tail.fs * each),
            tail.units[index] or "",
            frames * each,
            read,
        )

    rows = [] if marks is None else zip(marks.sample, marks.symbol, marks.aux_note, strict=True)
    events = event_table((at / tail.fs, 0, note.strip("\0") or symbol) for at, symbol, note in rows)
    # Most records give no date, and a time of day needs none.
    began = tail.base_time and datetime.combine(tail.base_date or date(1985, 1, 1), tail.base_time)
    channels = tuple(map(channel, range(tail.n_sig)))
    return Recording(header.stem, channels, events, start_time=began)
