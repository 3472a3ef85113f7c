import os
import shutil
import sys
from pathlib import Path

import pytest

from gpuemd.engine.backends import BackendUnavailable, cpu, gpu_works
from tests.engine import cupy_stand_in

COMPILED = [*cpu.VECTOR_BYTES, "stand-in", pytest.param("cuda", marks=pytest.mark.gpu)]

if sanitized := os.environ.get("SANITIZED_KERNELS"):
    cpu.KERNELS = Path(sanitized)


@pytest.fixture
def cupy(monkeypatch):
    if not shutil.which("c++"):
        pytest.skip("the CuPy stand-in needs a C++ compiler")
    monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    monkeypatch.setattr(cupy_stand_in.device, "launches", [])
    gpu_works.cache_clear()
    yield cupy_stand_in
    gpu_works.cache_clear()


def _select(request, monkeypatch):
    name = request.param
    if name == "stand-in":
        request.getfixturevalue("cupy")
        return "cuda"
    if name == "cuda" and not gpu_works():
        pytest.skip("no CUDA device")
    if name in cpu.VECTOR_BYTES:
        try:
            units = cpu.vector_units()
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
EMULATED = pytest.param("stand-in", marks=pytest.mark.slow)


@pytest.fixture(params=["numpy", *(EMULATED if name == "stand-in" else name for name in COMPILED)])
def backend(request, monkeypatch):
    return _select(request, monkeypatch)


@pytest.fixture(params=COMPILED)
def compiled(request, monkeypatch):
    return _select(request, monkeypatch)
