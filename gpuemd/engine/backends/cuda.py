"""The cuda backend: the kernel through CuPy, with a block for each member that fits the chip."""

import ctypes
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gpuemd.engine.backends import chip, cuda_build
from gpuemd.engine.backends.base import Backend, Batch, Sifting
from gpuemd.engine.backends.chip import WARP
from gpuemd.engine.backends.compiled import (
    SIFTS,
    CompiledBatch,
    bounds_of,
    pitch_of,
    rule_arguments,
)
from gpuemd.engine.devices import on_host
from gpuemd.engine.machine import size_in_words
from gpuemd.engine.native import BackendUnavailable

TILES = (2048, 1024, 512, 256)  # samples in a warp's task; longer ones spend less on their halo
ENOUGH_WARPS = 4000  # the longest tile is taken that gives this many, which fill any device
MOST_SAMPLES = 2**27  # in a batch
# Windows resets a display's GPU after 2 s in one launch. By our model, a slow card's multiprocessor
# sifts so many float32 samples in half a second.
LONGEST_LAUNCH = 5e7
SLOW_FLOAT64 = 20  # times as long as float32, on most cards
FAST_FLOAT64 = 2  # and on those of these compute capabilities, which are made for it
MADE_FOR_FLOAT64 = ((6, 0), (7, 0), (8, 0), (9, 0), (10, 0))
LEAST_GROUP = 8  # draws in a first-level sum
ARRAYS_PER_SLOT = 4.1  # the residue, the mode, the knots' times and values, and their masks
HOW_TO_GET = "With an NVIDIA GPU and its driver, install gpuemd's cuda12 or cuda13 extra."
SCALARS: dict[type, Any] = {int: np.int32, bool: np.int32, float: np.float64}

# A run sizes its batch from the free memory, so a process has one at a time on each device.
_device_locks: dict[int, Any] = defaultdict(threading.RLock)


