"""What can be shown of the cuda backend without a GPU."""

import ctypes
import inspect
import io
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import gpuemd
from benchmarks import engine
from benchmarks.traffic import bytes_moved
from gpuemd.engine import backends
from gpuemd.engine.backends import Work, chip, cuda, cuda_build, gpu_works
from gpuemd.engine.backends.base import Sifting
from gpuemd.engine.backends.speed import Speed
from tests.engine import cupy_stand_in

X = np.random.default_rng(0).standard_normal(600)
# The kB of shared memory that a block may ask for, from NVIDIA's programming guide.
SHARED_KB = {"75": 64, "80": 163, "86": 99, "89": 99, "90": 227, "100": 227, "120": 99}


def slots_of(cupy):
    return [launch.blocks for launch in cupy.device.launches if launch.name.startswith("peel")]


@pytest.mark.slow
@pytest.mark.parametrize("arch", SHARED_KB)
def test_nvrtc_compiles_every_kernel_without_spills(arch, monkeypatch):
    compiler = pytest.importorskip("cupy.cuda.compiler")
    # CuPy caches this look-up for each device, which needs a driver. The look-up itself does not.
    flags = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", flags)
    log, source = io.StringIO(), cuda_build.kernel_source()
    # RawKernel adds -ftz=true to our options, and then calls this.
    options = (*cuda_build.OPTIONS, "-ftz=true", "--ptxas-options=-v", "--no-cache")
    binary, _ = compiler._compile_using_nvrtc_no_warning(source, options, arch, log_stream=log)
    pattern = (
        r"for 'sm_(\d+)'\n.*for (\w+)\n.*frame, (.*)\n.*Used (\d+) reg.*?(?:(\d+) bytes smem|\n)"
    )
    report = re.findall(pattern, log.getvalue())
    assert binary.startswith(b"\x7fELF")
    assert sorted(cupy_stand_in.entry_points(source)) == sorted(row[1] for row in report)
    for built_for, name, spills, registers, shared in report:
        assert (built_for, spills) == (arch, "0 bytes spill stores, 0 bytes spill loads"), name
        if name.startswith("peel"):  # its shared memory is all asked for at the launch
            warps = chip.MOST_WARPS[int(name[-2:]) // 8]
            assert not shared and 32 * warps * int(registers) <= 65_536
        else:  # at least two blocks fit the least of multiprocessors
            assert int(shared or 0) <= 2**16 // 2


def test_python_knows_the_sizes_that_the_headers_use(tmp_path):
    sizes = [
        f"Tile<Warp<{t}>>::bytes_without_gap, int(sizeof(Tile<Warp<{t}>>))"
        for t in ("float", "double")
    ]
    sizes += ["least_workers", "room_before + room_after + end_knots", "int(sizeof(Progress))"]
    checks = [*chip.WORKER_BYTES[4], *chip.WORKER_BYTES[8], chip.LEAST_WORKERS, chip.KNOTS_ROOM, 24]
    text = cupy_stand_in.whole_source("")
    text += cuda_build.kernel_source().partition("#ifdef ONLY")[0]
    text += f"constexpr int sizes[] = {{{', '.join(sizes)}}};"
    text += "".join(f"static_assert(sizes[{k}] == {size});" for k, size in enumerate(checks))
    subprocess.run(
        ["c++", "-std=c++17", "-fsyntax-only", "-xc++", "-"], input=text, text=True, check=True
    )


@pytest.mark.parametrize("kb", sorted(set(SHARED_KB.values())))
@pytest.mark.parametrize("exact", [False, True])
def test_a_block_keeps_within_the_device_and_longer_rows_take_the_stages(cupy, kb, exact):
    cupy.device.dry, cupy.device.shared, ways = True, 1024 * kb, []
    for n in (500, 2000, 12_000, 60_000):
        cupy.device.log.clear()
        gpuemd.eemd(np.sin(np.arange(n)), 4, modes=1, exact=exact, backend="cuda")
        assert max(launch.shared for launch in cupy.device.launches) <= 1024 * kb
        ways.append(bool(slots_of(cupy)))
    assert ways[0] and not ways[-1] and ways == sorted(ways, reverse=True)
    assert ways[2] == (kb >= (163 if exact else 99))


@pytest.mark.parametrize("kb, on_chip", [(163, True), (80, False)])
def test_the_knots_of_12000_samples_stay_on_an_a100_and_else_go_to_global_memory(cupy, kb, on_chip):
    cupy.device.shared, sifting, modes = 1024 * kb, Sifting(10, "fixed", (), 1e-9), []
    for name in ("cpu", "cuda"):
        batch = backends.get_backend(name).batch(12_000, np.dtype("f4"), 1, np.zeros(1, np.int32))
        batch.draw(0, np.arange(1), np.zeros(1))
        batch.peel(sifting, True)
        modes.append(batch.mode[0, :12_000])
    assert slots_of(cupy) == [1] and np.isnan(batch.arrays[0][2:].get()).all() == on_chip
    assert np.median(np.abs(modes[0] - modes[1].get())) < 1e-5


def test_the_benchmarks_job_takes_few_launches_no_wait_and_little_traffic(cupy):
    cupy.device.dry, cupy.device.total = True, 40 * 10**9
    gpuemd.eemd(np.sin(np.arange(12_000) / 60), 10_000, 1.6, 10, 10, backend="cuda")
    names = [entry.name for entry in cupy.device.log]
    assert slots_of(cupy) == [10_000] * 10
    assert len(names) <= 60 and names.index("wait") == len(names) - 1  # with CuPy's own
    moved = bytes_moved((e.name, e.blocks, e.scalars) for e in cupy.device.launches)
    assert moved < 20e9 and moved == pytest.approx(10_000 * engine.MEMBER_BYTES, rel=0.03)
    first_level = [e.blocks for e in cupy.device.launches if e.name == "add_float32"]
    assert min(first_level) >= 2000


@pytest.mark.slow
def test_the_gpu_benchmark_checks_and_then_times(cupy, monkeypatch, capsys):
    monkeypatch.setattr(engine, "GPU_MEMBERS", 1)
    monkeypatch.setattr(engine, "belt", lambda: X)
    engine.gpu()
    printed = capsys.readouterr().out
    assert printed.count(": ok") >= 12 and printed.count("members a second") == 3


def test_a_stop_rule_runs_on_the_device(cupy):
    d = gpuemd.emd(X, modes=1, stop="s_number", backend="cuda")
    assert d.sifts[0] > 4 and len(cupy.device.launches) == 1


BARRIER_TRIAL = """
import ctypes, sys
from tests.engine import cupy_stand_in
sys.modules["cupy"] = cupy_stand_in
import numpy as np, gpuemd
from gpuemd.engine.backends import cuda_build
library = cupy_stand_in.build(cuda_build.kernel_source())
ctypes.c_int.in_dll(library, "line_without_barrier").value = int(sys.argv[1])
x = np.random.default_rng(0).standard_normal((2, 2500))
for options in ({"modes": 5}, {"modes": 1, "stop": "sd", "threshold": 0.01}):
    ours, reference = (gpuemd.eemd(x, 2, backend=b, **options).imfs for b in ("cuda", "numpy"))
    assert np.abs(ours - reference).max() < 1e-3
"""


@pytest.mark.slow
def test_the_emulator_notices_each_barrier_that_is_taken_out(cupy):
    cupy.build(cuda_build.kernel_source())
    lines = cupy.whole_source(cuda_build.kernel_source()).splitlines()
    barriers = [k for k, line in enumerate(lines, 1) if line.strip() == "__syncthreads();"]

    def passes(line):
        command, root = [sys.executable, "-c", BARRIER_TRIAL, str(line)], Path(__file__).parents[3]
        try:
            return not subprocess.run(
                command, cwd=root, capture_output=True, timeout=patience
            ).returncode
        except subprocess.TimeoutExpired:
            return False

    patience, start = 300, time.monotonic()
    assert passes(0) and len(barriers) == 9
    patience = 2 * (time.monotonic() - start)  # without a barrier, a run may never end
    assert [line for line in barriers if passes(line)] == []


@pytest.mark.parametrize("shared", [0, cupy_stand_in.A100_SHARED])
def test_a_flat_stretch_costs_no_more_than_its_length(cupy, shared):
    cupy.device.shared, costs = shared, []
    meetings = ctypes.c_longlong.in_dll(cupy.build(cuda_build.kernel_source()), "warp_meetings")
    for flat in (2500, 10_000):
        x, before = np.r_[X[:50], np.full(flat, 5.0), X[:50]], meetings.value
        reads = gpuemd.emd(x, 1, 1, backend="cuda").imfs
        costs.append(meetings.value - before)
        np.testing.assert_allclose(reads, gpuemd.emd(x, 1, 1, backend="numpy").imfs, atol=1e-6)
    # A plateau is followed a strip to a ballot, so the meetings count each time that it is read.
    assert 10_000 / 32 < costs[1] < 4.2 * costs[0]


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
    gpuemd.eemd(Tensor(cupy.asarray(X[:, None])), 4, axis=0)
    cuda.CudaBackend().halve()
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
    assert {"max_dynamic_shared_size_bytes"} <= set(dir(real.RawKernel))
    assert all(hasattr(real, name) for name in dir(cupy) if hasattr(np, name) and name[0] != "_")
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
    monkeypatch.setattr(backends, "is_compiled", lambda name: True)
    speeds = {("cpu", 4): 1e9, ("cpu", 8): 5e8, ("cuda", 4): 2e10, ("cuda", 8): 1e9}
    monkeypatch.setattr(backends, "speed_of", lambda k, t: Speed(1e-3, speeds[k.name, t.itemsize]))

    def chosen(cores, samples=1e8, kind="f4", **more):
        monkeypatch.setattr(backends, "usable_cores", lambda: cores)
        return backends.get_backend("auto", Work(samples, 100, np.dtype(kind), **more)).name

    assert (chosen(16), chosen(32), chosen(32, threads=4)) == ("cuda", "cpu", "cuda")
    assert (chosen(4), chosen(4, kind="f8")) == ("cuda", "cpu")
    assert (chosen(8, checked=2e7), chosen(8, checked=1e6)) == ("cpu", "cuda")
    assert chosen(2, samples=1e6) == "cpu"  # launches would take longer
    speeds.clear()
    assert gpuemd.emd([X, X]).backend == "cpu"  # too small to be worth a trial


def test_auto_does_not_load_cupy_for_what_the_cores_finish_sooner(monkeypatch):
    asked = []
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(backends, "usable_cores", lambda: 16)
    monkeypatch.setattr(backends, "gpu_works", lambda: asked.append(True))
    backends.get_backend("auto", Work(2e7, 100))
    assert not asked
    backends.get_backend("auto", Work(3e7, 100, threads=1))
    assert asked


@pytest.mark.parametrize("members, n", [(100, 120_000), (1, 1_200_000)])
def test_long_rows_fill_the_device_too(cupy, members, n):
    cupy.device.dry = True
    gpuemd.eemd(np.sin(np.arange(n)), members, modes=1, backend="cuda")
    tiled = ("draw", "mix", "count", "list", "subtract", "finish", "add")
    assert min(e.blocks for e in cupy.device.launches if e.name.startswith(tiled)) >= 2000


@pytest.mark.parametrize("method", [gpuemd.ceemdan, gpuemd.iceemdan])
def test_stages_stay_on_the_device(cupy, method):
    d = method(X, 4, modes=5, backend="cuda")
    assert cupy.device.downloaded < d.imfs.nbytes + d.residue.nbytes + 100
    assert cupy.device.uploaded < 1.2 * X.nbytes


@pytest.mark.parametrize("pairs, signals", [(40, 1), (21, 3)])
def test_sums_in_two_levels_are_the_sums(cupy, pairs, signals):
    x = X[:120].reshape(signals, -1)
    ours, reference = (
        gpuemd.ceemd(x, pairs, sifts=1, modes=1, backend=b) for b in ("cuda", "numpy")
    )
    assert [e.name for e in cupy.device.launches].count("add_float64") == 6
    np.testing.assert_allclose(ours.imfs, reference.imfs, atol=1e-6)
    np.testing.assert_allclose(ours.stderr, reference.stderr, atol=1e-6)


class Tensor:
    """As PyTorch's is on a GPU: it has DLPack, and refuses NumPy."""

    __module__ = "tensors"

    def __init__(self, array, gradient=True):
        self.array, self.gradient = array, gradient

    def __array__(self, *args, **kwargs):
        raise TypeError("can't convert cuda:0 device type tensor to numpy.")

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self):
        assert not self.gradient, "Can't export tensors that require gradient"
        return self.array

    def detach(self):
        return Tensor(self.array, False)

    shape = property(lambda self: self.array.shape)


