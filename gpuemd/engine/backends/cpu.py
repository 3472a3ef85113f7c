"""The cpu backend: the kernel on the widest vector unit that this processor has."""

from concurrent.futures import wait
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpuemd.engine import native
from gpuemd.engine.backends.base import Backend, Batch, Members, Sifting, Stage
from gpuemd.engine.backends.compiled import (
    SIFTS,
    CompiledBatch,
    pitch_of,
    rule_arguments,
)

# A batch is this many slots, so that Python's share is small. Short signals take more, up to
# the first number of samples, and long ones fewer, down to the second.
BATCH_SLOTS = 16
BATCH_SAMPLES = (50_000, 250_000)
ALIGNMENT = 64  # bytes: a cache line
TILE = 2**15  # samples in a thread's task
SHARED = 2**19  # samples from which a lone signal is sifted in stages, so that threads can share it
TICKETS = 17  # integers, as in together.h
SHORT = 2048  # samples, up to which one signal needs no batch
SHORT_WORK = 2**22  # the same limit, in samples times sifts


class CpuBatch(CompiledBatch):
    xp = np

    def __init__(
        self, unit: str, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray
    ) -> None:
        self.unit = unit
        shape = (4, capacity, pitch_of(n))
        padded = np.empty(4 * capacity * shape[2] * dtype.itemsize + ALIGNMENT, np.uint8)
        rows = np.ndarray(shape, dtype, padded, -native.address_of(padded) % ALIGNMENT)
        super().__init__(rows, n, cancelled, TILE)

    def call(self, kernel: str, *args: Any) -> None:
        native.call(self.unit, f"{kernel}_{self.suffix}", *args)

    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        threads = self._threads
        edges = [tasks * k // threads for k in range(threads + 1)]
        self._at_once(kernel, [(*args, *part) for part in pairwise(edges)])

    @property
    def _threads(self) -> int:
        return 1 if self.pool is None or self.n < SHARED else min(self.pool[1], self.n // TILE)

    def _at_once(self, kernel: str, calls: list[tuple[Any, ...]]) -> None:
        """This thread makes the first call."""
        others = [self.pool[0].submit(self.call, kernel, *args) for args in calls[1:] if self.pool]
        try:
            self.call(kernel, *calls[0])
        finally:
            wait(others)

    def _sift_in_stages(self, sifting: Sifting) -> None:
        tickets = np.zeros(TICKETS, np.int64)
        sizes = self.pitch, self.n, sifting.sifts, self.count, TILE
        args = *self.arrays, *rule_arguments(sifting), self.cancelled, *sizes, tickets
        self._at_once("together", [args] * self._threads)
        self.check_cancelled()

    def put_mode(self, scale: Any, out: Any) -> float:
        """Fresh memory is slow to touch, so the threads share that too."""
        if not self._shared:
            return super().put_mode(scale, out)
        peaks = np.zeros(-(-self.n // TILE))
        self._over_tiles("scale", (self.mode, scale.item(), out, peaks), 1, self.n, TILE)
        return float(peaks.max())

    @property
    def _shared(self) -> bool:
        """The way does not depend on the number of threads, so nor does the last bit."""
        return self.capacity == 1 and self.n >= SHARED

    def _call_whole(self, kernel: str, sifting: Sifting, *more: Any) -> None:
        sizes = self.pitch, self.n, sifting.sifts, self.count
        self.call(kernel, *self.arrays, *rule_arguments(sifting), self.cancelled, *sizes, *more)
        self.check_cancelled()

    def peel_whole(self, sifting: Sifting, coarsen: bool) -> bool:
        if not self._shared:
            self._call_whole("peel", sifting, coarsen)
        return not self._shared

    def add_members(
        self, sifting: Sifting, lengths: tuple[int, ...], members: Members, signals: Any, sums: Any
    ) -> np.ndarray | None:
        if self._shared:
            return super().add_members(sifting, lengths, members, signals, sums)
        self.count = len(members.gains)
        self.n = self.length
        modes = len(lengths) - 1
        efforts = np.zeros((self.count, modes, 2), np.int32)
        source = np.uint64(members.seed), members.keys, signals, members.gains
        grids = np.array(lengths, np.int32), modes
        into = members.copies, sums, np.int64(sums.shape[2]), efforts
        self._call_whole("add_members", sifting, *source, *grids, *into)
        return None if sifting.stop == "fixed" else efforts

    def add_stage(
        self, sifting: Sifting, stage: Stage, seed: int, keys: np.ndarray, signals: Any, sums: Any
    ) -> np.ndarray | None:
        if self._shared:
            return super().add_stage(sifting, stage, seed, keys, signals, sums)
        self.count = keys.shape[1]
        self.n = signals.shape[1]
        efforts = np.zeros((self.count, 2), np.int32)
        source = np.uint64(seed), keys, signals, stage.gains
        grids = np.array(stage.lengths, np.int32), len(stage.lengths) - 1
        noise = stage.kept, 0 if stage.kept is None else stage.kept.shape[1], stage.draws
        into = float(stage.level), stage.adds_residue, sums, efforts
        self._call_whole("add_stage", sifting, *source, *grids, *noise, *into)
        return None if sifting.stop == "fixed" else efforts

    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, sifting: Sifting
    ) -> np.ndarray:
        self.count = len(rows)
        self.n = signals.shape[1]
        sifting = replace(sifting, stop="fixed", guided=True)
        keys = np.array([which, rows], np.int64)
        self._call_whole("sift_by", sifting, guides, signals, keys)
        return np.asarray(self.marks[: self.count, SIFTS] > 0)

    def take_modes(
        self, sifting: Sifting, scale: Any, imfs: Any, efforts: np.ndarray | None
    ) -> int:
        if self._shared or efforts is not None:
            return super().take_modes(sifting, scale, imfs, efforts)
        found = np.zeros(self.count, np.int32)
        self._call_whole("take_modes", sifting, scale, imfs, imfs.shape[1], found)
        return int(found.max())


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self) -> None:
        self.unit = native.chosen_unit()
        self.vector_bytes = native.VECTOR_BYTES[self.unit]
        self.description = f"{self.unit}, {self.vector_bytes // 4} lanes"

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        least, most = (samples // pitch_of(n) for samples in BATCH_SAMPLES)
        batches = -(-slots // max(2, least, min(BATCH_SLOTS, most)))
        batches += batches % 2 * (batches > 1)  # equal batches, and an even number, share out well
        return min(slots, 2 * -(-slots // (2 * batches)))

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return pitch_of(n) * dtype.itemsize * (2 * capacity + 3)  # the rest is seldom touched

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return CpuBatch(self.unit, n, dtype, capacity, cancelled)


def sift_short(
    row: np.ndarray, offset: float, scale: float, sifting: Sifting, modes: int
) -> tuple[np.ndarray, int, float]:
    """Fixed sifts of one SHORT signal: so many modes and the residue as rows, in its own unit, the
    number of modes that it has, and their peak."""
    n = row.size
    _, envelope, ends, tie, *_ = rule_arguments(sifting)
    out = np.zeros((modes + 1) * n + 2)
    how = (sifting.sifts, envelope, ends, tie, modes)
    native.call(native.chosen_unit(), "short_emd", row, n, offset, scale, *how, out)
    return out[:-2].reshape(-1, n), int(out[-2]), out.item(-1)
