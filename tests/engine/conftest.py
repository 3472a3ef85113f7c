import os
import shutil
import sys
from pathlib import Path

import pytest

from gpuemd.engine import native
from gpuemd.engine.backends import BackendUnavailable, cuda_build, gpu_works
from tests.engine import cupy_stand_in

COMPILED = [*native.VECTOR_BYTES, "stand-in", pytest.param("cuda", marks=pytest.mark.gpu)]

if sanitized := os.environ.get("SANITIZED_KERNELS"):
    native.KERNELS = Path(sanitized)


@pytest.fixture
def cupy(monkeypatch, tmp_path):
    if not shutil.which("c++"):
        pytest.skip("the CuPy stand-in needs a C++ compiler")
    monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    monkeypatch.setattr(cupy_stand_in, "device", cupy_stand_in.Machine())
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    cuda_build.kernel.cache_clear()
    gpu_works.cache_clear()
    yield cupy_stand_in
    gpu_works.cache_clear()


def _select(request, monkeypatch):
    name = request.param
    if name.startswith("stand-in"):
        device = request.getfixturevalue("cupy").device
        device.shared = 0 if name.endswith("stages") else device.shared
        return "cuda"
    if name == "cuda" and not gpu_works():
        pytest.skip("no CUDA device")
    if name in native.VECTOR_BYTES:
        try:
            units = native.vector_units()
        except BackendUnavailable:
            if shutil.which("c++"):
                raise
            pytest.skip("no C++ compiler, so no cpu backend")
        if name not in units:
            pytest.skip(f"this processor has no {name}")
        monkeypatch.setenv("GPUEMD_VECTOR", name)
        return "cpu"
    return name


# Emulating warps is slow, so the quick tier does it only where a kernel meets the reference.
EMULATED, STAGES = (
    pytest.param(n, marks=pytest.mark.slow) for n in ("stand-in", "stand-in, stages")
)


@pytest.fixture(
    params=["numpy", STAGES, *(EMULATED if name == "stand-in" else name for name in COMPILED)]
)
def backend(request, monkeypatch):
    return _select(request, monkeypatch)


@pytest.fixture(params=[*COMPILED, STAGES])
def compiled(request, monkeypatch):
    return _select(request, monkeypatch)
