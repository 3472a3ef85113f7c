"""The cpu backend: the kernel on the widest vector unit that this processor has."""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import wait
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, BackendUnavailable, Batch, Sifting
from gpuemd.engine.backends.compiled import BY_SLOT, KERNELS, CompiledBatch, pitch_of

VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}
# A batch is this many slots, so that Python's share is small. Short signals take more, up to
# the first number of samples, and long ones fewer, down to the second.
BATCH_SLOTS, BATCH_SAMPLES = 16, (50_000, 250_000)
ALIGNMENT = 64  # bytes: a cache line
TILE = 2**15  # samples in a thread's task
SHARED = 2**19  # samples from which a lone signal is sifted in stages, so that threads can share it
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
        self.library = backend.library
        super().__init__(n, dtype, capacity, cancelled, TILE)
        self.pointers = {id(array): c_argument(array) for array in (*self.arrays, cancelled)}

    def zeros(self, shape: tuple[int, int], dtype: Any) -> np.ndarray:
        size = shape[0] * shape[1] * np.dtype(dtype).itemsize
        padded = np.zeros(size + ALIGNMENT, np.uint8)
        start = -padded.ctypes.data % ALIGNMENT
        return padded[start : start + size].view(dtype).reshape(shape)

    def _bind(self, kernel: str, args: tuple[Any, ...]) -> Callable[..., None]:
        function = getattr(self.library, f"{kernel}_{self.suffix}")
        return partial(function, *[self.pointers.get(id(a)) or c_argument(a) for a in args])

    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        run = self._bind(kernel, args)
        if self.pool is None or self.n < SHARED or kernel in BY_SLOT:
            return run(0, tasks)
        pool, threads = self.pool
        edges = [tasks * k // threads for k in range(threads + 1)]
        others = [pool.submit(run, *part) for part in pairwise(edges[1:])]
        try:
            run(*edges[:2])
        finally:
            wait(others)

    def sift(self, args: tuple[Any, ...], sifting: Sifting, coarsen: bool) -> None:
        # The way does not depend on the number of threads, so nor does the last bit.
        if self.capacity == 1 and self.n >= SHARED:
            return super().sift(args, sifting, coarsen)
        self._bind("peel", (*args, self.cancelled))(
            sifting.sifts, coarsen, self.pitch, self.n, self.count
        )


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self) -> None:
        units = vector_units()
        unit = os.environ.get("GPUEMD_VECTOR") or units[0]
        if unit not in units:
            raise ValueError(f"GPUEMD_VECTOR is {unit!r}; this machine runs {', '.join(units)}.")
        self.library, self.vector_bytes = _load(unit), VECTOR_BYTES[unit]
        self.description = f"{unit}, {self.vector_bytes // 4} lanes"

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        least, most = (samples // pitch_of(n) for samples in BATCH_SAMPLES)
        batches = -(-slots // max(2, least, min(BATCH_SLOTS, most)))
        batches += batches % 2 * (batches > 1)  # equal batches, and an even number, share out well
        return min(slots, 2 * -(-slots // (2 * batches)))

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return pitch_of(n) * dtype.itemsize * (2 * capacity + 3)  # the rest is seldom touched

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return CpuBatch(self, n, dtype, capacity, cancelled)


def vector_units() -> list[str]:
    """The instruction sets that this machine can run, widest first."""
    widest = _load("baseline").widest_vector()
    return [unit for unit, size in VECTOR_BYTES.items() if size <= widest]


def c_argument(value: Any) -> Any:
    """A kernel argument as ctypes passes it."""
    if kind := C_TYPES.get(type(value)):
        return kind(value)
    return ctypes.c_void_p(None if value is None else value.ctypes.data)


@cache
def _load(unit: str) -> ctypes.CDLL:
    name = f"sift-{unit}.{'dll' if os.name == 'nt' else 'so'}"
    path = KERNELS / name
    if not path.exists():
        path = _installed_kernels() / name
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        cause = f"did not load ({error})" if path.exists() else "was not compiled at install"
        raise BackendUnavailable(
            f"The cpu backend's kernel {cause}. Install a C++17 compiler, or let the build fetch "
            "Zig's, and install gpuemd again with --force-reinstall --no-cache-dir."
        ) from None


def _installed_kernels() -> Path:
    """Where the libraries are when the Python files come from a checkout."""
    from importlib.metadata import distributions

    for found in distributions(name="gpuemd"):
        return Path(str(found.locate_file("gpuemd/engine/kernels")))
    return KERNELS