@pytest.fixture(autouse=True)
def tensors(monkeypatch):
    library = type(sys)("tensors")
    library.from_dlpack = lambda array: Tensor(array, False)
    monkeypatch.setitem(sys.modules, "tensors", library)


@pytest.mark.parametrize("wrap", [lambda array: array, Tensor], ids=["cupy", "tensor"])
@pytest.mark.parametrize("method", ["emd", "eemd", "ceemd", "iceemdan", "memd"])
def test_an_array_on_a_gpu_stays_on_that_gpu(cupy, wrap, method):
    x, run = 3 * X.reshape(2, -1) + 7, getattr(gpuemd, method)
    with cupy.Device(1):
        given = wrap(cupy.asarray(x))
    cupy.device.uploaded, modes = 0, 5 if "eemd" in method else 2
    d = run(given, 2, modes=modes)
    assert cupy.device.downloaded < 0.2 * x.nbytes and cupy.device.uploaded < 0.5 * x.nbytes
    assert d.backend == "cuda" and cupy.device.contexts - {0} == {1}
    assert {launch.device for launch in cupy.device.launches} == {1}
    for array in (d.imfs, d.residue, *[d.stderr] * (d.stderr is not None)):
        assert type(array) is type(given) and array.__dlpack_device__() == (2, 1)
    np.testing.assert_allclose(np.asarray(d), run(x, 2, modes=modes, backend="numpy"), atol=1e-3)


