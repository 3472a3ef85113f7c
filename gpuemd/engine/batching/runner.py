"""Feeds batches to a backend: threads, memory, and Ctrl-C."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.machine import ALWAYS_FITS, require_memory, usable_cores, usable_memory

T = TypeVar("T")
TASK_SLOTS = 8
IN_PLACE = 1e6  # samples times sifts; less is over before a thread has started


class Runner:
    """Runs a task over slots 0 to `slots`, where a slot is one noisy copy of one signal.

    Results come back in order, and the split does not depend on the number of threads, so the
    sums are the same to the last bit on any number of them.
    """

    def __init__(
        self, backend: Backend, plan: Plan, slots: int, threads: int | None, larger: int = 1
    ) -> None:
        """A main-memory batch is `larger` times the usual, for tasks that do little to each."""
        self.backend, self.plan, self.slots = backend, plan, slots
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
        available = usable_cores()
        self.cores = min(threads or available, available)
        self.threads = 1 if backend.on_device else min(self.cores, batches)
        size = backend.host_bytes(n, plan.dtype, self.capacity)
        require_memory(size, "Sifting a signal this long")
        if size * self.threads > ALWAYS_FITS:
            self.threads = max(1, min(self.threads, int(0.6 * usable_memory() // size)))
        self.cancelled = np.zeros(1, np.int32)
        self._idle: list[Batch] = []
        self._pool: tuple[Executor, int] | None = None
        self._lock = threading.Lock()

    def map(self, task: Callable[[Batch, range], T], collect: Callable[[T], None]) -> None:
        """Call `task` on ranges that cover the slots, and `collect` on each result in order."""
        if self.backend.on_device:
            return self._map_on_device(task, collect)
        work = self.slots * self.plan.lengths[0] * self.plan.sifting.sifts
        if self.slots <= self.capacity and work < IN_PLACE:
            return collect(self._run(task, range(self.slots)))
        # Even one thread works in the pool, which leaves this one free to hear Ctrl-C.
        pending: deque[Future[T]] = deque()
        with ThreadPoolExecutor(self.threads if self.slots > 1 else self.cores) as pool:
            if self.slots == 1 and self.cores > 1:
                self._pool = pool, self.cores
            try:
                for span in spans(range(self.slots), self.capacity * self.batches_per_task):
                    pending.append(pool.submit(self._run, task, span))
                    if len(pending) > self.threads:
                        collect(pending.popleft().result())
                while pending:
                    collect(pending.popleft().result())
            except BaseException:
                self.cancelled[0] = 1
                pool.shutdown(cancel_futures=True)
                raise

    def _map_on_device(
        self, task: Callable[[Batch, range], T], collect: Callable[[T], None]
    ) -> None:
        start = 0
        while start < self.slots:
            span = range(start, min(self.slots, start + self.capacity * self.batches_per_task))
            try:
                result = self._run(task, span)
            except MemoryError:
                smaller = self.backend.halve(self.capacity)
                if smaller is None:
                    raise MemoryError(
                        "The GPU ran out of memory on its smallest batch. Free some of it, "
                        "split the signal, or pass backend='cpu'."
                    ) from None
                self.capacity = smaller
                continue
            collect(result)
            start = span.stop

    def _run(self, task: Callable[[Batch, range], T], span: range) -> T:
        with self._lock:
            batch = self._idle.pop() if self._idle else None
        if batch is None:
            n, dtype = self.plan.lengths[0], self.plan.dtype
            batch = self.backend.batch(n, dtype, self.capacity, self.cancelled)
        batch.pool = self._pool
        result = task(batch, span)
        with self._lock:
            self._idle.append(batch)
        return result


def spans(whole: range, size: int) -> Iterator[range]:
    """`whole`, cut into ranges of at most `size`."""
    return (whole[start : start + size] for start in range(0, len(whole), size))


def slot_layout(span: range, per_signal: int) -> tuple[slice, np.ndarray, np.ndarray]:
    """The signals that `span` touches; and each slot's signal among those, and its copy number."""
    signal, copy = np.divmod(np.arange(span.start, span.stop), per_signal)
    return slice(int(signal[0]), int(signal[-1]) + 1), signal - signal[0], copy