def has_driver() -> bool:
    """Whether NVIDIA's driver library loads. This is far quicker than importing CuPy."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def count_gpus() -> int:
    """Counting makes no context, which would lock others out of a GPU in exclusive mode."""
    if "cupy" not in sys.modules and not has_driver():
        return 0
    try:
        import cupy

        return 0 if _is_for_amd(cupy) else int(cupy.cuda.runtime.getDeviceCount())
    except Exception:  # no CuPy, or no driver that suits it
        return 0


def _is_for_amd(cupy: Any) -> bool:
    return bool(getattr(cupy.cuda.runtime, "is_hip", False))


class CudaBatch(CompiledBatch):
    def __init__(
        self, backend: "CudaBackend", n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray
    ) -> None:
        self.xp = backend.xp
        self.shared_bytes = backend.shared_bytes
        self.multiprocessors = backend.multiprocessors
        self.longest_launch = LONGEST_LAUNCH / backend.slowness(dtype)
        tile = next((size for size in TILES if capacity * (n // size) >= ENOUGH_WARPS), TILES[-1])
        super().__init__(self.xp.empty((4, capacity, pitch_of(n)), dtype), n, cancelled, tile)

    def _run(self, name: str, args: tuple[Any, ...], blocks: int, block: chip.Block) -> None:
        null = np.uint64(0)
        kernel = cuda_build.kernel(self.xp, name)
        args = tuple(null if a is None else SCALARS.get(type(a), lambda a: a)(a) for a in args)
        if block.bytes:
            kernel.max_dynamic_shared_size_bytes = self.shared_bytes
        kernel((blocks,), (WARP * block.warps,), args, shared_mem=block.bytes)

    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        most = int(self.multiprocessors * self.longest_launch // self.tile)
        for begin in range(0, tasks, most):
            end = min(tasks, begin + most)
            self._run(f"{kernel}_{self.suffix}", (*args, begin, end), end - begin, chip.Block(1, 0))

    def peel_whole(self, sifting: Sifting, coarsen: bool) -> bool:
        block = chip.block_for(self.n, self.residue.itemsize, sifting.stop, self.shared_bytes)
        turns = int(self.longest_launch // (self.n * sifting.sifts))  # of each multiprocessor
        if block is None or not turns:
            return False
        sizes = self.pitch, self.n, chip.TILE, sifting.sifts, coarsen, block.bytes
        args = *self.arrays, *rule_arguments(sifting), *sizes
        most = turns * self.multiprocessors
        for begin in range(0, self.count, most):
            self._run(f"peel_{self.suffix}", (*args, begin), min(most, self.count - begin), block)
        return True

    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, sifting: Sifting
    ) -> np.ndarray:
        none = self.xp.zeros(len(rows))
        sifting = replace(sifting, stop="fixed", guided=True)
        self.mix(guides, which, none, self.residue)
        self._stages(sifting, "start", "count", "place")
        # The places are the guide's, and the values are the signal's.
        fill = self.mode, self.mode, signals, self.xp.asarray(rows.astype(np.int32)), none
        self._over_tiles("mix", fill, self.count, self.n, self.tile)
        self._stages(sifting, "list", "close", "subtract")
        return on_host(self.marks[: self.count, SIFTS]) > 0

    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        """One warp for each strip of a sum would leave the device idle, so groups come first."""
        bounds = bounds_of(rows)
        n = sums.shape[1]
        group = copies * max(LEAST_GROUP, len(rows) * n // (copies * WARP * ENOUGH_WARPS))
        if np.diff(bounds).max() <= 2 * group:
            return self._add(values, self.pitch, bounds, copies, sums, squares)
        edges = np.union1d(bounds, np.arange(0, len(rows), group))
        totals = [total for total in (sums, squares) if total is not None]
        parts = self.xp.zeros((len(totals), len(edges) - 1, n))
        self._add(
            values, self.pitch, edges, copies, parts[0], None if squares is None else parts[1]
        )
        for k, total in enumerate(totals):
            self._add(parts[k], n, edges.searchsorted(bounds), 1, total, None)

    def _add(
        self, values: Any, pitch: int, bounds: np.ndarray, copies: int, sums: Any, squares: Any
    ) -> None:
        tasks = len(sums) * -(-sums.shape[1] // WARP)
        n = sums.shape[1]
        into = sums, squares, np.int64(sums.strides[0] // 8), copies
        args = values, self.xp.asarray(bounds.astype(np.int32)), *into, pitch, n, WARP, 0, tasks
        self._run(f"add_float{8 * values.itemsize}", args, tasks, chip.Block(1, 0))


class CudaBackend(Backend):
    name = "cuda"
    on_device = serial = True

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
        if _is_for_amd(cupy):
            raise BrokenGpu(
                "This CuPy is for AMD's GPUs, and gpuemd's kernels run only on NVIDIA's. The cpu "
                "backend takes its arrays."
            )
        try:
            if not cupy.cuda.runtime.getDeviceCount():
                raise RuntimeError("no device")
            device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        except Exception as error:
            raise BackendUnavailable(
                f"The cuda backend found no GPU ({_first_line(error)}). {HOW_TO_GET}"
            ) from None
        self.description = device["name"].decode()
        self.properties = device
        self.multiprocessors = int(device["multiProcessorCount"])
        self.shared_bytes = int(device["sharedMemPerBlockOptin"])
        self.out_of_memory = (cupy.cuda.memory.OutOfMemoryError, GpuTooSmall)
        self._most_slots = self._last_slots = 2**31
        try:
            cupy.cuda.runtime.memGetInfo()  # the first call that needs the device to itself
        except Exception as error:
            raise BrokenGpu(
                f"{self.description} cannot be used now ({_first_line(error)}). Another program "
                "may hold it, or all its memory: nvidia-smi lists them."
            ) from None
        try:
            cuda_build.kernel(cupy, "draw_float32")
        except Exception as error:
            raise BrokenGpu(
                f"The cuda backend could not compile for {self.description} "
                f"({_first_line(error)}). Install gpuemd's cuda12 or cuda13 extra, whichever "
                "your driver supports."
            ) from None

    def slowness(self, dtype: np.dtype) -> int:
        """How many times as long as float32 this type takes, at worst."""
        if dtype.itemsize == 4:
            return 1
        capability = self.properties.get("major"), self.properties.get("minor")
        return FAST_FLOAT64 if capability in MADE_FOR_FLOAT64 else SLOW_FLOAT64

    @contextmanager
    def reserved(self) -> Iterator[None]:
        with _device_locks[self.xp.cuda.runtime.getDevice()]:
            yield

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.used_bytes())
        group = ARRAYS_PER_SLOT * pitch_of(n) * dtype.itemsize * min(slots, 2)
        if group > free:
            self._last_slots = 0
            raise GpuTooSmall(
                f"It needs {size_in_words(group)}, and {size_in_words(max(0, free))} is free."
            )
        # The rest is for the sums, and for the noise that CEEMDAN keeps.
        self.spare_bytes = min(self.spare_bytes, 0.15 * free)
        pairs = min(MOST_SAMPLES // pitch_of(n) // 2, int(0.6 * free // group))
        self._last_slots = min(slots, self._most_slots, 2 * max(1, pairs))
        return self._last_slots

    def halve(self) -> bool:
        self.xp.get_default_memory_pool().free_all_blocks()
        if self._last_slots <= 2 or self._last_slots == 2**31:  # or it never came to a batch
            return False
        self._last_slots = self._most_slots = 2 * max(1, self._last_slots // 4)
        self.spare_bytes /= 4
        return True

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return 0

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return CudaBatch(self, n, dtype, capacity, cancelled)


class GpuTooSmall(MemoryError):
    """Not even the smallest batch fits."""


class BrokenGpu(BackendUnavailable):
    """There is a GPU, but the kernels cannot run on it."""


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if line.strip("= ")), repr(error))
