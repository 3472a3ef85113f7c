"""NumPy and MATLAB files."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.io.formats.labchart import read_labchart_mat, read_simple_mat
from gpuemd.io.formats.spike2 import read_spike2_mat
from gpuemd.io.recording import ReadError, Recording, in_memory, reading
from gpuemd.io.tables.columns import Column
from gpuemd.io.tables.signals import from_columns
from gpuemd.io.tables.timebase import SECONDS, find_time

RATE_NAMES = {
    "fs",
    "sr",
    "sfreq",
    "srate",
    "rate",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "fsample",
}
FEWEST_SAMPLES = 16  # a shorter variable is a setting


def read_npy(path: Path, fs: float | None) -> Recording:
    with reading(path, "a NumPy array of numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        return _from_variables(path, {name: array[name] for name in array.dtype.names}, fs)
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise ReadError(
            f"{path.name} holds {array.dtype} of shape {array.shape}. Save real numbers, a row or "
            "a column for each channel."
        )
    rate = _require_rate(path, fs)
    return Recording(
        path.stem, tuple(in_memory(name, rate, "", x) for name, x in _vectors(path.stem, array))
    )


def read_mat(path: Path, fs: float | None) -> Recording:
    from pymatreader import read_mat as load

    with reading(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects, which are skipped anyway
        content = load(path)
    if {"data", "datastart", "dataend", "titles"} <= set(content):
        return read_labchart_mat(path, content)
    if any(re.fullmatch(r"ticktimes(_block\d+)?", key) for key in content):
        return read_simple_mat(path, content)
    if {"data", "isi", "isi_units", "labels", "units"} <= set(content):  # AcqKnowledge's export
        with reading(path, "an AcqKnowledge export"):
            rate = 1 / (float(content["isi"]) * SECONDS[content["isi_units"]])
            names = np.atleast_1d(content["labels"])
            units = np.atleast_1d(content["units"])
            parts = zip(names, units, np.reshape(content["data"], (-1, len(names))).T, strict=True)
            return Recording(
                path.stem, tuple(in_memory(str(n), rate, str(u).strip(), x) for n, u, x in parts)
            )
    if channels := [
        v
        for v in content.values()
        if isinstance(v, dict) and {"title", "length"} <= set(v) and set(v) & {"interval", "times"}
    ]:
        return read_spike2_mat(path, channels)
    return _from_variables(path, dict(_flatten(content)), fs)


def _flatten(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | np.number | int | float):
            yield prefix + key, np.asarray(value)


def _vectors(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The channels of an array, whose longer side is time."""
    rows = np.atleast_2d(array)
    rows = rows.T if rows.shape[0] > rows.shape[1] else rows
    return [(name if len(rows) == 1 else f"{name} {i}", row) for i, row in enumerate(rows, 1)]


def _from_variables(path: Path, variables: dict[str, np.ndarray], fs: float | None) -> Recording:
    real = {name: x for name, x in variables.items() if x.dtype.kind in "biuf" and x.ndim <= 2}
    rates = {
        name: float(x.item())
        for name, x in real.items()
        if x.size == 1 and set(_keys(name)) & RATE_NAMES
    }
    vectors = [
        pair for name, x in real.items() if x.size >= FEWEST_SAMPLES for pair in _vectors(name, x)
    ]
    columns = [Column(name, "", x.astype(float), np.arange(1, len(x) + 1)) for name, x in vectors]
    general = {
        rate
        for name, rate in rates.items()
        if "".join(_keys(name.rpartition(".")[2])[:-1]) in RATE_NAMES
    }
    if len(general) == 1 and fs is None:
        fs = general.pop()
    lengths = {len(c.values) for c in columns}
    if len(lengths) == 1 and len(rates) <= 1:
        return from_columns(path.stem, path.name, columns, fs)

    channels = []
    for column in (c for c in columns if find_time([c]) is None):
        # fs_ecg, ecg_fs and ecg.fs all belong to ecg.
        stem = set(_keys(column.name)[:-1]) - {"data", "values", "signal"}
        own = [
            rate
            for name, rate in rates.items()
            if (rest := set(_keys(name)[:-1]) - RATE_NAMES) and rest <= stem
        ]
        channels.append(
            in_memory(column.name, own[0] if own else _require_rate(path, fs), "", column.values)
        )
    durations = [c.size / c.fs for c in channels]
    if durations and min(durations) < 0.9 * max(durations):
        warnings.warn(
            f"The variables of {path.name} last different times. Give each its rate, as in ecg_fs.",
            stacklevel=2,
        )
    return Recording(path.stem, tuple(channels))


def _keys(name: str) -> list[str]:
    """The parts of a variable's name, and then all of them joined."""
    parts = name.lower().replace(".", "_").split("_")
    return [*parts, "".join(parts)]


def _require_rate(path: Path, fs: float | None) -> float:
    if fs is None:
        raise ReadError(f"{path.name} does not give its sampling rate. Pass it as fs (--fs).")
    return fs
