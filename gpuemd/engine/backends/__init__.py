"""One narrow interface, in base.py, and three implementations."""

import sys
import warnings
from functools import cache

from gpuemd.engine.backends.base import Backend, BackendUnavailable
from gpuemd.engine.backends.cpu import CpuBackend
from gpuemd.engine.backends.cuda import BrokenGpu, CudaBackend, has_driver
from gpuemd.engine.backends.numpy import NumpyBackend
from gpuemd.engine.backends.speed import speed_of
from gpuemd.engine.validate import choice

BACKENDS: dict[str, type[Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}
# In samples times sifts. A core does the first in some 30 ms, and the second in about the
# second that it takes to load CuPy.
SMALL_JOB, WORTH_LOADING_CUPY = 3e7, 1e9


def get_backend(name: str, samples: int = 10**8, sifts: int = 100) -> Backend:
    """The backend of this name. ``"auto"`` picks one for sifting so many samples so often."""
    if choice("backend", name, ("auto", *BACKENDS)) != "auto":
        return BACKENDS[name]()
    try:
        cpu = CpuBackend()
    except BackendUnavailable as error:
        if gpu_works():
            return CudaBackend()
        warnings.warn(f"Running on the slow numpy backend. {error}", RuntimeWarning, stacklevel=2)
        return NumpyBackend()
    # Once CuPy is loaded, asking costs little.
    least = SMALL_JOB if "cupy" in sys.modules else WORTH_LOADING_CUPY
    if samples * sifts < least or not gpu_works():
        return cpu
    on_cpu, on_gpu = (speed_of(kind).seconds(samples, sifts) for kind in (CpuBackend, CudaBackend))
    return CudaBackend() if on_gpu < on_cpu else cpu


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
