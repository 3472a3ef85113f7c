"""The launch code that the cpu and cuda backends share: their kernels take the same arguments."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Batch, Sifting
from gpuemd.engine.grid import coarse_length

KERNELS = Path(__file__).parents[1] / "kernels"
RULES = ("fixed", "s_number", "sd", "rilling", "guided")  # in the order of StopRule
WIDEST_STRIP = 32
ROOM = 8 * WIDEST_STRIP  # after a row: for whole strips, the end knots and a last turn of noise
ACTIVE, FOUND, PROGRESS = 0, 1, 6  # two of Progress's integers, and their number
BY_SLOT = ("place", "close", "judge")  # stages with one task for a slot, not for a tile
CHECK_EVERY = 4  # sifts between looks at whether any slot is still going, which wait for a GPU


def pitch_of(n: int) -> int:
    """The samples from one row's start to the next."""
    return -(-n // WIDEST_STRIP) * WIDEST_STRIP + ROOM


class CompiledBatch(Batch):
    """A subclass says how to allocate an array, and how to launch a kernel's tasks."""

    xp: Any

    def __init__(
        self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray, tile: int
    ) -> None:
        """A task covers `tile` samples."""
        super().__init__(n, capacity, cancelled)
        self.pitch, self.tile, self.suffix = pitch_of(n), tile, dtype.name
        self.residue, self.mode, times, values = (
            self.zeros((capacity, self.pitch), dtype) for _ in range(4)
        )
        tiles = -(-n // tile)
        self.progress = self.zeros((capacity, PROGRESS), np.int32)
        self.arrays = (
            self.residue, self.mode, times, values,
            self.zeros((capacity, self.pitch // WIDEST_STRIP), np.uint32),
            self.zeros((capacity, tiles + 1), np.int32),
            self.zeros((capacity, 2 * tiles), np.float64),
            self.progress,
        )  # fmt: skip

    def zeros(self, shape: tuple[int, int], dtype: Any) -> Any:
        return self.xp.zeros(shape, dtype)

    @abstractmethod
    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        """Run tasks 0 to `tasks`. Arguments are arrays, None, or NumPy scalars of the C type."""

    def _over_tiles(self, kernel: str, args: tuple[Any, ...], rows: int, n: int, tile: int) -> None:
        self.launch(kernel, (*args, *map(np.int32, (self.pitch, n, tile))), rows * -(-n // tile))

    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        self.count, self.n = len(members), self.length
        keys = (self.xp.asarray(key.astype(np.uint32)) for key in (members, streams))
        self._over_tiles(
            "draw", (self.residue, *keys, np.uint64(seed)), self.count, self.n, self.tile
        )

    def mix(self, signals: Any, rows: np.ndarray, gains: Any, noise: Any) -> None:
        self.count, self.n = len(rows), signals.shape[1]
        args = self.residue, noise, signals, self.xp.asarray(rows.astype(np.int32)), gains
        self._over_tiles("mix", args, self.count, self.n, self.tile)

    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        signals, n = sums.shape
        bounds = self.xp.asarray(np.searchsorted(rows, np.arange(signals + 1)).astype(np.int32))
        args = values, bounds, sums, squares, np.int32(copies)
        self._over_tiles("add", args, signals, n, self.sum_tile)

    @property
    def sum_tile(self) -> int:
        return self.tile

    def peel(self, sifting: Sifting, coarsen: bool) -> bool:
        limits = map(np.float64, (sifting.tie, *sifting.threshold, 0, 0, 0)[:4])
        self.sift((*self.arrays, np.int32(RULES.index(sifting.stop)), *limits), sifting, coarsen)
        self.check_cancelled()
        if coarsen:
            self.n = coarse_length(self.n)
        return bool(self.progress[: self.count, FOUND].any())

    def sift(self, args: tuple[Any, ...], sifting: Sifting, coarsen: bool) -> None:
        """One mode, in the stages of stages.h. Each is short, so Ctrl-C is heard at once."""
        args = (*args, *map(np.int32, (self.pitch, self.n, self.tile)))
        tasks = self.count * -(-self.n // self.tile)
        each_sift = ("count", "place", "list", "close", "subtract")
        self.launch("start", args, tasks)
        for done in range(1, sifting.sifts + 1):
            for stage in each_sift + ("judge",) * (sifting.stop != "fixed"):
                self.launch(stage, args, self.count if stage in BY_SLOT else tasks)
            self.check_cancelled()
            if done % CHECK_EVERY == 0 and not self.progress[: self.count, ACTIVE].any():
                break
        for stage in ("halve", "detail", "shrink") if coarsen else ("finish",):
            self.launch(stage, args, tasks)

    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, tie: float
    ) -> int:
        none = self.xp.zeros(len(rows))
        self.mix(guides, which, none, self.residue)
        args = (*self.arrays, np.int32(RULES.index("guided")), *map(np.float64, (tie, 0, 0, 0)))
        args = (*args, *map(np.int32, (self.pitch, self.n, self.tile)))
        tasks = self.count * -(-self.n // self.tile)
        for stage in ("start", "count", "place", "list", "close", "subtract"):
            if stage == "list":  # the places are the guide's, and the values are the signal's
                fill = self.mode, self.mode, signals, self.xp.asarray(rows.astype(np.int32)), none
                self._over_tiles("mix", fill, self.count, self.n, self.tile)
            self.launch(stage, args, self.count if stage in BY_SLOT else tasks)
        return int(self.progress[: self.count, FOUND].sum())
