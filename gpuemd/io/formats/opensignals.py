"""OpenSignals' text files."""

import json
from pathlib import Path

import numpy as np

from gpuemd.io.recording import Recording, reading
from gpuemd.io.tables.columns import Column, read_columns
from gpuemd.io.tables.signals import from_columns, stem


def read_opensignals(path: Path, text: str) -> Recording:
    """Each sensor is named by its kind, such as RESP or ECG, and holds what the file does."""
    with reading(path, "an OpenSignals file"):
        header, body = text.split("# EndOfHeader")
        devices = list(json.loads(header[header.index("{") : header.rindex("}") + 1]).values())
        devices.sort(key=lambda device: device.get("position", 0))
        names = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            names += [c if sensors.get(c, "RAW") == "RAW" else sensors[c] for c in device["column"]]
        fs = float(devices[0]["sampling rate"])
    columns = read_columns("\n" * header.count("\n") + body, path.name, names)
    # The frame counter wraps at a power of two. Where it skips, frames were lost on the way.
    counter = columns[0].values
    steps = np.diff(counter) % 2 ** np.ceil(np.log2(np.nanmax(counter) + 1))
    columns = [c for c in columns if c.name != "nSeq"]
    if names[0] == "nSeq" and len(steps) and np.mean(steps == 1) > 0.95:
        times = np.r_[0, np.cumsum(np.nan_to_num(steps).clip(1))] / fs
        columns.insert(0, Column("time", "s", times, columns[0].lines))
    return from_columns(stem(path), path.name, columns, fs)
