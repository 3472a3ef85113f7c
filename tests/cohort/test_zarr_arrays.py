"""Our arrays are Zarr's: each reads what the other wrote."""

import json

import numpy as np
import pytest
import zarr

from gpuemd.cohort import zarr_arrays
from gpuemd.cohort.zarr_arrays import Draft, chunk_key, chunks_in, decoded

ARRAYS = {
    "small": np.arange(6.0).reshape(2, 3),
    "long": np.r_[np.arange(9.0), np.zeros(20), np.nan, 3],
    "rows": np.arange(69, dtype=np.float32).reshape(3, 23),
    "whole": np.arange(-5, 20),
    "truths": np.arange(25) % 3 == 0,
    "text": np.array(["é", "", "long text", *[""] * 20, "x"]),
    "empty": np.empty((4, 0)),
}


def read(folder, start, stop):
    about = json.loads((folder / "zarr.json").read_text())
    files = {index: folder / chunk_key(about, index) for index in chunks_in(about, start, stop)}
    chunks = {index: file.read_bytes() for index, file in files.items() if file.exists()}
    return decoded(about, chunks, start, stop)


@pytest.mark.parametrize("name", ARRAYS)
def test_both_ways(name, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_arrays, "CHUNK", 10)
    values = ARRAYS[name]
    Draft(tmp_path).add("ours", values, [*"ab"][: values.ndim])
    ours = zarr.open_array(tmp_path / "ours")
    np.testing.assert_equal(ours[...].tolist(), values.tolist())
    for folder, options in (("usual", {}), ("plain", {"compressors": None})):
        kind = str if name == "text" else values.dtype
        place = {"shape": values.shape, "chunks": ours.chunks, "dtype": kind}
        zarr.create_array(tmp_path / folder, **place, **options)[...] = values
    n = values.shape[-1]
    for folder in ("ours", "usual", "plain"):
        for start, stop in ((0, n), (n // 2, n * 9 // 10)):
            found = read(tmp_path / folder, start, stop)
            np.testing.assert_equal(found.tolist(), values[..., start:stop].tolist())


def test_a_gap_in_a_signal_takes_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_arrays, "CHUNK", 10)
    values = np.r_[np.zeros(10), np.full(10, np.nan), 1, 2]
    Draft(tmp_path).add_signal("x", values, 22, {"fs": 5})
    assert sorted(path.name for path in tmp_path.glob("x/c*")) == ["c.0", "c.2"]
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "x")[:], values)
    np.testing.assert_array_equal(read(tmp_path / "x", 5, 22), values[5:])
