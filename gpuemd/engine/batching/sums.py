"""The running sums of an ensemble, from which its mean and standard error follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gpuemd.engine.devices import module_of
from gpuemd.engine.grid import refine, refine_into, unrefine

# The coarse grids move a slow mode's mean by 0.5 to 2% of one member's spread. Up to the first
# number of members that is lost in the error. Up to the second, the error allows for its usual
# size. With more, it is measured and taken out. With fewer, that adds more error than it removes.
ALLOWED_FROM = 1000
CORRECTED_FROM = 10_000
GRID_BIAS = 0.014
LEAST_CHECKS = 16  # fewer say too little about their own error


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over members, each of shape (signal, the samples of that mode's grid).

    `squares` is empty where no standard error is wanted. A check is a few members' mean modes on
    the full grid, less those on the coarse grids.
    """

    modes: list[Any]
    squares: list[Any]
    residue: Any
    efforts: Any = None  # (signal, mode, 2), under a stop rule: see Batch.effort
    checks: int = 0
    gaps: Any = None  # (signal, 2, mode, time): the sum of the checks, and of their squares

    @classmethod
    def of_block(cls, block: Any, lengths: tuple[int, ...], efforts: Any = None) -> "Sums":
        """From the array that `Batch.add_members` fills."""
        *modes, residue = (slice(*ends) for ends in pairwise([0, *accumulate(lengths)]))
        squares = [block[:, 1, at].real for at in modes]
        return cls([block[:, 0, at] for at in modes], squares, block[:, 0, residue], efforts)

    def __add__(self, other: "Sums") -> "Sums":
        both = self.efforts is not None and other.efforts is not None
        gaps = [sums.gaps for sums in (self, other) if sums.checks]
        return Sums(
            [a + b for a, b in zip(self.modes, other.modes, strict=True)],
            [a + b for a, b in zip(self.squares, other.squares, strict=True)],
            self.residue + other.residue,
            self.efforts + other.efforts if both else None,
            self.checks + other.checks,
            sum(gaps[1:], gaps[0]) if gaps else None,
        )

    def moved(self, move: Callable[[Any], Any]) -> "Sums":
        """With `move` applied to each array of samples."""
        modes = [*map(move, self.modes)]
        squares = [*map(move, self.squares)]
        gaps = move(self.gaps) if self.checks else None
        return replace(self, modes=modes, squares=squares, residue=move(self.residue), gaps=gaps)

    def means(self, members: int, n: int, scale: Any = 1.0) -> tuple[Any, Any]:
        """The mean modes, (signal, mode, time), and the mean residue. `scale` is by (signal, 1)."""
        xp = module_of(self.residue)
        imfs = xp.empty((len(self.residue), len(self.modes), n), self.residue.dtype)
        for k, total in enumerate(self.modes):  # a long signal's mode is still in the cache
            refine_into(total, imfs[:, k], xp)
            imfs[:, k] *= scale / members
        residue = refine(self.residue * (scale / members), n, xp)
        if self.corrects(members):
            gap = self.gaps[:, 0] * xp.asarray(scale / self.checks)[..., None]
            imfs += gap
            residue -= gap.sum(axis=1)
        return imfs, residue

    def stderr(self, members: int, n: int, scale: Any = 1.0) -> Any:
        """The standard error of each mean mode, or None."""
        if members < 2 or not self.squares:
            return None
        xp = module_of(self.residue)
        errors = xp.empty((len(self.residue), len(self.modes), n))
        of_gaps = self._gap_variance() if self.corrects(members) else None
        for k, share in enumerate(self._shares(members, n)):
            own = errors[:, k]
            refine_into(_deviations(self.modes[k], self.squares[k], share, members), own, xp)
            xp.maximum(own, 0, out=own)
            if of_gaps is not None:
                own += of_gaps[:, k]
            xp.sqrt(own, out=own)
            own *= scale
        return errors

    def corrects(self, members: int) -> bool:
        return members > CORRECTED_FROM and self.checks >= LEAST_CHECKS

    def _gap_variance(self) -> Any:
        spread = self.gaps[:, 1] - self.gaps[:, 0] ** 2 / self.checks
        return abs(spread) / (self.checks * (self.checks - 1))

    def _shares(self, members: int, n: int) -> list[float]:
        """From each mode's sum of squared deviations to its mean's variance."""
        allow = members > ALLOWED_FROM and not self.corrects(members)
        return [
            (1 / members + GRID_BIAS**2 * (allow and total.shape[-1] < n)) / (members - 1)
            for total in self.modes
        ]

    def recovered(
        self, imfs: np.ndarray, residue: np.ndarray, stderr: Any, members: int, allowed: bool
    ) -> "Sums":
        """Undo `means` and `stderr`. This holds the checks, and arrays of the right shapes.

        `allowed` is false for errors that made no allowance for the grids.
        """
        n = imfs.shape[-1]
        variance = np.zeros(imfs.shape) if stderr is None else stderr**2
        if self.corrects(members):
            gap = self.gaps[:, 0] / self.checks
            imfs = imfs - gap
            residue = residue + gap.sum(axis=1)
            variance -= self._gap_variance()
        modes = []
        squares = []
        for k, share in enumerate(self._shares(max(2, members), n * allowed)):
            length = self.modes[k].shape[-1]
            modes.append(total := members * unrefine(imfs[:, k], length))
            squares.append(unrefine(variance[:, k], length) / share + abs(total) ** 2 / members)
        residue = members * unrefine(residue, self.residue.shape[-1])
        return replace(self, modes=modes, squares=squares, residue=residue)


def _deviations(total: Any, squares: Any, share: float, members: int) -> Any:
    """The sum of squared deviations from the mean, times `share`, in one new array."""
    found = abs(total)
    found *= found
    found *= -1 / members
    found += squares
    found *= share
    return found
