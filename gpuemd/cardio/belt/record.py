"""The signals of one analysis. They are read a window at a time, from memory or from a file."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Protocol

import numpy as np

from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.signals.cycles import LONGEST_BEAT
from gpuemd.cardio.signals.ecg import credible, find_r_peaks
from gpuemd.cardio.signals.samples import bridge

LEAST_LIVE_SHARE = 0.2  # of a window; with less of a usable ECG, the belt alone does better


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
class Guarded:
    """A signal that one thread reads at a time, as a file's reader may need."""

    fs: float
    size: int
    signal: Signal
    lock: AbstractContextManager[bool]

    def __getitem__(self, samples: slice) -> np.ndarray:
        with self.lock:
            return self.signal[samples]


@dataclass(frozen=True, eq=False)
class Timing:
    """R times, or None where the beats must be found in the belt, and the ECG that gave them."""

    r_times: np.ndarray | None
    ecg: InMemory | None = None
    ecg_start: float = 0.0
    note: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    """A belt, and what times its beats: an ECG, R times from the first sample, or nothing.

    `position` is a channel that tells how the body lies, as a code or an angle.
    """

    belt: Signal
    ecg: Signal | None = None
    r_times: np.ndarray | None = None
    position: Signal | None = None
    in_degrees: bool = False

    @property
    def duration(self) -> float:
        return self.belt.size / self.belt.fs

    def shareable(self) -> "Record":
        """The same record, for several threads."""
        belt, ecg, lock = self.belt, self.ecg, Lock()
        lead = None if ecg is None else Guarded(ecg.fs, ecg.size, ecg, lock)
        return replace(self, belt=Guarded(belt.fs, belt.size, belt, lock), ecg=lead)

    def timing(self, window: Window) -> Timing:
        """What times the beats of the window and its margins, in the record's seconds."""
        if self.ecg is None:
            return Timing(self.r_times)
        part, fs = window.samples(self.ecg.fs), self.ecg.fs
        raw = self.ecg[part]
        ecg = bridge(raw)
        times = find_r_peaks(ecg, fs)
        good = credible(ecg, fs, times)
        intervals = np.diff(times[good])
        live = intervals[intervals <= LONGEST_BEAT].sum() / max(1, np.isfinite(raw).sum()) * fs
        if live < LEAST_LIVE_SHARE:
            return Timing(None, note="dead ECG")
        note = "patchy ECG" if live < 1 - LEAST_LIVE_SHARE else ""
        return Timing(part.start / fs + times[good], InMemory(ecg, fs), part.start / fs, note)