def test_what_goes_through_the_host_comes_back_to_its_own_gpu(cupy):
    with cupy.Device(1):
        given = Tensor(cupy.asarray(X))
    d = gpuemd.eemd(given, 2, modes=2)
    for array in (
        gpuemd.extend(d, 2).imfs,
        gpuemd.instantaneous(d)[0],
        gpuemd.emd(given, backend="cpu").imfs,
        gpuemd.mask_sift(given, modes=1).imfs,
        gpuemd.rolling(given, 598, modes=1).imfs,
    ):
        assert type(array) is Tensor and array.__dlpack_device__() == (2, 1)
    np.testing.assert_array_equal(d.to_xarray().imfs, d.imfs.array.get())


def test_small_ensembles_of_many_signals_share_a_launch(cupy):
    cupy.device.dry = True
    gpuemd.eemd(np.tile(X, (64, 1)), members=5, sifts=1, modes=1, backend="cuda")
    assert slots_of(cupy) == [320]


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.iceemdan])
def test_the_batch_halves_when_memory_runs_out(cupy, method):
    expected = method(X, 32, modes=2, backend="cuda").imfs
    cupy.device.log.clear()
    cupy.device.total, cupy.device.hidden = 1_000_000, 750_000
    np.testing.assert_allclose(method(X, 32, modes=2, backend="cuda").imfs, expected, atol=1e-6)
    assert max(slots_of(cupy)) <= 16
    cupy.device.hidden = 975_000
    with pytest.raises(MemoryError, match=r"smallest batch.*backend='cpu'"):
        method(X, 32, backend="cuda")


