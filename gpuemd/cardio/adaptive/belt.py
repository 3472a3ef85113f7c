"""The stretch of belt that the method works on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Belt:
    """A stretch of belt, centred and divided by `scale`, with its gaps bridged."""

    x: np.ndarray
    fs: float
    gaps: np.ndarray
    clipped: np.ndarray
    scale: float

    @property
    def usable(self) -> np.ndarray:
        return ~(self.gaps | self.clipped)
