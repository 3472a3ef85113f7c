"""Which backend a job goes to, from its size and from a trial with a clock that is given."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gpuemd
from gpuemd.engine import backends, selfcheck
from gpuemd.engine.backends import CpuBackend, NumpyBackend, Work, chip, cuda, speed
from gpuemd.engine.backends.base import Sifting
from gpuemd.engine.backends.numpy import NumpyBatch
from gpuemd.engine.methods import decompose

F4, F8 = np.dtype("f4"), np.dtype("f8")


@pytest.mark.parametrize("launch, rate", [(2, 1 / 0.003), (900, 16_384 / (94.9152))])
def test_a_trial_parts_the_cost_of_a_launch_from_that_of_the_samples(monkeypatch, launch, rate):
    clock, seen = [7.0], []

    def peel(self, sifting, coarsen):
        seen.append((self.count, self.n, sifting, coarsen, self.residue.std().round()))
        slow = 2 if len(seen) % 3 == 1 else 1  # the first try also compiles
        clock[0] += slow * sifting.sifts * (launch + 0.003 * self.count * self.n)

    monkeypatch.setattr(NumpyBatch, "peel", peel)
    monkeypatch.setattr(speed, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    found = speed.speed_of.__wrapped__(NumpyBackend, F8)
    assert (found.per_sift, found.rate) == pytest.approx((launch + 0.192, rate), rel=0.005)
    how = Sifting(5, "fixed", (), 0), False, 1
    assert seen == [(1, 64, *how)] * 3 + [(2, 8192, *how)] * 3
    clock[0] = 0
    monkeypatch.setattr(speed, "time", SimpleNamespace(perf_counter=iter(range(99)).__next__))
    assert speed.speed_of.__wrapped__(CpuBackend, F4) == speed.Speed(0.2, 16 * 8192 / 0.02)


@pytest.mark.parametrize(
    "work, loaded, name",
    [
        (Work(1.1e6, 70, F4), True, "cuda"), (Work(1e6, 70, F4), True, "cpu"),
        (Work(1e6, 70, F8), True, "cuda"), (Work(1e6, 70, F4, 3), True, "cuda"),
        (Work(6e5, 700, F4), True, "cuda"), (Work(4e5, 700, F4), True, "cpu"),
        (Work(2.8e7, 70, F4), False, "cpu"), (Work(2.9e7, 70, F4), False, "cuda"),
        (Work(9, 1, F4, 1, True), False, "cuda"),
    ],
)  # fmt: skip
def test_auto_asks_only_where_the_answer_is_worth_the_wait(monkeypatch, work, loaded, name):
    def speed_of(kind, dtype):
        assert dtype == work.dtype
        return speed.Speed(0, 1e6) if kind is CpuBackend else speed.Speed(0.1, 2e7)

    monkeypatch.setattr(backends, "sys", SimpleNamespace(modules=["cupy"] * loaded))
    monkeypatch.setattr(backends, "CudaBackend", lambda: SimpleNamespace(name="cuda"))
    monkeypatch.setattr(backends, "speed_of", speed_of)
    monkeypatch.setattr(backends, "usable_cores", lambda: 4)
    monkeypatch.setattr(backends, "is_compiled", lambda name: True)
    for works, expected in ((True, name), (False, "cpu")):
        monkeypatch.setattr(backends, "gpu_works", works.__bool__)
        assert backends.get_backend("auto", work).name == expected


@pytest.mark.parametrize(
    "job, work",
    [
        (
            lambda x: gpuemd.ceemd(x, 7, modes=6, threads=99),
            Work(42 * (4000 + 501 + 251) / 6, 60, F4, 42),
        ),
        (
            lambda x: gpuemd.eemd(x, 20_480, modes=5, threads=1),
            Work(3 * 21_120 * 4501 / 5, 50, F4, 1, False, 3 * 640 * 1000),
        ),
        (lambda x: gpuemd.emd(x, stop="sd", threads=2), Work(3000, 200, F8, 2)),
        (lambda x: gpuemd.eemd(x + 1j, 5, modes=2), Work(3 * 5 * 16 * 1000, 20, F8, 240)),
        (lambda x: gpuemd.emd(np.zeros(2**19), 3, 1, threads=9), Work(2**19, 3, F8, 9)),
    ],
)
def test_a_jobs_size_counts_each_copy_on_its_grids(monkeypatch, job, work):
    def run_on(name, work, job):
        raise LookupError(work)

    monkeypatch.setattr(decompose, "run_on", run_on)
    with pytest.raises(LookupError) as asked:
        job(np.zeros((3, 1000)))
    assert asked.value.args == (work,)


@pytest.mark.parametrize("name", ["auto", "cpu"])
def test_one_short_signal_needs_no_batch(monkeypatch, name):
    monkeypatch.setattr(decompose, "run_on", None)
    x = np.random.default_rng(0).standard_normal(2048)
    assert gpuemd.emd(x, 128, 16, backend=name, threads=1).backend == "cpu"
    assert 7 < len(gpuemd.emd(x, backend=name).imfs) < 13
    with pytest.raises(ValueError, match="threads"):
        gpuemd.emd(x, backend=name, threads=0)
    with pytest.raises(TypeError):  # longer work must hear Ctrl-C
        gpuemd.emd(x, 129, 16, backend=name)


@pytest.mark.parametrize("platform, library", [("win32", "nvcuda.dll"), ("linux", "libcuda.so.1")])
def test_without_a_driver_cupy_is_not_loaded(monkeypatch, platform, library):
    def load(name):
        if name not in present:
            raise OSError

    monkeypatch.setattr(cuda, "sys", SimpleNamespace(platform=platform, modules=[]))
    monkeypatch.setattr(cuda, "ctypes", SimpleNamespace(CDLL=load))
    runtime = SimpleNamespace(getDeviceCount=lambda: 3)
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(cuda=SimpleNamespace(runtime=runtime)))
    for present in ([], [library]):
        assert (cuda.has_driver(), cuda.count_gpus()) == (bool(present), 3 * len(present))
    del runtime.getDeviceCount
    assert cuda.count_gpus() == 0
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(backends.BackendUnavailable, match="CuPy, which is not installed"):
        cuda.CudaBackend()


@pytest.mark.parametrize("free, slots", [(1e8, 298), (1e12, 10_950), (4.1e5, 2)])
def test_a_gpus_batch_takes_six_tenths_of_its_free_memory_and_can_halve(cupy, free, slots):
    cupy.device.dry, cupy.device.total = True, free
    backend = cuda.CudaBackend()
    assert not backend.halve()
    first, spare = backend.capacity(12_000, F4, 10**6), min(1e9, 0.15 * free)
    assert (first, backend.spare_bytes) == (slots, spare) and backend.halve() == (slots > 2)
    if slots > 2:
        assert (backend.capacity(12_000, F4, 10**6), backend.spare_bytes) == (
            first // 4 * 2,
            spare / 4,
        )


def test_a_block_has_a_warp_for_two_tiles_and_room_for_four_workers():
    row = 64 + 384 + 768 + 1536 + 48_256  # its parts in block.h, each in whole lines of 64 bytes
    least = row + 4 * 6656
    limits = least - 1, least, 10**6
    assert [chip.block_for(12_000, 4, "sd", limit) for limit in limits] == [
        None, chip.Block(16, least), chip.Block(16, row + 2 * 38_976 + 16 * 6656)
    ]  # fmt: skip
    plain, rilling = (chip.block_for(1025, 8, stop, 10**6) for stop in ("sd", "rilling"))
    assert (plain.warps, rilling.bytes - plain.bytes) == (3, 3 * (20_480 - 13_312))


def test_the_self_check_gives_the_worst_modes_difference_from_the_reference(monkeypatch):
    asked = []

    def run(x, settings=None, backend=None, **options):
        asked.append((x.shape, x.std().round(9), backend, options))
        imfs = np.zeros((2, 3 if backend == "numpy" or settings else 2, 4))
        imfs[1, 1, 0] = 0.002 * (backend != "numpy")
        return SimpleNamespace(imfs=imfs)

    for name in ("decompose", "mask_sift", "memd"):
        monkeypatch.setattr(selfcheck, name, run)
    rows = selfcheck.compare_with_reference("new")
    assert rows == [
        *((name, 0.001, not name.startswith("emd")) for name in selfcheck.CASES),
        *[("run", np.inf, False)] * 2,
    ]
    assert [a[:3] for a in asked] == [((2, 1001), 1, name) for name in ("new", "numpy")] * 12
    assert asked[-1][3] == {"modes": 2, "sifts": 3}
