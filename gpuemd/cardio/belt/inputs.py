"""The signals of one analysis. They are read a window at a time, from memory or from a file."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, Protocol

import numpy as np

from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.signals.leads import checked_r_peaks, live_seconds, with_second_lead
from gpuemd.cardio.signals.samples import bridge

LEAST_LIVE_SHARE = 0.2  # of a window; with less of a usable ECG, the belt alone does better
SPOILED_SHARE = 0.5  # with less, what passes for R peaks may be the jolts of steps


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
    spoiled: bool = False


@dataclass(frozen=True, eq=False)
class Inputs:
    """A belt, and what times its beats: R times from the first sample, an ECG, or nothing.

    `position` is a channel that tells how the body lies, as a code or an angle.
    """

    belt: Signal
    ecg: Signal | None = None
    r_times: np.ndarray | None = None
    position: Signal | None = None
    in_degrees: bool = False
    second_ecg: Signal | None = None
    # An accelerometer's axes, and gravity in their unit, or 0 where that is not known.
    axes: tuple[Signal, ...] = ()
    gravity: float = 0.0
    corrections: Corrections = NO_CORRECTIONS  # from the first sample; `belt` has their gaps
    uncut_belt: Signal | None = None  # without those gaps

    @property
    def duration(self) -> float:
        return self.belt.size / self.belt.fs

    def read_by_windows(self) -> dict[str, Signal]:
        names = ("belt", "ecg", "second_ecg")
        return {name: signal for name in names if (signal := getattr(self, name)) is not None}

    def in_memory(self) -> "Inputs":
        """The same record, for forks, which must not share an open file."""
        signals = self.read_by_windows()
        loaded: dict[str, Any] = {n: InMemory(s[0 : s.size], s.fs) for n, s in signals.items()}
        return replace(self, **loaded)

    def shareable(self) -> "Inputs":
        """The same record, for several threads."""
        lock = Lock()
        signals = self.read_by_windows()
        guarded: dict[str, Any] = {n: Guarded(s.fs, s.size, s, lock) for n, s in signals.items()}
        return replace(self, **guarded)

    def timing(self, window: Window) -> Timing:
        """What times the beats of the window and its margins, in the record's seconds."""
        if self.ecg is None:
            return Timing(self.r_times)
        part = window.samples(self.ecg.fs)
        fs = self.ecg.fs
        raw = self.ecg[part]
        if self.r_times is not None:  # the ECG still shows how it leaks into the belt
            return Timing(self.r_times, InMemory(bridge(raw), fs), part.start / fs)
        times = part.start / fs + checked_r_peaks(raw, fs)
        if (other := self.second_ecg) is not None:
            its = window.samples(other.fs)
            found = its.start / other.fs + checked_r_peaks(other[its], other.fs)
            times = with_second_lead(times, found)
        live = live_seconds(times) / max(1, np.isfinite(raw).sum()) * fs
        if live < LEAST_LIVE_SHARE:
            return Timing(None, note="dead ECG", spoiled=True)
        note = "patchy ECG" if live < 1 - LEAST_LIVE_SHARE else ""
        return Timing(times, InMemory(bridge(raw), fs), part.start / fs, note, live < SPOILED_SHARE)
