"""Zarr 3 arrays as plain files, in the layout that Zarr writes by default.

Zarr's own calls take some milliseconds each, which for a result's twenty small arrays is a tenth
of the time that measuring it takes. The codecs are Zarr's.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from gpuemd.cohort.store import META

CHUNK = 2**17  # samples
TEXT = "string"
ZSTD = {"name": "zstd", "configuration": {"level": 0, "checksum": False}}
TEXT_CODECS = [{"name": "vlen-utf8", "configuration": {}}, ZSTD]
NUMBER_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, ZSTD]

Index = tuple[int, ...]  # of a chunk


@dataclass(frozen=True, eq=False)
class Draft:
    """A group that is being written. Its description is written last, from `attributes`."""

    folder: Path
    attributes: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, values: np.ndarray, dims: list[str]) -> None:
        is_text = values.dtype.kind in "OUT"
        values = values.astype(object) if is_text else values
        fill = "" if is_text else values.dtype.type(0).item()
        about = _description(values.shape, TEXT if is_text else values.dtype.name, dims, fill)
        self._write(name, about, values.__getitem__)

    def add_signal(self, name: str, samples: Any, size: int, attributes: dict[str, Any]) -> None:
        """`samples` is sliced a chunk at a time, so that it need not fit in memory."""
        about = _description((size,), "float64", [f"{name} sample"], "NaN")
        self._write(name, about | {"attributes": attributes}, lambda place: samples[place[0]])

    def _write(self, name: str, about: dict[str, Any], part: Callable[[Any], np.ndarray]) -> None:
        (self.folder / name).mkdir()
        (self.folder / name / META).write_text(json.dumps(about, indent=2), encoding="utf-8")
        blank = _blank_chunk(about)
        for index in chunks_in(about, 0, about["shape"][-1]):
            values = part(_place(about, index))
            chunk = blank.copy()
            chunk[tuple(map(slice, values.shape))] = values
            is_blank = np.array_equal(chunk, blank, equal_nan=about["fill_value"] == "NaN")
            if not is_blank:
                raw = VLenUTF8().encode(chunk) if about["data_type"] == TEXT else chunk
                (self.folder / name / chunk_key(about, index)).write_bytes(Zstd().encode(raw))


def _description(shape: Index, kind: str, dims: list[str], fill: Any) -> dict[str, Any]:
    """With named dimensions, which xarray needs, and with no folder for its chunks."""
    is_small = math.prod(shape) <= CHUNK
    chunks = shape if is_small else (*[1] * (len(shape) - 1), min(CHUNK, shape[-1]))
    grid = {"chunk_shape": [max(1, n) for n in chunks]}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": kind,
        "chunk_grid": {"name": "regular", "configuration": grid},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": TEXT_CODECS if kind == TEXT else NUMBER_CODECS,
        "attributes": {},
        "dimension_names": dims,
    }


def _chunk_shape(about: dict[str, Any]) -> list[int]:
    return list(about["chunk_grid"]["configuration"]["chunk_shape"])


def _blank_chunk(about: dict[str, Any]) -> np.ndarray:
    kind = object if about["data_type"] == TEXT else np.dtype(about["data_type"]).newbyteorder("<")
    return np.full(_chunk_shape(about), np.array(about["fill_value"]).astype(kind).item(), kind)


def _place(about: dict[str, Any], index: Index) -> tuple[slice, ...]:
    sides = zip(index, _chunk_shape(about), about["shape"], strict=True)
    return tuple(slice(k * size, min(n, (k + 1) * size)) for k, size, n in sides)


def chunks_in(about: dict[str, Any], start: int, stop: int) -> Iterator[Index]:
    """Those that hold `start` to `stop` along the last axis."""
    *sizes, last = _chunk_shape(about)
    leading = [range(math.ceil(n / size)) for n, size in zip(about["shape"], sizes, strict=False)]
    return product(*leading, range(start // last, math.ceil(stop / last)))


def chunk_key(about: dict[str, Any], index: Index) -> str:
    separator = about["chunk_key_encoding"]["configuration"]["separator"]
    return str(separator.join(["c", *map(str, index)]))


def decoded(about: dict[str, Any], chunks: dict[Index, bytes], start: int, stop: int) -> np.ndarray:
    """`start` to `stop` along the last axis. Raises ValueError or RuntimeError for a bad chunk."""
    if about["codecs"] != (TEXT_CODECS if about["data_type"] == TEXT else NUMBER_CODECS):
        return _by_zarr(about, chunks, start, stop)
    blank = _blank_chunk(about)
    first = start // blank.shape[-1] * blank.shape[-1]
    last = min(about["shape"][-1], math.ceil(stop / blank.shape[-1]) * blank.shape[-1])
    values = np.full((*about["shape"][:-1], last - first), blank.flat[0], blank.dtype)
    for index, content in chunks.items():
        raw = Zstd().decode(content)
        is_text = about["data_type"] == TEXT
        chunk = VLenUTF8().decode(raw) if is_text else np.frombuffer(raw, blank.dtype)
        *leading, along = _place(about, index)
        target = values[*leading, along.start - first : along.stop - first]
        target[...] = chunk.reshape(blank.shape)[tuple(map(slice, target.shape))]
    return values[..., start - first : stop - first]


def _by_zarr(about: dict[str, Any], chunks: dict[Index, bytes], start: int, stop: int) -> Any:
    """For an array that Zarr wrote with other codecs, as its settings may have had it do."""
    import zarr
    from zarr.core.buffer import cpu

    files = {chunk_key(about, index): content for index, content in chunks.items()}
    files[META] = json.dumps(about).encode()
    held = {key: cpu.Buffer.from_bytes(content) for key, content in files.items()}
    return np.asarray(zarr.open_array(held, mode="r", zarr_format=3)[..., start:stop])
