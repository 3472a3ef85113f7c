"""How fast a backend is on this machine, from a trial that is run once."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpuemd.engine.backends.base import Backend, Sifting

SAMPLES = 8192
SIFTS = 5
SLOTS = {"cuda": 1024, "cpu": 16, "numpy": 2}  # enough to fill each, for some milliseconds


@dataclass(frozen=True)
class Speed:
    per_sift: float  # seconds, however few the samples: a GPU's launches
    rate: float  # samples sifted a second, on the whole device or on one core


@cache
def speed_of(kind: type[Backend], dtype: np.dtype) -> Speed:
    backend = kind()
    with backend.reserved():
        slots = backend.capacity(SAMPLES, dtype, SLOTS[backend.name])
        idle = _time(backend, dtype, 64, 1)
        busy = _time(backend, dtype, SAMPLES, slots)
    return Speed(idle, slots * SAMPLES / max(busy - idle, busy / 10))


def _time(backend: Backend, dtype: np.dtype, n: int, slots: int) -> float:
    """The seconds for one sift of noise. The first of the tries also compiles and allocates."""
    batch = backend.batch(n, dtype, slots, np.zeros(1, np.int32))
    times = []
    for _ in range(3):
        batch.draw(0, np.arange(slots), np.zeros(slots))
        start = time.perf_counter()
        batch.peel(Sifting(SIFTS, "fixed", (), 0.0), False)
        batch.effort()  # waits for the device
        times.append(time.perf_counter() - start)
    return min(times) / SIFTS
