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
from gpuemd.engine.backends.cuda_build import is_compiled
from gpuemd.engine.backends.numpy import NumpyBackend
from gpuemd.engine.backends.speed import speed_of
from gpuemd.engine.machine import usable_cores
from gpuemd.engine.native import BackendUnavailable
from gpuemd.validate import choice

BACKENDS: dict[str, type[Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}
CORE_RATE = 6e8  # float32 samples that a usual core sifts in a second; float64 takes twice as long
WORTH_A_TRIAL = 0.03  # seconds on the CPU
LOADING_CUPY = 0.8  # seconds, with the GPU's start
COMPILING = 3.0  # seconds, for the kernels of one precision

T = TypeVar("T")


@dataclass(frozen=True)
class Work:
    """The size of a job: so many samples, sifted so often, by at most so many threads."""

    samples: float = 1e8
    sifts: int = 100
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009
    threads: int = 10**6
    on_device: bool = False  # the signals are there already
    checked: float = 0.0  # further samples, in float64, that check a huge ensemble's coarse grids

    def loads(self) -> dict[np.dtype, float]:
        """The samples in each precision. Most GPUs are far slower in float64."""
        loads = {self.dtype: self.samples}
        if self.checked:
            loads[np.dtype(float)] = loads.get(np.dtype(float), 0) + self.checked
        return loads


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


@dataclass(frozen=True)
class Choice:
    backend: Backend
    reason: str


def get_backend(name: str, work: Work = Work()) -> Backend:
    """The backend of this name. ``"auto"`` picks the quickest for the work."""
    if choice("backend", name, ("auto", *BACKENDS)) != "auto":
        return BACKENDS[name]()
    return choose(work).backend


def choose(work: Work) -> Choice:
    if work.on_device and gpu_works():
        return Choice(CudaBackend(), "the signal is on the GPU")
    try:
        cpu = CpuBackend()
    except BackendUnavailable as error:
        if gpu_works():
            return Choice(CudaBackend(), "the cpu backend is not available")
        warnings.warn(f"Running on the slow numpy backend. {error}", RuntimeWarning, stacklevel=3)
        return Choice(NumpyBackend(), "no other is available")
    loads = work.loads()
    on_one_core = sum(n * work.sifts * dtype.itemsize / 4 for dtype, n in loads.items()) / CORE_RATE
    if on_one_core < WORTH_A_TRIAL:
        return Choice(cpu, "the job is too short to try a GPU")
    cores = min(work.threads, usable_cores())
    waits = _waits_for_a_gpu(list(loads))
    if on_one_core / cores < sum(waits.values()):
        listed = ", ".join(f"{seconds:g} s {what}" for what, seconds in waits.items())
        return Choice(cpu, f"it takes about {on_one_core / cores:.2g} s, and a GPU needs {listed}")
    if not gpu_works():
        return Choice(cpu, "there is no GPU to use")
    gpu = CudaBackend()
    on_cpu = 0.0
    on_gpu = 0.0
    try:
        for dtype, samples in loads.items():
            on_cpu += work.sifts * samples / (cores * speed_of(CpuBackend, dtype).rate)
            device = speed_of(CudaBackend, dtype)
            on_gpu += work.sifts * (device.per_sift + samples / device.rate)
    except gpu.out_of_memory:
        return Choice(cpu, "the GPU's memory is full")
    reason = f"by a trial, it takes {on_gpu:.2g} s on the GPU and {on_cpu:.2g} s on the CPU"
    return Choice(gpu if on_gpu < on_cpu else cpu, reason)


def _waits_for_a_gpu(dtypes: list[np.dtype]) -> dict[str, float]:
    """The seconds before a GPU could start, by what they are for."""
    waits = {"for a trial": WORTH_A_TRIAL}
    if "cupy" not in sys.modules:
        waits["to load CuPy"] = LOADING_CUPY
    if missing := sum(not is_compiled(f"peel_{dtype.name}") for dtype in dtypes):
        waits["to compile, once"] = missing * COMPILING
    return waits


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
