"""Recordings that are in memory already: a DataFrame, or MNE's Raw."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.io.recording import Channel, ReadError, Recording, event_table
from gpuemd.io.tables.columns import Column, cell_values, title_and_unit
from gpuemd.io.tables.signals import from_columns
from gpuemd.io.tables.timebase import find_time

VOLT = 107  # MNE's code


def is_raw(source: Any) -> bool:
    """Without importing MNE."""
    return any(kind.__name__ == "BaseRaw" for kind in type(source).__mro__)


def from_raw(raw: Any, name: str = "raw") -> Recording:
    fs = float(raw.info["sfreq"])
    notes = raw.annotations

    def channel(index: int) -> Channel:
        def read(start: int, stop: int) -> np.ndarray:
            return raw.get_data([index], start, stop, verbose="error")[0]

        about = raw.info["chs"][index]
        return Channel(
            about["ch_name"], fs, ("V" if about["unit"] == VOLT else ""), int(raw.n_times), read
        )

    onsets = notes.onset - raw.first_time  # a cropped Raw keeps its first clock
    events = event_table(zip(onsets, notes.duration, notes.description, strict=True))
    began = raw.info["meas_date"]
    if began is not None:  # MNE calls the recorder's own clock UTC
        began = began.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    channels = tuple(map(channel, range(len(raw.ch_names))))
    return Recording(name, channels, events, start_time=began)


def from_frame(frame: pd.DataFrame, name: str, file: str, fs: float | None) -> Recording:
    """Time is a column, or else an index that is not just the rows' numbers."""
    if frame.empty:
        raise ReadError(f"{file} holds no samples. Give a column for each channel.")
    columns = [_column(str(title), cells, file) for title, cells in frame.items()]
    index = frame.index
    if find_time(columns) is None and index.nlevels == 1:
        own = _column(str(index.name or "time"), index.to_series(), file)
        if index.dtype.kind in "fmM" or (index.name and find_time([own])):
            columns.insert(0, own if find_time([own]) else _column("time", index.to_series(), file))
    return from_columns(name, file, columns, fs)


def _column(title: str, cells: pd.Series, file: str) -> Column:
    rows = np.arange(1, len(cells) + 1)
    if cells.dtype.kind in "mM":
        return Column("time", "s", ((cells - cells.min()) / pd.Timedelta(1, "s")).to_numpy(), rows)
    name, unit = title_and_unit(title)
    if cells.dtype.kind in "biuf":
        return Column(name, unit, cells.to_numpy(float, na_value=np.nan), rows)
    text = cells.astype(object).reset_index(drop=True)
    return Column(name, unit, cell_values(text, None, ",", rows, f"{file}, column {name!r}"), rows)
