"""Feeds batches to a backend: threads, memory, and Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar, cast

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.turns import Turns
from gpuemd.engine.machine import ALWAYS_FITS, require_memory, usable_cores, usable_memory

T = TypeVar("T")
TASK_SLOTS = 8
AHEAD = 4  # tasks for each thread, where their results are small
# Both in samples times sifts.
IN_PLACE = 1e5  # a smaller run is over before a thread has started
BRIEF = 3e7  # a smaller task is over within half a second

_kept = threading.local()


class Runner:
    """Runs a task over slots 0 to `slots`, where a slot is one noisy copy of one signal.

    Results come back in order, and the split does not depend on the number of threads, so the
    sums are the same to the last bit on any number of them.
    """

    def __init__(
        self, backend: Backend, plan: Plan, slots: int, threads: int | None, larger: int = 1
    ) -> None:
        """A main-memory batch is `larger` times the usual, for tasks that do little to each."""
        self.backend = backend
        self.plan = plan
        self.slots = slots
        n = plan.lengths[0]
        self.capacity = backend.capacity(n, plan.dtype, slots)
        if not backend.on_device:
            self.capacity = min(slots, larger * self.capacity)
        batches = -(-slots // self.capacity)
        # Long runs take several batches a task, so that many cores do not queue on the GIL.
        # A task also has sums of its own, which for long signals are worth filling with a few.
        self.batches_per_task = min(
            8, max(1, batches // 128, min(batches // 4, TASK_SLOTS // self.capacity))
        )
        available = 1 if slots * n * plan.sifting.sifts < IN_PLACE else usable_cores()
        self.cores = min(threads or available, available)
        self.threads = 1 if backend.serial else min(self.cores, batches)
        size = backend.host_bytes(n, plan.dtype, self.capacity)
        require_memory(size, "Sifting a signal this long")
        if size * self.threads > ALWAYS_FITS:
            self.threads = max(1, min(self.threads, int(0.6 * usable_memory() // size)))
        # Results are collected in order, so a thread that is early needs more tasks to take.
        self.ahead = self.threads * (AHEAD if size * self.threads * AHEAD < ALWAYS_FITS else 1)
        self.cancelled = np.zeros(1, np.int32)
        self._idle: list[Batch] = []
        self._pool: tuple[Executor, int] | None = None
        self._lock = threading.Lock()

    def map(
        self, task: Callable[[Batch, range], T], collect: Callable[[T], None], slots: int = 0
    ) -> None:
        """Call `task` on ranges of all slots, or of so many, and `collect` on each in order."""
        size = self.capacity * self.batches_per_task
        tasks = _even_spans(slots or self.slots, size)
        run = partial(self._run, task)
        # This thread is awake already, so it works too. But it cannot hear Ctrl-C within a task.
        joins = size * self.plan.lengths[0] * self.plan.sifting.sifts < BRIEF
        if self.slots == 1 and self.cores > 1 and not self.backend.serial:
            self._pool = _pool(self.cores), self.cores
        if self.backend.serial or (joins and self.threads == 1):
            for span in tasks:
                collect(run(span))
        else:
            self._share_out(Turns(tasks, run, collect, self.ahead), joins)

    def _share_out(self, turns: Turns[range, T], joins: bool) -> None:
        def stop(error: BaseException) -> None:
            turns.stop(error)
            self.cancelled[0] = 1

        def work() -> None:
            try:
                turns.work()
            except BaseException as error:  # it is raised below, in the caller's thread
                stop(error)

        pool = _pool(self.threads if self.slots > 1 else self.cores)
        others: list[Future[None]] = []
        try:
            others.extend(pool.submit(work) for _ in range(self.threads - joins))
            if joins:
                turns.work()
                others = [other for other in others if not other.cancel()]
            wait(others)
        except BaseException as error:
            stop(error)
            wait([other for other in others if not other.cancel()])
            if isinstance(error, KeyboardInterrupt):
                raise
        if turns.error is not None:
            raise turns.error

    def _run(self, task: Callable[[Batch, range], T], span: range) -> T:
        with self._lock:
            batch = self._idle.pop() if self._idle else None
        if batch is None:
            n = self.plan.lengths[0]
            dtype = self.plan.dtype
            batch = self.backend.batch(n, dtype, self.capacity, self.cancelled)
        batch.pool = self._pool
        result = task(batch, span)
        with self._lock:
            self._idle.append(batch)
        return result


def _pool(size: int) -> Executor:
    """Threads take a while to start, so each calling thread keeps its last ones."""
    key = size, os.getpid()  # a forked child has none of its parent's threads
    if getattr(_kept, "key", None) != key:
        _kept.key = key
        _kept.pool = ThreadPoolExecutor(size, "gpuemd")
    return cast(Executor, _kept.pool)


def spans(whole: range, size: int) -> Iterator[range]:
    """`whole`, cut into ranges of at most `size`."""
    return (whole[start : start + size] for start in range(0, len(whole), size))


def _even_spans(slots: int, most: int) -> Iterator[range]:
    """As few ranges as hold the slots, of nearly one size. None splits a pair."""
    count = -(-slots // most)
    pairs = -(-slots // 2)
    for k in range(count):
        yield range(2 * (k * pairs // count), min(slots, 2 * ((k + 1) * pairs // count)))


def slot_layout(span: range, per_signal: int) -> tuple[slice, np.ndarray, np.ndarray]:
    """The signals that `span` touches; and each slot's signal among those, and its copy number."""
    signal, copy = np.divmod(np.arange(span.start, span.stop), per_signal)
    return slice(int(signal[0]), int(signal[-1]) + 1), signal - signal[0], copy
