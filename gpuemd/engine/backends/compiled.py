"""The launch code that the cpu and cuda backends share: their kernels take the same arguments."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Batch, Sifting
from gpuemd.engine.grid import coarse_length

KERNELS = Path(__file__).parents[1] / "kernels"


class CompiledBatch(Batch):
    """A subclass allocates the arrays, and says how to launch a kernel on them."""

    xp: Any
    stack: Any  # the spline solver's rows
    times: Any  # the rows' samples, or None
    found: Any
    flag: Any  # `cancelled`, or None where the kernels cannot read main memory

    @abstractmethod
    def launch(self, kernel: str, threads: int, *args: Any) -> None:
        """Run a kernel. Arguments are arrays, None, or NumPy scalars of the exact C type."""

    @property
    def slots(self) -> int:
        """The slots in use, rounded up to whole groups."""
        lanes = self.residue.shape[2]
        return -(-self.count // lanes) * lanes

    def _per_slot(self, values: np.ndarray, dtype: type) -> Any:
        # Spare lanes repeat the last slot, so they turn when it does and cost nothing extra.
        padded: np.ndarray = np.full(self.slots, values[-1], dtype)
        padded[: len(values)] = values
        return self.xp.asarray(padded)

    def _sizes(self) -> tuple[np.int32, ...]:
        return np.int32(self.slots), np.int32(self.pitch), np.int32(self.n)

    def draw(self, seed: int, members: np.ndarray) -> None:
        self.count, self.n = len(members), self.pitch
        numbers = self._per_slot(members, np.uint32)
        self.launch("draw", self.slots, self.residue, numbers, *self._sizes(), np.uint64(seed))

    def mix(self, signals: np.ndarray, rows: np.ndarray, gains: np.ndarray, noise: Any) -> None:
        self.count, self.n = len(rows), signals.shape[1]
        source = self.xp.asarray(np.ascontiguousarray(signals, np.float64))
        picks = self._per_slot(rows, np.int32), self._per_slot(gains, np.float64)
        self.launch("mix", self.slots, self.residue, noise, source, *picks, *self._sizes())

    def peel(self, sifting: Sifting, coarsen: bool) -> bool:
        arrays = self.residue, self.mode, self.stack, self.times, self.found, self.flag
        counts = *self._sizes(), np.int32(sifting.sifts), np.int32(coarsen)
        limits = map(np.float64, (sifting.tie, *sifting.threshold, 0, 0, 0)[:4])
        self.launch(f"peel_{sifting.stop}", self.slots, *arrays, *counts, *limits)
        self.check_cancelled()
        if coarsen:
            self.n = coarse_length(self.n)
        return bool(self.found[: self.count].any())

    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        signals, n = sums.shape
        bounds = self.xp.asarray(np.searchsorted(rows, np.arange(signals + 1)).astype(np.int32))
        sizes = map(np.int32, (signals, self.pitch, n, copies))
        self.launch("add", signals * n, values, bounds, sums, squares, *sizes)
