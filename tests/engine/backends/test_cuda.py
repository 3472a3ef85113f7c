"""What can be shown of the cuda backend without a GPU."""

import inspect
import io
import re
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest

import gpuemd
from gpuemd.engine.backends import cuda, gpu_works
from tests.engine import cupy_stand_in

X = np.random.default_rng(0).standard_normal(600)


@pytest.mark.parametrize("arch", ["75", "80", "86", "89", "90"])
def test_nvrtc_compiles_every_kernel_without_spills(arch, monkeypatch):
    compiler = pytest.importorskip("cupy.cuda.compiler")
    # CuPy caches this look-up for each device, which needs a driver. The look-up itself does not.
    flags = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", flags)
    log, source = io.StringIO(), cuda.kernel_source()
    # RawKernel adds -ftz=true to our options, and then calls this.
    options = (*cuda.OPTIONS, "-ftz=true", "--ptxas-options=-v", "--no-cache")
    binary, _ = compiler._compile_using_nvrtc_no_warning(source, options, arch, log_stream=log)
    report = dict(re.findall(r"properties for (\w+)\n.*frame, (.*)", log.getvalue()))
    assert binary.startswith(b"\x7fELF")
    assert set(cupy_stand_in.entry_points(source)) <= set(report)
    assert set(report.values()) == {"0 bytes spill stores, 0 bytes spill loads"}


def parse_signature(listed, method):
    """From Cython's text, such as "self, unicode code, tuple options=(), *, bool jitify=False"."""
    parts = [re.sub(r"^\w+ (?=\w)|:[^=]*", "", p.strip()) for p in listed.split(", ") if p]
    parts = [re.sub("=.*", "=None", p) for p in parts]
    if method and parts[:1] != ["self"]:
        parts.insert(0, "self")
    return inspect.signature(eval(f"lambda {', '.join(parts)}: None"))


def test_every_call_fits_the_real_cupy(request):
    real = pytest.importorskip("cupy")
    cupy = request.getfixturevalue("cupy")
    gpuemd.iceemdan(cupy.asarray(X), 4, backend="cuda")
    cuda.CudaBackend().halve(64)
    assert len(cupy.CALLS) >= 18
    for name, positional, keywords in cupy.CALLS:
        target = reduce(getattr, name.split("."), real)
        documented = real.RawKernel if name.endswith("__init__") else target
        try:
            if name.startswith("RawKernel.__"):
                raise ValueError
            signature = inspect.signature(target)
        except ValueError:  # Cython keeps some signatures in the docstring alone
            listed = re.match(r"\s*[\w.]+\((.*?)\)( ->.*)?\n", documented.__doc__ + "\n")[1]
            signature = parse_signature(listed, method="." in name and "runtime" not in name)
        signature.bind(*[None] * positional, **dict.fromkeys(keywords))
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert real.ndarray.__module__.partition(".")[0] == "cupy"


def test_auto_survives_cupy_without_a_driver():
    pytest.importorskip("cupy")
    if gpu_works():
        pytest.skip("this machine has a GPU")
    code = "import cupy, gpuemd; print(gpuemd.eemd([0, 1, 0, 2, 0, 1], 1000).backend)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "cpu"
    with pytest.raises(RuntimeError, match=r"no GPU.*cuda12"):
        gpuemd.eemd(X, backend="cuda")


def test_auto_takes_the_gpu_for_a_large_job(cupy):
    assert gpuemd.eemd(X, 300, modes=2).backend == "cuda"
    assert gpuemd.emd(X).backend == "cpu"


def test_cupy_in_gives_cupy_out(cupy):
    d = gpuemd.eemd(cupy.asarray(X), 8, backend="cuda")
    assert all(isinstance(a, cupy.ndarray) for a in (d.imfs, d.residue, d.stderr))
    np.testing.assert_array_equal(d.imfs.get(), gpuemd.eemd(X, 8, backend="cuda").imfs)


def test_small_ensembles_of_many_signals_share_a_launch(cupy):
    gpuemd.eemd(np.tile(X, (64, 1)), members=5, modes=1, backend="cuda")
    assert [n for name, n in cupy.device.launches if name.startswith("peel")] == [320]


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.iceemdan])
def test_the_batch_halves_when_memory_runs_out(cupy, monkeypatch, method):
    expected = method(X, 256, modes=3, backend="cuda").imfs
    cupy.device.launches.clear()
    monkeypatch.setattr(cupy.device, "total", cupy.device.used + 8_000_000)
    monkeypatch.setattr(cupy.device, "hidden", 6_200_000)  # another program took it meanwhile
    np.testing.assert_allclose(method(X, 256, modes=3, backend="cuda").imfs, expected, atol=1e-6)
    assert {n for name, n in cupy.device.launches if name.startswith("peel")} == {64}
    monkeypatch.setattr(cupy.device, "hidden", 7_900_000)
    with pytest.raises(MemoryError, match="smallest batch"):
        method(X, 256, backend="cuda")
