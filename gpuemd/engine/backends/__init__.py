"""One narrow interface, in base.py, and three implementations."""

import sys
import warnings
from functools import cache

from gpuemd.engine.backends.base import Backend, BackendUnavailable
from gpuemd.engine.backends.cpu import CpuBackend
from gpuemd.engine.backends.cuda import BrokenGpu, CudaBackend, has_driver
from gpuemd.engine.backends.numpy import NumpyBackend
from gpuemd.engine.validate import choice

BACKENDS: dict[str, type[Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}
GPU_SLOTS = 256  # a GPU thread is far slower than a core, so smaller jobs stay on the CPU


def get_backend(name: str, slots: int = GPU_SLOTS) -> Backend:
    """The backend of this name. ``"auto"`` picks one for a job of this many noisy copies."""
    if choice("backend", name, ("auto", *BACKENDS)) != "auto":
        return BACKENDS[name]()
    if slots >= GPU_SLOTS and gpu_works():
        return CudaBackend()
    try:
        return CpuBackend()
    except BackendUnavailable as error:
        if gpu_works():
            return CudaBackend()
        warnings.warn(f"Running on the slow numpy backend. {error}", RuntimeWarning, stacklevel=2)
        return NumpyBackend()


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
