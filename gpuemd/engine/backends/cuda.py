"""The cuda backend: the kernel through CuPy, with a warp for each tile of each member."""

import ctypes
import re
import sys
from functools import cache
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, BackendUnavailable, Batch
from gpuemd.engine.backends.compiled import KERNELS, CompiledBatch, pitch_of

WARP = 32
TILES = (2048, 1024, 512, 256)  # samples in a warp's task; longer ones spend less on their halo
ENOUGH_WARPS = 4000  # the longest tile is taken that gives this many, which fill any device
OPTIONS = ("--std=c++17",)
MOST_SAMPLES = 2**27  # in a batch: a launch then moves about a GB, far within a display's watchdog
ARRAYS_PER_SLOT = 4.1  # the residue, the mode, the knots' times and values, and their masks
HOW_TO_GET = "With an NVIDIA GPU and its driver, install gpuemd's cuda12 or cuda13 extra."


def has_driver() -> bool:
    """Whether NVIDIA's driver library loads. This is far quicker than importing CuPy."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def kernel_source() -> str:
    """cuda.cu with its headers pasted in, so that CuPy's cache sees every change."""
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda line: paste(line[1]), text, flags=re.MULTILINE)

    return paste("cuda.cu")


@cache
def _kernel(cupy: Any, name: str) -> Any:
    return cupy.RawKernel(kernel_source(), name, options=OPTIONS)


class CudaBatch(CompiledBatch):
    sum_tile = WARP  # a sum's task runs through all slots, so only short tiles fill the device

    def __init__(
        self, cupy: Any, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray
    ) -> None:
        self.xp = cupy
        tile = next((size for size in TILES if capacity * (n // size) >= ENOUGH_WARPS), TILES[-1])
        super().__init__(n, dtype, capacity, cancelled, tile)

    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        null = np.uint64(0)
        args = (*(null if a is None else a for a in args), np.int32(0), np.int32(tasks))
        _kernel(self.xp, f"{kernel}_{self.suffix}")((tasks,), (WARP,), args)


class CudaBackend(Backend):
    name = "cuda"
    on_device = True

    def __init__(self) -> None:
        try:
            import cupy
        except Exception as error:  # a broken CUDA install raises more than ImportError
            missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
            cause = "is not installed" if missing else f"did not load ({_first_line(error)})"
            raise BackendUnavailable(
                f"The cuda backend needs CuPy, which {cause}. {HOW_TO_GET}"
            ) from None
        self.xp = cupy
        try:
            if not cupy.cuda.runtime.getDeviceCount():
                raise RuntimeError("no device")
            device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        except Exception as error:
            raise BackendUnavailable(
                f"The cuda backend found no GPU ({_first_line(error)}). {HOW_TO_GET}"
            ) from None
        self.description = device["name"].decode()
        try:
            _kernel(cupy, "draw_float32").compile()
        except Exception as error:
            raise BrokenGpu(
                f"The cuda backend could not compile for {self.description} "
                f"({_first_line(error)}). Install gpuemd's cuda12 or cuda13 extra, whichever "
                "your driver supports."
            ) from None

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        group = ARRAYS_PER_SLOT * pitch_of(n) * dtype.itemsize * min(slots, 2)
        if group > free:
            raise MemoryError(
                f"A signal this long needs {group / 1e9:,.2f} GB on the GPU, and "
                f"{free / 1e9:,.2f} GB is free. Split the signal, or pass backend='cpu'."
            )
        # The rest is for the sums, and for the noise that CEEMDAN keeps.
        return min(
            slots, 2 * max(1, min(MOST_SAMPLES // pitch_of(n) // 2, int(0.6 * free // group)))
        )

    def halve(self, capacity: int) -> int | None:
        self.xp.get_default_memory_pool().free_all_blocks()
        return None if capacity <= 2 else 2 * max(1, capacity // 4)

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return 0

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return CudaBatch(self.xp, n, dtype, capacity, cancelled)

    def to_host(self, array: Any) -> np.ndarray:
        return self.xp.asnumpy(array)


class BrokenGpu(BackendUnavailable):
    """There is a GPU, but the kernels do not build for it."""


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
