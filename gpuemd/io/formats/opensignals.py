"""OpenSignals' text and HDF5 files. Each device has its own columns, rate and lost frames."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.io.blocks import on_one_clock
from gpuemd.io.recording import Channel, ReadError, Recording, in_memory, reading
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.signals import stem

COUNTER = "nSeq"
STEADY = 0.95  # of a real counter's steps are 1


@dataclass(frozen=True, eq=False)
class Device:
    """`columns` and `sensors` go by the file's label, such as A3."""

    fs: float
    columns: dict[str, np.ndarray]
    sensors: dict[str, str]


def read_opensignals(path: Path, text: str) -> Recording:
    with reading(path, "an OpenSignals file"):
        header, body = text.split("# EndOfHeader")
        entries = [
            entry
            for line in re.findall(r"(?m)^# *(\{.*\})\s*$", header)
            for entry in json.loads(line).values()
        ]
        entries.sort(key=lambda entry: entry.get("position", 0))
        names = [name for entry in entries for name in entry["column"]]
        columns = iter(read_columns("\n" * header.count("\n") + body, path.name, names))
        devices = [
            Device(
                float(entry["sampling rate"]),
                {name: next(columns).values.astype(float) for name in entry["column"]},
                dict(zip(entry["label"], entry["sensor"], strict=False)),
            )
            for entry in entries
        ]
        return _assemble(path, devices)


def read_opensignals_hdf5(path: Path) -> Recording:
    import h5py

    with reading(path, "an OpenSignals HDF5 file"), h5py.File(path, "r") as file:
        groups = [g for g in file.values() if "sampling rate" in g.attrs and "raw" in g]
        devices = [_device(group) for group in groups]
    if not devices:
        raise ReadError(f"{path.name} is HDF5, but not from OpenSignals. Export it as EDF or CSV.")
    return _assemble(path, devices)


def _device(group: Any) -> Device:
    def attribute(array: Any, key: str, default: str) -> str:
        value = np.ravel(array.attrs.get(key, default))[0]
        return value.decode() if isinstance(value, bytes) else str(value)

    columns = {}
    sensors = {}
    for key in sorted(group["raw"], key=lambda key: (len(key), key)):
        array = group["raw"][key]
        label = key if key == COUNTER else attribute(array, "label", key)
        columns[label] = np.ravel(array).astype(float)
        sensors[label] = attribute(array, "sensor", "RAW")
    return Device(float(np.ravel(group.attrs["sampling rate"])[0]), columns, sensors)


def _assemble(path: Path, devices: list[Device]) -> Recording:
    """Each channel is named by its sensor, such as RESP, and answers to its label too."""
    by_device = [_channels(device) for device in devices]
    owners = Counter(
        n for own in by_device for n in {n for c in own for n in (c.name, *c._aliases)}
    )
    channels = [
        replace(
            c,
            name=f"{c.name} (device {number})" if owners[c.name] > 1 else c.name,
            _aliases=(c.name, *c._aliases, *(f"{a} (device {number})" for a in c._aliases)),
        )
        for number, own in enumerate(by_device, 1)
        for c in own
    ]
    return Recording(stem(path), on_one_clock([(0.0, c) for c in channels]))


def _channels(device: Device) -> list[Channel]:
    places = np.arange(max(map(len, device.columns.values())))
    if COUNTER in device.columns:
        # The frame counter wraps at a power of two. Where it skips, frames were lost on the way.
        counter = device.columns[COUNTER]
        counter = counter[: np.flatnonzero(np.isfinite(counter))[-1] + 1]
        steps = np.diff(counter) % 2 ** np.ceil(np.log2(np.nanmax(counter) + 1))
        if len(steps) and np.mean(steps == 1) > STEADY:
            places = np.r_[0, np.cumsum(np.nan_to_num(steps).clip(1))].astype(int)
    channels = []
    for label, column in device.columns.items():
        if label != COUNTER:
            values = np.full(places[-1] + 1, np.nan)
            sensor = device.sensors.get(label, "RAW")
            values[places] = column[: len(places)]
            channel = in_memory(label if sensor == "RAW" else sensor, device.fs, "", values)
            channels.append(replace(channel, _aliases=(label,)))
    return channels
