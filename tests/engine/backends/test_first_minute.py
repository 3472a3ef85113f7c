"""What stands between a GPU's first user and a result, on the stand-in and the real compiler."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuemd
from gpuemd.cli import main
from gpuemd.engine import backends
from gpuemd.engine.backends import cuda, cuda_build
from gpuemd.engine.backends.speed import Speed
from tests.engine import cupy_stand_in

X = np.sin(np.arange(12_000) / 60)
DEFAULT_KERNELS = {"draw_float32", "mix_float32", "peel_float32", "add_float32", "add_float64"}


def test_a_first_call_compiles_only_what_it_needs(cupy):
    cupy.device.dry = True
    gpuemd.eemd(X, backend="cuda")
    assert set(cupy.device.compiled) == DEFAULT_KERNELS
    assert cuda_build.is_compiled("peel_float32") and not cuda_build.is_compiled("peel_float64")


def by_nvrtc(source, options):
    """The PTX."""
    nvrtc = pytest.importorskip("cupy_backends.cuda.libs.nvrtc")
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    as_cupy_adds = ("-ftz=true", "--device-as-default-execution-space", "-arch=compute_80")
    nvrtc.compileProgram(program, [*options, *as_cupy_adds])
    return nvrtc.getPTX(program).decode()


@pytest.mark.slow
def test_each_kernel_compiles_alone():
    source = cuda_build.kernel_source()
    for name in cupy_stand_in.entry_points(source):
        assert re.findall(r"\.entry (\w+)", by_nvrtc(source, cuda_build.options_for(name))) == [
            name
        ]


SOLVER = """
extern "C" __global__ void solve(Knots<T> knots, int rows, int halo, T* m) {
    Row<T> row[Tile<Warp<T>>::rows];
    set_up<Warp<T>>(knots, 0, rows, row);
    eliminate<Warp<T>>(row, rows, HALO);
    substitute<Warp<T>>(row, rows, HALO, m);
}
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["float", "double"])
def test_crossing_the_halo_takes_no_division_and_no_memory(kind):
    counts = []
    for halo in ("0", "halo"):
        options = ("--std=c++17", f"-DONLY=typedef {kind} T;", f"-DHALO={halo}")
        ptx = by_nvrtc(cuda_build.kernel_source() + SOLVER, options)
        steps = (r"(?:div|rcp)\.\S*f\d\d", r"ld\.(?!param)", r"st\.", "shfl")
        counts.append([len(re.findall(rf"\s{step}", ptx)) for step in steps])
    without, crossed = counts
    # Six rows each have a slope, a scale and a pivot, and two slopes come before them.
    assert crossed[:3] == without[:3] and crossed[0] == 6 * 3 + 2 and crossed[3] > without[3] == 0


@pytest.mark.parametrize(
    "cores, members, loaded, cached, tried",
    [(7, 10_000, False, True, True), (7, 10_000, False, False, False),
     (2, 10_000, False, False, True),
     (2, 100, True, False, False), (1, 100, True, True, True), (1, 100, False, True, False)],
)  # fmt: skip
def test_auto_counts_the_compile_unless_it_is_cached(
    monkeypatch, cores, members, loaded, cached, tried
):
    def gpu_works():
        raise LookupError("tried")

    monkeypatch.setattr(backends, "sys", type("sys", (), {"modules": ["cupy"] * loaded}))
    monkeypatch.setattr(backends, "is_compiled", lambda name: cached)
    monkeypatch.setattr(backends, "usable_cores", lambda: cores)
    monkeypatch.setattr(backends, "gpu_works", gpu_works)
    monkeypatch.setattr("gpuemd.engine.methods.decompose.sum_ensemble", lambda *_: {}["on the cpu"])
    with pytest.raises(LookupError, match="tried" if tried else "on the cpu"):
        gpuemd.eemd(X, members)


def test_info_says_what_auto_would_pick_and_why(cupy, monkeypatch, capsys):
    cupy.device.dry = True
    rates = {("cpu", 4): 1e9, ("cpu", 8): 5e8, ("cuda", 4): 2e10, ("cuda", 8): 5e8}
    monkeypatch.setattr(
        backends, "speed_of", lambda kind, t: Speed(0, rates[kind.name, t.itemsize])
    )
    monkeypatch.setattr(backends, "usable_cores", lambda: 2)
    assert main(["info"]) == 0
    few, many, exact = capsys.readouterr().out.splitlines()[-3:]
    assert few.startswith("  cpu for 100 members") and "3 s to compile" in few
    assert many.startswith("  cuda for 10,000 members in float32: by a trial")
    assert exact.startswith("  cpu for 10,000 members in float64: by a trial")


