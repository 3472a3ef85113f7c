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
from gpuemd.engine import backends
from gpuemd.engine.backends import cuda, gpu_works
from gpuemd.engine.backends.speed import Speed
from tests.engine import cupy_stand_in

X = np.random.default_rng(0).standard_normal(600)


@pytest.mark.parametrize(
    "arch", ["75", *(pytest.param(a, marks=pytest.mark.slow) for a in ("80", "86", "89", "90"))]
)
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
    used = re.findall(
        r"Used (\d+) registers.*?(?:(\d+) bytes smem|$)", log.getvalue(), re.MULTILINE
    )
    # A multiprocessor has 65,536 registers, and at least 64 kB of shared memory.
    assert max(int(registers) for registers, _ in used) <= 128
    assert 0 < max(int(shared or 0) for _, shared in used) <= 2**16 // 2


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


def test_auto_takes_the_backend_that_its_trial_says_is_quicker(cupy, monkeypatch):
    speeds = {"cpu": Speed(1e-6, 1e9), "cuda": Speed(1e-3, 2e10)}
    monkeypatch.setattr(backends, "speed_of", lambda kind: speeds[kind.name])
    assert backends.get_backend("auto", 10**8, 100).name == "cuda"
    assert backends.get_backend("auto", 10**6, 100).name == "cpu"  # launches would take longer
    speeds["cuda"] = Speed(1e-3, 5e8)
    assert backends.get_backend("auto", 10**8, 100).name == "cpu"
    speeds.clear()
    assert gpuemd.emd(X).backend == "cpu"  # too small to be worth a trial


@pytest.mark.parametrize("members, n", [(10_000, 12_000), (100, 12_000), (1, 1_200_000)])
def test_every_shape_of_work_fills_the_device(cupy, monkeypatch, members, n):
    monkeypatch.setattr(cupy.device, "dry", True)
    monkeypatch.setattr(cupy.device, "total", 2**33)
    gpuemd.eemd(np.sin(np.arange(n)), members, modes=1, backend="cuda")
    tiled = ("draw", "mix", "count", "list", "subtract", "finish")
    assert min(warps for name, warps in cupy.device.launches if name.startswith(tiled)) >= 2000


@pytest.mark.parametrize("method", [gpuemd.ceemdan, gpuemd.iceemdan])
def test_stages_stay_on_the_device(cupy, monkeypatch, method):
    monkeypatch.setattr(cupy.device, "uploaded", 0)
    monkeypatch.setattr(cupy.device, "downloaded", 0)
    d = method(X, 4, modes=5, backend="cuda")
    assert cupy.device.downloaded == d.imfs.nbytes + d.residue.nbytes
    assert cupy.device.uploaded < 1.2 * X.nbytes


def test_cupy_in_gives_cupy_out(cupy):
    d = gpuemd.eemd(cupy.asarray(X), 8, backend="cuda")
    assert all(isinstance(a, cupy.ndarray) for a in (d.imfs, d.residue, d.stderr))
    np.testing.assert_array_equal(d.imfs.get(), gpuemd.eemd(X, 8, backend="cuda").imfs)


def test_small_ensembles_of_many_signals_share_a_launch(cupy):
    gpuemd.eemd(np.tile(X, (64, 1)), members=5, sifts=1, modes=1, backend="cuda")
    assert {n for name, n in cupy.device.launches if name.startswith("close")} == {320}


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.iceemdan])
def test_the_batch_halves_when_memory_runs_out(cupy, monkeypatch, method):
    expected = method(X, 32, modes=2, backend="cuda").imfs
    cupy.device.launches.clear()
    monkeypatch.setattr(cupy.device, "total", cupy.device.used + 1_000_000)
    monkeypatch.setattr(cupy.device, "hidden", 750_000)  # another program took it meanwhile
    np.testing.assert_allclose(method(X, 32, modes=2, backend="cuda").imfs, expected, atol=1e-6)
    assert max(n for name, n in cupy.device.launches if name.startswith("close")) <= 16
    monkeypatch.setattr(cupy.device, "hidden", 975_000)
    with pytest.raises(MemoryError, match="smallest batch"):
        method(X, 32, backend="cuda")
