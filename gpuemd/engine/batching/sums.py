"""The running sums of an ensemble, from which its mean and standard error follow."""

from dataclasses import dataclass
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
        modes, squares = ([xp.zeros((signals, n)) for n in lengths[:-1]] for _ in range(2))
        return cls(modes, squares, xp.zeros((signals, lengths[-1])))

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
