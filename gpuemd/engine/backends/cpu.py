"""The cpu backend: the lane kernel on the widest vector unit that this processor has."""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, BackendUnavailable, Batch
from gpuemd.engine.backends.compiled import KERNELS, CompiledBatch

VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}
BATCH_BYTES = 500_000  # short signals take several groups a call, up to this size
C_TYPES: dict[type, Any] = {
    np.int32: ctypes.c_int,
    np.uint64: ctypes.c_ulonglong,
    np.float64: ctypes.c_double,
}


class CpuBatch(CompiledBatch):
    xp = np

    def __init__(
        self, backend: "CpuBackend", n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray
    ) -> None:
        super().__init__(n, capacity, cancelled)
        lanes = backend.lanes(dtype, capacity)
        groups = -(-capacity // lanes)
        self.library, self.suffix = backend.library, "lone" if lanes == 1 else dtype.name
        self.residue = _aligned_zeros((groups, n, lanes), dtype)
        self.mode = _aligned_zeros((groups, n, lanes), dtype)
        # Room for the worst case. The kernel works in tiles, and seldom touches most of it.
        self.stack = _aligned_zeros((n, 4, lanes), dtype)
        self.times = np.zeros(n, np.int32)
        self.found = np.zeros(groups * lanes, np.int32)
        self.flag = cancelled

    def launch(self, kernel: str, threads: int, *args: Any) -> None:
        getattr(self.library, f"{kernel}_{self.suffix}")(*map(c_argument, args))


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self) -> None:
        units = vector_units()
        unit = os.environ.get("GPUEMD_VECTOR") or units[0]
        if unit not in units:
            raise ValueError(f"GPUEMD_VECTOR is {unit!r}; this machine runs {', '.join(units)}.")
        self.library, self.vector_bytes = _load(unit), VECTOR_BYTES[unit]
        self.description = f"{unit}, {self.vector_bytes // 4} lanes"

    def lanes(self, dtype: np.dtype, slots: int) -> int:
        """A lone signal in float64 sifts faster by itself than in a mostly empty vector."""
        return 1 if dtype == np.float64 and slots == 1 else self.vector_bytes // dtype.itemsize

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        lanes = self.vector_bytes // dtype.itemsize
        return min(slots, lanes * max(1, BATCH_BYTES // (n * self.vector_bytes)))

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        lanes = self.lanes(dtype, capacity)
        return n * dtype.itemsize * (2 * max(capacity, lanes) + 4 * lanes)

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return CpuBatch(self, n, dtype, capacity, cancelled)


def vector_units() -> list[str]:
    """The instruction sets that this machine can run, widest first."""
    widest = _load("baseline").widest_vector()
    return [unit for unit, size in VECTOR_BYTES.items() if size <= widest]


def c_argument(value: Any) -> Any:
    """A kernel argument as ctypes passes it."""
    if isinstance(value, np.generic):
        return C_TYPES[type(value)](value.item())
    return ctypes.c_void_p(None if value is None else value.ctypes.data)


def _aligned_zeros(shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    size = shape[0] * shape[1] * shape[2]
    padded = np.zeros(size + 64 // dtype.itemsize, dtype)
    start = -padded.ctypes.data % 64 // dtype.itemsize
    return padded[start : start + size].reshape(shape)


@cache
def _load(unit: str) -> ctypes.CDLL:
    name = f"lanes-{unit}.so"
    path = KERNELS / name
    if not path.exists():
        path = _installed_kernels() / name
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        cause = f"did not load ({error})" if path.exists() else "was not compiled at install"
        raise BackendUnavailable(
            f"The cpu backend's kernel {cause}. Install a C++17 compiler (GCC 11 or later, or "
            "Clang), then install gpuemd again with --force-reinstall --no-cache-dir."
        ) from None


def _installed_kernels() -> Path:
    """Where the libraries are when the Python files come from a checkout."""
    from importlib.metadata import distributions

    for found in distributions(name="gpuemd"):
        return Path(str(found.locate_file("gpuemd/engine/kernels")))
    return KERNELS
