"""The narrow interface that every backend implements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpuemd.engine.devices import beside, module_of


@dataclass(frozen=True)
class Sifting:
    """How one mode is sifted. A step no larger than `tie` is flat."""

    sifts: int
    stop: str
    threshold: tuple[float, ...]
    tie: float
    envelope: str = "cubic"
    ends: str = "linear"
    guided: bool = False  # the knots lie at another signal's extrema


@dataclass(frozen=True, eq=False)
class Members:
    """What fills a batch. `keys` is int64, (3, slot): each one's number, stream and signal."""

    seed: int
    keys: np.ndarray
    gains: np.ndarray
    copies: int


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of CEEMDAN for a batch. The arrays are the backend's own, with a row for each slot.

    The noise is peeled from each of `lengths` to the next, and its last mode is added to the
    signal. With one length, that is the noise itself.
    """

    lengths: tuple[int, ...]
    kept: Any  # takes what this stage leaves of the noise, unless it is None
    draws: bool  # the noise anew, and does not go on from what is `kept`
    gains: Any
    level: float  # unless it is zero, `gains` are first set to give the noise this spread
    adds_residue: bool  # and not the mode


class Batch(ABC):
    """Working space for up to `capacity` slots, each holding one noisy copy of one signal.

    `residue` and `mode` have a row for each slot. The first `count` rows are in use, and the
    first `n` samples of `residue`.
    """

    residue: Any
    mode: Any

    def __init__(self, n: int, capacity: int, cancelled: np.ndarray) -> None:
        self.length = self.n = n
        self.capacity = self.count = capacity
        self.cancelled = cancelled
        self.pool: tuple[Executor, int] | None = None  # threads that may share a long signal
        self.peak = 0.0  # of the modes that `put_mode` has given, if any

    @abstractmethod
    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        """Fill a slot of `residue` with each member's noise from its stream, at full length."""

    @abstractmethod
    def mix(self, signals: Any, rows: np.ndarray, gains: Any, noise: Any) -> None:
        """Set `residue` to ``signals[rows] + gains * noise``. `noise` is `residue` or `mode`.

        `signals` and `gains` are the backend's own arrays.
        """

    @abstractmethod
    def peel(self, sifting: Sifting, coarsen: bool) -> None:
        """Move the next mode from `residue` to `mode`. It does not wait for a device."""

    @abstractmethod
    def effort(self) -> np.ndarray:
        """For each slot's last mode: its sifts, and 1 unless they ran into the cap. On the host."""

    @abstractmethod
    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        """Add the mean of each `copies` slots to `sums[rows]`. `squares` is optional.

        `rows` rises by 0 or 1. `sums` and `squares` may be the same columns of wider arrays.
        """

    def add_members(
        self, sifting: Sifting, lengths: tuple[int, ...], members: Members, signals: Any, sums: Any
    ) -> np.ndarray | None:
        """Sift these noisy copies of `signals` to the end, and add up their modes and residues.

        A mode has each of `lengths` but the last. `sums` is (signal, 2, sum(lengths)): the values
        end to end, and their squares. Under a stop rule, returns each `effort`, as (slot, mode, 2).
        """
        numbers, streams, rows = members.keys
        copies = members.copies
        if members.gains[0]:
            self.draw(members.seed, numbers, streams)
        self.mix(signals, rows, beside(signals, members.gains), self.residue)
        start = 0
        efforts = []
        for mode, n in enumerate(lengths):
            if not (last := mode + 1 == len(lengths)):
                self.peel(sifting, lengths[mode + 1] < n)
                efforts += [] if sifting.stop == "fixed" else [self.effort()]
            own = sums[:, :, start : (start := start + n)]
            self.add(self.residue if last else self.mode, rows, copies, own[:, 0], own[:, 1])
        return np.stack(efforts, axis=1) if efforts else None

    def add_stage(
        self, sifting: Sifting, stage: Stage, seed: int, keys: np.ndarray, signals: Any, sums: Any
    ) -> np.ndarray | None:
        """Peel one mode from these noisy copies of `signals`, and add to each one's row of `sums`.

        `keys` is as in `Members`. Under a stop rule, returns the `effort`.
        """
        numbers, streams, rows = keys
        if stage.draws:
            self.draw(seed, numbers, streams)
        else:
            self.count = len(rows)
            self.n = stage.lengths[0]
            self.residue[: self.count, : self.n] = stage.kept[:, : self.n]
        for before, after in pairwise(stage.lengths):
            self.peel(sifting, after < before)
        if stage.kept is not None:
            stage.kept[:, : self.n] = self.residue[: self.count, : self.n]
        noise = self.mode if len(stage.lengths) > 1 else self.residue
        if stage.level:
            spread = noise[: self.count, : signals.shape[1]].std(axis=1)
            stage.gains[:] = stage.level / module_of(spread).where(spread > 0, spread, 1)
        self.mix(signals, rows, stage.gains, noise)
        self.peel(sifting, False)
        self.add(self.residue if stage.adds_residue else self.mode, rows, 1, sums, None)
        return None if sifting.stop == "fixed" else self.effort()

    def take_modes(
        self, sifting: Sifting, scale: Any, imfs: Any, efforts: np.ndarray | None
    ) -> int:
        """Peel modes into `imfs`, (slot, mode, time), times `scale`, until no slot has one.

        Returns their number. `efforts`, if given, takes each `effort`.
        """
        for mode in range(imfs.shape[1]):
            self.peel(sifting, False)
            if not (effort := self.effort())[:, 0].any():
                return mode
            self.peak = max(self.peak, self.put_mode(scale, imfs[:, mode]))
            if efforts is not None:
                efforts[:, mode] = effort
        return int(imfs.shape[1])

    def put_mode(self, scale: Any, out: Any) -> float:
        """Set `out` to `mode` times `scale`. Returns its largest size, or else infinity."""
        out[:] = beside(out, self.mode[: self.count, : self.n])
        out *= scale
        return math.inf

    @abstractmethod
    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, sifting: Sifting
    ) -> np.ndarray:
        """Set `mode` to one sift of ``signals[rows]``, with knots at ``guides[which]``'s extrema.

        Returns whether each slot's guide had enough. The others are left unsifted.
        """

    def check_cancelled(self) -> None:
        if self.cancelled[0]:
            raise CancelledError


class Backend(ABC):
    """Where batches live and are sifted."""

    name: str
    description: str
    on_device = False
    serial = False  # one batch at a time, from the calling thread
    xp: Any = np
    spare_bytes = 1e9  # for what a method keeps between batches
    out_of_memory: tuple[type[Exception], ...] = ()  # errors that a smaller batch may cure

    @abstractmethod
    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        """The best number of slots for one batch. It never splits a complementary pair."""

    @abstractmethod
    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        """The most main memory that one batch can take."""

    @abstractmethod
    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        """A new batch. Sifting stops soon after `cancelled[0]` is set."""

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Around one run."""
        yield

    def halve(self) -> bool:
        """Make later batches smaller than the last, if they can be."""
        return False
