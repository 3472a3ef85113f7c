"""One narrow interface, in base.py, and three implementations."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from gpuemd.engine.backends.base import Backend
from gpuemd.engine.backends.cpu import CpuBackend
from gpuemd.engine.backends.cuda import BrokenGpu, CudaBackend, has_driver
from gpuemd.engine.backends.numpy import NumpyBackend
from gpuemd.engine.backends.speed import speed_of
from gpuemd.engine.machine import usable_cores
from gpuemd.engine.native import BackendUnavailable
from gpuemd.validate import choice

BACKENDS: dict[str, type[Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}
CORE_RATE = 6e8  # float32 samples that a usual core sifts in a second; float64 takes twice as long
WORTH_A_TRIAL = 0.03  # seconds on the CPU
WORTH_LOADING_CUPY = 1.5  # likewise

T = TypeVar("T")


@dataclass(frozen=True)
class Work:
    """The size of a job: so many samples, sifted so often, by at most so many threads."""

    samples: float = 1e8
    sifts: int = 100
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009
    threads: int = 10**6
    on_device: bool = False  # the signals are there already


def run_on(name: str, work: Work, job: Callable[[Backend], T]) -> T:
    """Run `job`. If a GPU's memory runs out, try smaller batches, and for ``"auto"`` the CPU."""
    backend = get_backend(name, work)
    if not backend.on_device:
        return job(backend)
    with backend.reserved():
        while True:
            try:
                return job(backend)
            except backend.out_of_memory as error:
                cause = str(error)  # the error itself holds on to the batch
            if not backend.halve():
                break
    cause = f"The GPU ran out of memory on its smallest batch. {cause}"
    if name != "auto":
        raise MemoryError(f"{cause} Free some of it, split the signal, or pass backend='cpu'.")
    try:
        backend = CpuBackend()
    except BackendUnavailable:
        backend = NumpyBackend()
    warnings.warn(f"{cause} Running on {backend.name}.", RuntimeWarning, stacklevel=2)
    return job(backend)


def get_backend(name: str, work: Work = Work()) -> Backend:
    """The backend of this name. ``"auto"`` picks the quickest for the work."""
    if choice("backend", name, ("auto", *BACKENDS)) != "auto":
        return BACKENDS[name]()
    if work.on_device and gpu_works():
        return CudaBackend()
    try:
        cpu = CpuBackend()
    except BackendUnavailable as error:
        if gpu_works():
            return CudaBackend()
        warnings.warn(f"Running on the slow numpy backend. {error}", RuntimeWarning, stacklevel=2)
        return NumpyBackend()
    # Once CuPy is loaded, asking costs little.
    least = WORTH_A_TRIAL if "cupy" in sys.modules else WORTH_LOADING_CUPY
    on_one_core = work.samples * work.sifts * work.dtype.itemsize / 4 / CORE_RATE
    if on_one_core < least:
        return cpu
    cores = min(work.threads, usable_cores())
    if on_one_core / cores < least or not gpu_works():
        return cpu
    gpu = CudaBackend()
    try:
        core, device = (speed_of(kind, work.dtype) for kind in (CpuBackend, CudaBackend))
    except gpu.out_of_memory:
        return cpu
    on_gpu = device.per_sift + work.samples / device.rate
    return gpu if on_gpu < work.samples / (cores * core.rate) else cpu


@cache
def gpu_works() -> bool:
    """Whether the cuda backend can run. Asked once, because importing CuPy is slow."""
    if "cupy" not in sys.modules and not has_driver():
        return False
    try:
        CudaBackend()
    except BackendUnavailable as error:
        if isinstance(error, BrokenGpu):
            warnings.warn(f"Not using the GPU. {error}", RuntimeWarning, stacklevel=2)
        return False
    return True
