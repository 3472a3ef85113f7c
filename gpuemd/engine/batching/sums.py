"""The running sums of an ensemble, from which its mean and standard error follow."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpuemd.engine.grid import refine


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over members, each of shape (signal, the samples of that mode's grid).

    `squares` is empty where no standard error is wanted.
    """

    modes: list[np.ndarray]
    squares: list[np.ndarray]
    residue: np.ndarray

    @classmethod
    def zeros(cls, signals: int, lengths: tuple[int, ...], xp: Any = np) -> "Sums":
        """For modes of `lengths`, the last of which is the residue's."""
        # One block goes back to the system when it is freed. Many small ones stay with a thread.
        edges = (signals * np.cumsum([0, *lengths[:-1], *lengths])).tolist()
        block, modes = xp.zeros(edges[-1]), len(lengths) - 1
        arrays = [block[start:stop].reshape(signals, -1) for start, stop in pairwise(edges)]
        return cls(arrays[:modes], arrays[modes:-1], arrays[-1])

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            [a + b for a, b in zip(self.modes, other.modes, strict=True)],
            [a + b for a, b in zip(self.squares, other.squares, strict=True)],
            self.residue + other.residue,
        )

    def means(self, members: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean modes, (signal, mode, time), and the mean residue."""
        imfs = np.empty((len(self.residue), len(self.modes), n))
        for k, total in enumerate(self.modes):
            imfs[:, k] = refine(total / members, n)
        return imfs, refine(self.residue / members, n)

    def stderr(self, members: int, n: int) -> np.ndarray | None:
        """The standard error of each mean mode."""
        if members < 2 or not self.squares:
            return None
        error = np.empty((len(self.residue), len(self.modes), n))
        for k, (total, squares) in enumerate(zip(self.modes, self.squares, strict=True)):
            variance = (squares - total**2 / members) / (members * (members - 1))
            np.sqrt(np.maximum(refine(variance, n), 0), out=error[:, k])
        return error
