"""The launch code that the cpu and cuda backends share: their kernels take the same arguments."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Batch, Sifting
from gpuemd.engine.devices import on_host
from gpuemd.engine.grid import coarse_length

# In the order of stopping.h.
RULES = ("fixed", "s_number", "sd", "rilling")
ENVELOPES = ("cubic", "pchip")
ENDS = ("linear", "mirror")
WIDEST_STRIP = 32
ROOM = 8 * WIDEST_STRIP  # after a row: for whole strips, the end knots and a last turn of noise
# The places of two of the kernel's Progress integers.
ACTIVE = 0
SIFTS = 1
PROGRESS = 6  # how many it has
BY_SLOT = ("place", "close", "judge")  # stages with one task for a slot, not for a tile
CHECK_EVERY = 4  # sifts between looks at whether any slot is still going, which wait for a GPU


def pitch_of(n: int) -> int:
    """The samples from one row's start to the next."""
    return -(-n // WIDEST_STRIP) * WIDEST_STRIP + ROOM


@lru_cache(16)
def rule_arguments(sifting: Sifting) -> tuple[Any, ...]:
    ends = ENDS.index(sifting.ends) + len(ENDS) * sifting.guided
    kinds = RULES.index(sifting.stop), ENVELOPES.index(sifting.envelope), ends
    return *kinds, *map(float, (sifting.tie, *sifting.threshold, 0, 0, 0)[:4])


def bounds_of(rows: np.ndarray) -> np.ndarray:
    """The first slot of each signal, and then the number of slots."""
    return rows.searchsorted(np.arange(rows[-1] + 2)).astype(np.int32)


class CompiledBatch(Batch):
    """A subclass says how to launch a kernel's tasks, and how to peel a mode in one call."""

    xp: Any

    def __init__(self, rows: Any, n: int, cancelled: np.ndarray, tile: int) -> None:
        """`rows` is (4, capacity, pitch). A task covers `tile` samples."""
        _, capacity, self.pitch = rows.shape
        super().__init__(n, capacity, cancelled)
        self.tile = tile
        self.suffix = f"float{8 * rows.itemsize}"
        self.residue = rows[0]
        self.mode = rows[1]
        tiles = -(-n // tile)
        stride = PROGRESS + self.pitch // WIDEST_STRIP + 2 * tiles + 1
        self.marks = self.xp.zeros((capacity, stride), np.int32)
        self.arrays = rows, self.marks, self.xp.zeros((capacity, 2 * tiles)), capacity, stride

    @abstractmethod
    def launch(self, kernel: str, args: tuple[Any, ...], tasks: int) -> None:
        """Run tasks 0 to `tasks`. An int is a C int, and wider ones are NumPy's."""

    @abstractmethod
    def peel_whole(self, sifting: Sifting, coarsen: bool) -> bool:
        """One mode, with a thread or a block to each slot. False if the stages must do it."""

    def _over_tiles(self, kernel: str, args: tuple[Any, ...], rows: int, n: int, tile: int) -> None:
        self.launch(kernel, (*args, self.pitch, n, tile), rows * -(-n // tile))

    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        self.count = len(members)
        self.n = self.length
        keys = (self.xp.asarray(key.astype(np.uint32)) for key in (members, streams))
        args = self.residue, *keys, np.uint64(seed)
        self._over_tiles("draw", args, self.count, self.n, self.tile)

    def mix(self, signals: Any, rows: np.ndarray, gains: Any, noise: Any) -> None:
        self.count = len(rows)
        self.n = signals.shape[1]
        args = self.residue, noise, signals, self.xp.asarray(rows.astype(np.int32)), gains
        self._over_tiles("mix", args, self.count, self.n, self.tile)

    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        args = values, bounds_of(rows), sums, squares, np.int64(sums.strides[0] // 8), copies
        self._over_tiles("add", args, len(sums), sums.shape[1], self.tile)

    def peel(self, sifting: Sifting, coarsen: bool) -> None:
        if not self.peel_whole(sifting, coarsen):
            self._peel_in_stages(sifting, coarsen)
        self.check_cancelled()
        if coarsen:
            self.n = coarse_length(self.n)

    def effort(self) -> np.ndarray:
        progress = on_host(self.marks[: self.count, :PROGRESS])
        return np.stack([progress[:, SIFTS], 1 - progress[:, ACTIVE]], axis=1)

    def _stages(self, sifting: Sifting, *stages: str) -> None:
        args = *self.arrays, *rule_arguments(sifting), self.pitch, self.n, self.tile
        tasks = self.count * -(-self.n // self.tile)
        for stage in stages:
            self.launch(stage, args, self.count if stage in BY_SLOT else tasks)

    def _peel_in_stages(self, sifting: Sifting, coarsen: bool) -> None:
        self._stages(sifting, "start")
        self._sift_in_stages(sifting)
        self._stages(sifting, *(("halve", "detail", "shrink") if coarsen else ("finish",)))

    def _sift_in_stages(self, sifting: Sifting) -> None:
        """Each stage is short, so Ctrl-C is heard at once."""
        judged = ("judge",) if sifting.stop != "fixed" else ()
        for done in range(1, sifting.sifts + 1):
            self._stages(sifting, "count", "place", "list", "close", "subtract", *judged)
            self.check_cancelled()
            if done % CHECK_EVERY == 0 and not self.marks[: self.count, ACTIVE].any():
                break