@pytest.mark.parametrize("n", [2000, 200_000])
@pytest.mark.parametrize("options", [{"exact": True}, {"stop": "rilling", "sifts": 5000}])
def test_no_launch_outlasts_a_desktop_cards_watchdog(cupy, n, options):
    """By the model, such a card takes 4.5 ns for a float64 sample and a sift."""
    card = {"dry": True, "total": 10**10, "multiprocessors": 28, "capability": (8, 6)}
    vars(cupy.device).update(card)
    gpuemd.eemd(np.sin(np.arange(n)), 2 * 10**7 // n, modes=1, backend="cuda", **options)
    sifting = [e for e in cupy.device.launches if e.name.startswith(("peel", "subtract"))]
    each = [e.scalars[-6] * e.scalars[-4] if "peel" in e.name else e.scalars[-3] for e in sifting]
    assert max(4.5e-9 * own * max(28, e.blocks) for own, e in zip(each, sifting, strict=True)) < 0.5


@pytest.mark.parametrize("shared", [0, cupy_stand_in.A100_SHARED])
def test_launches_that_are_cut_give_the_same_modes(cupy, monkeypatch, shared):
    cupy.device.shared, cupy.device.multiprocessors = shared, 2
    x = np.random.default_rng(0).standard_normal((3, 300))
    whole = gpuemd.emd(x, 2, 1, backend="cuda").imfs
    launches = len(cupy.device.launches)
    monkeypatch.setattr(cuda, "LONGEST_LAUNCH", 1200)
    np.testing.assert_array_equal(gpuemd.emd(x, 2, 1, backend="cuda").imfs, whole)
    assert len(cupy.device.launches) > 2 * launches


def test_an_amd_card_is_named_and_its_arrays_go_to_the_cpu(cupy, monkeypatch):
    monkeypatch.setattr(cupy.cuda.runtime, "is_hip", True, raising=False)
    monkeypatch.setattr(cupy.ndarray, "__dlpack_device__", lambda self: (10, 0))
    for backend in ("auto", "cpu"):
        d = gpuemd.eemd(cupy.asarray(X[:500]), 2, backend=backend)
        np.testing.assert_array_equal(d.imfs, gpuemd.eemd(X[:500], 2, backend="cpu").imfs)
    with pytest.raises(RuntimeError, match="AMD"):
        gpuemd.eemd(X, backend="cuda")
    with pytest.warns(RuntimeWarning, match="AMD"):
        assert backends.get_backend("auto", backends.Work(1e12)).name == "cpu"
    assert cuda.count_gpus() == 0


def test_a_busy_gpu_is_said_to_be(cupy, monkeypatch):
    def busy():
        raise RuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy")

    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", busy)
    with pytest.raises(RuntimeError, match=r"is/are busy.*Another program") as error:
        gpuemd.eemd(X, backend="cuda")
    assert "Install" not in str(error.value)


RACY = """
#define ENTRY(suffix)                                       \\
    trial_##suffix(int synced) {                            \\
        __shared__ int posted[32];                          \\
        posted[threadIdx.x] = 1;                            \\
        if (synced) __syncwarp(~0u);                        \\
        const int theirs = __shfl_sync(~0u, 1, 0);          \\
        if (posted[threadIdx.x ^ theirs] != 1) abort();     \\
    }
void ENTRY(float32)
void ENTRY(float64)
"""


@pytest.mark.slow
def test_the_emulator_takes_no_shuffle_for_a_barrier(cupy, monkeypatch):
    monkeypatch.setenv("STAND_IN_FLAGS", cupy.FINDING_RACES)
    kernel = cupy.RawKernel(RACY, "trial_float32")
    kernel((2,), (32,), (np.int32(1),))
    with pytest.raises(AssertionError, match="has a race"):
        kernel((2,), (32,), (np.int32(0),))


@pytest.mark.slow
def test_no_kernel_has_a_race(cupy):
    tests = Path(__file__).parents[1] / "kernels/test_sifting.py"
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", tests]
    command += ["-k", "stand-in and not self_check", "-m", "not gpu"]
    flags = {"STAND_IN_FLAGS": cupy.FINDING_RACES}
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
