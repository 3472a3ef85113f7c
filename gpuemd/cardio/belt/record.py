"""The signals of one analysis. They are read a window at a time, from memory or from a file."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.signals.ecg import find_r_peaks


class Signal(Protocol):
    """Samples at a rate. A file's channel is one."""

    @property
    def fs(self) -> float: ...

    @property
    def size(self) -> int: ...

    def __getitem__(self, samples: slice, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class InMemory:
    values: np.ndarray
    fs: float

    @property
    def size(self) -> int:
        return len(self.values)

    def __getitem__(self, samples: slice) -> np.ndarray:
        return self.values[samples]


@dataclass(frozen=True, eq=False)
class Record:
    """A belt, and what times its beats: an ECG, R times from the first sample, or nothing."""

    belt: Signal
    ecg: Signal | None = None
    r_times: np.ndarray | None = None

    @property
    def duration(self) -> float:
        return self.belt.size / self.belt.fs

    def beats_in(self, window: Window) -> np.ndarray | None:
        """R times in the record's seconds. They cover the window and its margins, at least."""
        if self.ecg is None:
            return self.r_times
        part = window.samples(self.ecg.fs)
        return part.start / self.ecg.fs + find_r_peaks(self.ecg[part], self.ecg.fs)
