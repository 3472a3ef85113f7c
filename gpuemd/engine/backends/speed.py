"""How fast a backend is on this machine, from a trial that is run once."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpuemd.engine.backends.base import Backend, Sifting
from gpuemd.engine.machine import usable_cores

SAMPLES, SIFTS = 8192, 5
SLOTS = {"cuda": 1024, "cpu": 16, "numpy": 2}  # enough to fill each, for some milliseconds


@dataclass(frozen=True)
class Speed:
    per_sift: float  # seconds, however few the samples: a GPU's launches
    rate: float  # samples sifted a second, on the whole device or on all cores

    def seconds(self, samples: int, sifts: int) -> float:
        return sifts * (self.per_sift + samples / self.rate)


@cache
def speed_of(kind: type[Backend]) -> Speed:
    backend = kind()
    slots = backend.capacity(SAMPLES, np.dtype(np.float32), SLOTS[backend.name])
    idle, busy = _time(backend, 64, 1), _time(backend, SAMPLES, slots)
    cores = 1 if backend.on_device else usable_cores()
    return Speed(idle, cores * slots * SAMPLES / max(busy - idle, busy / 10))


def _time(backend: Backend, n: int, slots: int) -> float:
    """The seconds for one sift of noise. The first of the tries also compiles and allocates."""
    batch, times = backend.batch(n, np.dtype(np.float32), slots, np.zeros(1, np.int32)), []
    for _ in range(3):
        batch.draw(0, np.arange(slots), np.zeros(slots))
        start = time.perf_counter()
        batch.peel(Sifting(SIFTS, "fixed", (), 0.0), False)  # its answer waits for the device
        times.append(time.perf_counter() - start)
    return min(times) / SIFTS