def test_a_pools_limit_sizes_the_batch(cupy):
    cupy.device.dry, cupy.device.limit = True, 500_000
    gpuemd.eemd(X, 200, modes=1, backend="cuda")
    assert sum(slots_of(cupy)) == 200 and 15 < max(slots_of(cupy)) < 500_000 / (16 * len(X))
    cupy.device.limit = 20_000
    with pytest.raises(MemoryError, match=r"needs 28.3 kB, and 20.0 kB is free"):
        gpuemd.eemd(X, 200, backend="cuda")


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.iceemdan, gpuemd.memd])
@pytest.mark.parametrize("short", ["limit", "total", "hidden"])
def test_auto_goes_on_with_the_cpu_when_the_gpu_is_short_of_memory(
    cupy, monkeypatch, method, short
):
    monkeypatch.setattr(backends, "WORTH_A_TRIAL", 0)
    monkeypatch.setattr(backends, "COMPILING", 0)
    monkeypatch.setattr(backends, "speed_of", lambda k, _: Speed(0, 1e12 if k.on_device else 1))
    setattr(cupy.device, short, cupy.device.total - 8000 if short == "hidden" else 8000)
    with pytest.warns(RuntimeWarning, match="ran out of memory.*Running on cpu"):
        d = method([X, -X], 4, modes=2)
    np.testing.assert_array_equal(d.imfs, method([X, -X], 4, modes=2, backend="cpu").imfs)


def test_a_workers_threads_take_turns_on_its_gpu(cupy):
    cupy.device.dry, cupy.device.total = True, 4_000_000
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda _: gpuemd.eemd(X, 1000, backend="cuda"), range(16)))
    # Each had the whole device, so none made do with a smaller batch.
    assert min(slots_of(cupy)) > 150


def test_a_clusters_parent_makes_no_context(cupy, monkeypatch):
    from gpuemd.cohort.cluster import visible_gpus

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert visible_gpus() == ["0", "1"] and not cupy.device.contexts


def test_a_huge_ensemble_of_a_short_signal_is_shared_among_gpus(tmp_path):
    from gpuemd.cardio.settings import Compute
    from gpuemd.cohort.jobs import EnsembleJob
    from gpuemd.engine.settings import EmdSettings

    np.savetxt(path := tmp_path / "a.csv", np.sin(np.arange(12_000)), header="x", comments="")
    job = EnsembleJob(EmdSettings("eemd", 10**6, 0.2), "x")
    plan = job.prepare(gpuemd.read(path, fs=100), Compute("cuda", 1))
    assert plan["parts"] >= 16 and plan["size"] * 12_000 >= cuda.MOST_SAMPLES
