"""The narrow interface that every backend implements."""

from abc import ABC, abstractmethod
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Sifting:
    """How one mode is sifted. A step no larger than `tie` is flat."""

    sifts: int
    stop: str
    threshold: tuple[float, ...]
    tie: float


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

    @abstractmethod
    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        """Fill a slot of `residue` with each member's noise from its stream, at full length."""

    @abstractmethod
    def mix(self, signals: Any, rows: np.ndarray, gains: Any, noise: Any) -> None:
        """Set `residue` to ``signals[rows] + gains * noise``. `noise` is `residue` or `mode`.

        `signals` and `gains` are the backend's own arrays.
        """

    @abstractmethod
    def peel(self, sifting: Sifting, coarsen: bool) -> bool:
        """Move the next mode from `residue` to `mode`. Say whether any slot had one."""

    @abstractmethod
    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        """Add the mean of each `copies` slots to `sums[rows]`. `squares` is optional."""

    @abstractmethod
    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, tie: float
    ) -> int:
        """Set `mode` to one sift of ``signals[rows]``, with knots at ``guides[which]``'s extrema.

        Returns the number of slots whose guide had enough. The others are left unsifted.
        """

    def check_cancelled(self) -> None:
        if self.cancelled[0]:
            raise CancelledError


class Backend(ABC):
    """Where batches live and are sifted."""

    name: str
    description: str
    on_device = False
    xp: Any = np

    @abstractmethod
    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        """The best number of slots for one batch. It never splits a complementary pair."""

    @abstractmethod
    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        """The most main memory that one batch can take."""

    @abstractmethod
    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        """A new batch. Sifting stops soon after `cancelled[0]` is set."""

    def halve(self, capacity: int) -> int | None:
        """The capacity to try after running out of memory, if there is one."""
        return None

    def to_host(self, array: Any) -> np.ndarray:
        return array


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why, and how to get it."""
