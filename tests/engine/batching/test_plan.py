"""Grids, precision and the split into batches, against the rules that docs/engine.md states."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuemd
from gpuemd.engine.backends import CpuBackend, NumpyBackend
from gpuemd.engine.batching import by_member, runner
from gpuemd.engine.batching.plan import make_plan, noise_period
from gpuemd.engine.batching.turns import Turns
from gpuemd.engine.settings import EmdSettings


def plan(n=12_000, method="eemd", **options):
    return make_plan.__wrapped__(EmdSettings(method, **{"noise": 0.2} | options), n)


def test_from_mode_5_each_grid_is_half_the_last_down_to_128_samples():
    coarse = plan(16_257)
    assert coarse.lengths == (*[16_257] * 4, 8129, 4065, 2033, 1017, 509, 255, 128, 128, 128)
    assert [k for k in range(coarse.modes) if coarse.coarsens(k)] == [*range(3, 10)]
    assert plan(253).lengths == (253,) * 7 and plan(noise=0.001).lengths[4] == 6001
    for full in (plan(exact=True), plan(noise=0.0009)):
        assert full.exact and set(full.lengths) == {12_000}
    assert not plan(sifts=4).exact and not plan(200).exact


@pytest.mark.parametrize(
    "options, single",
    [
        ({"sifts": 4}, False), ({"sifts": 5}, True), ({"sifts": 100}, True),
        ({"sifts": 101}, False), ({"n": 62_500, "noise": 0.025}, True),
        ({"n": 62_501, "noise": 0.025}, False), ({"n": 2**24, "noise": 1}, True),
        ({"n": 2**24 + 1, "noise": 1}, False), ({"n": 50, "noise": 0.001}, True),
        ({"n": 50, "noise": 0.0009}, False), ({"stop": "sd", "threshold": 5}, False),
        ({"stop": "s_number", "n": 16_384}, True), ({"stop": "s_number", "n": 16_385}, False),
        ({"stop": "s_number", "threshold": 3}, False), ({"exact": True}, False),
    ],
)  # fmt: skip
def test_float32_is_kept_to_where_it_is_safe(options, single):
    assert plan(**options).dtype == (np.float32 if single else np.float64)


def test_the_number_of_modes_and_what_counts_as_flat():
    methods = ("eemd", "ceemd", "ceemdan")
    assert [plan(1000, method).modes for method in methods] == [8, 8, 27]
    assert (plan(4).modes, plan(modes=3).modes) == (1, 3)
    assert [plan(n).sifting.tie for n in (500, 10**6)] == pytest.approx([1e-9, 1e-11], 1e-9, 0)
    levels = [plan(500, stop="s_number", exact=e).sifting.threshold for e in (False, True)]
    assert levels == [(4, 1e-5), (4, 1e-9)]


@pytest.mark.parametrize("envelope", ["cubic", "pchip"])
@pytest.mark.parametrize("sifts", [3, 10, 40])
def test_a_planned_period_is_a_little_under_that_of_sifted_noise(envelope, sifts):
    noise = np.random.default_rng(0).standard_normal(40_000)
    modes = gpuemd.emd(noise, sifts, 4, envelope=envelope).imfs
    found = 2 / np.diff(modes > 0).mean(axis=1)
    shares = [noise_period(k, sifts, envelope) for k in range(4)] / found
    assert shares.min() > 0.8 and shares.max() < 1.1


@pytest.mark.parametrize(
    "members, checks",
    [
        (range(10_000), range(0)), (range(10_001), range(20)), (range(10_000, 10_241), range(21)),
        (range(10_001, 10_240), range(0)), (range(10_240, 11_300), range(20, 23)),
    ],
)  # fmt: skip
def test_above_10000_members_each_512_have_a_check(members, checks):
    assert by_member.checks_of(members) == checks


def test_rounds_cover_the_members_and_ctrl_c_loses_about_a_sixteenth():
    rounds = list(by_member.rounds(range(7, 5007), 70))
    assert [k for part in rounds for k in part] == [*range(7, 5007)]
    for part in rounds[:-1]:
        assert 0 <= max(70, (part.start - 7) // 16) - len(part) < 32 and not len(part) % 32
    assert [len(list(by_member.rounds(range(n), 64))) for n in (96, 97)] == [1, 2]


@pytest.mark.parametrize("slots, most", [(1, 1), (7, 4), (30, 8), (33, 16), (64, 16)])
def test_slots_are_shared_evenly_and_no_pair_is_split(slots, most):
    spans = list(runner._even_spans(slots, most))
    sizes = [*map(len, spans)]
    assert [k for span in spans for k in span] == [*range(slots)]
    assert len(spans) == np.ceil(slots / most) and max(sizes) <= most and np.ptp(sizes) <= 3
    assert not any(span.start % 2 for span in spans)


@pytest.mark.parametrize(
    "n, slots, cpu, numpy",
    [
        (12_000, 1, 1, 1), (12_000, 16, 16, 8), (12_000, 17, 10, 8), (12_000, 40, 10, 8),
        (12_000, 3200, 16, 8), (244, 3200, 96, 408), (40_000, 600, 6, 2), (10**6, 600, 2, 2),
    ],
)  # fmt: skip
def test_a_batch_has_whole_pairs_and_a_bounded_size(n, slots, cpu, numpy):
    kind = np.dtype(np.float32)
    assert [b().capacity(n, kind, slots) for b in (CpuBackend, NumpyBackend)] == [cpu, numpy]


@pytest.mark.parametrize(
    "n, slots, asked, free, threads",
    [
        (12_000, 400, None, 1e12, 6), (12_000, 400, 3, 1e12, 3), (12_000, 400, 9, 1e12, 6),
        (12_000, 32, None, 1e12, 2), (20, 400, None, 1e12, 1), (10**6, 400, None, 1.5e8, 3),
        (10**6, 400, None, 4e7, 1),
    ],
)  # fmt: skip
def test_threads_keep_within_the_cores_the_work_and_the_memory(
    monkeypatch, n, slots, asked, free, threads
):
    monkeypatch.setattr(runner, "usable_cores", lambda: 6)
    monkeypatch.setattr(runner, "usable_memory", lambda: free)
    assert runner.Runner(CpuBackend(), plan(n), slots, asked).threads == threads


@pytest.mark.parametrize(
    "n, slots, threads, joins, tasks",
    [(1000, 80, 1, True, 4), (1000, 80, 2, True, 4), (12_000, 4096, 2, True, 128),
     (12_000, 2**15, 3, True, 256), (10**5, 64, 2, True, 8), (10**6, 16, 1, False, 4),
     (10**6, 16, 2, False, 4)],
)  # fmt: skip
def test_results_come_in_order_and_long_tasks_leave_this_thread_free(
    monkeypatch, n, slots, threads, joins, tasks
):
    monkeypatch.setattr(runner, "usable_cores", lambda: 6)
    done, run = [], runner.Runner(CpuBackend(), plan(n), slots, threads)
    all_there, seen = threading.Barrier(threads, timeout=60), set()

    def task(batch, span):
        if threading.current_thread() not in seen:
            seen.add(threading.current_thread())
            all_there.wait()
        return span, batch

    run.map(task, done.append)
    spans, batches = zip(*done, strict=True)
    assert [k for span in spans for k in span] == [*range(slots)] and len(spans) == tasks
    assert len(seen) == len(set(batches)) == threads
    assert (threading.current_thread() in seen) == joins


@pytest.mark.parametrize("n", [12_000, 10**6])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", ["task", "collect"])
def test_the_first_error_ends_every_thread_and_is_the_one_raised(monkeypatch, n, error, failing):
    monkeypatch.setattr(runner, "usable_cores", lambda: 6)
    run, begun, running = runner.Runner(CpuBackend(), plan(n), 4096, 3), [], set()

    def step(name, span):
        if name == failing and 700 in span:
            raise error("first")

    def task(batch, span):
        begun.append(span)
        running.add(span)
        try:
            time.sleep(0.001)
            batch.check_cancelled()
            step("task", span)
        finally:
            running.remove(span)
        return span

    with pytest.raises(error, match="first"):
        run.map(task, lambda span: step("collect", span))
    assert not running and sum(span.start > 700 for span in begun) <= run.ahead


def test_results_do_not_pile_up_behind_a_slow_task():
    begun, done, go_on = [], [], threading.Event()

    def task(number):
        begun.append(number)
        assert number or go_on.wait(60)
        return number

    turns = Turns(range(50), task, done.append, 5)
    with ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            pool.submit(turns.work)
        while len(begun) < 5:
            time.sleep(0.001)
        time.sleep(0.02)
        early = sorted(begun), list(done)
        go_on.set()
    assert early == ([0, 1, 2, 3, 4], []) and done == [*range(50)]


@pytest.mark.parametrize("sifts, envelope", [(3, "cubic"), (50, "cubic"), (10, "pchip")])
def test_each_grid_is_the_coarsest_that_keeps_20_samples_a_period(sifts, envelope):
    lengths = plan(2**16 + 1, sifts=sifts, envelope=envelope, modes=8).lengths
    for mode, length in enumerate(lengths):
        period = noise_period(mode, sifts, envelope) * (length - 1) / 2**16
        assert (period >= 20 or length == lengths[0]) and (
            period < 40 or length < lengths[mode - 1]
        )
