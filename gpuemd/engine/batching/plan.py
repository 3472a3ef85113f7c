"""The rules that choose a run's precision, and each mode's grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpuemd.engine.backends.base import Sifting
from gpuemd.engine.grid import coarse_length
from gpuemd.engine.settings import MAX_MODES, EmdSettings

SAMPLES_PER_PERIOD = 20  # the least that a mode keeps on its grid
SMALLEST_GRID = 128
# With a smaller S-number, or a longer signal under a stop rule, periods outrun the plan.
LEAST_S = 4
LONGEST_BY_RULE = 2**14
SINGLE_ZERO = 1e-5  # sifting can leave an end sample at zero, give or take this in float32
# How much longer each mode of noise is than the last, at ten sifts, and the powers of their number.
GROWTH = {"cubic": (1.0, -0.23, -0.19), "pchip": (0.66, -0.35, -0.27)}
WEAKEST_NOISE = 1e-3  # below this, the noise no longer sets the modes' scales


@dataclass(frozen=True)
class Plan:
    """How a run goes. Mode k is sifted on `lengths[k]` samples, and leaves `lengths[k + 1]`."""

    dtype: np.dtype
    lengths: tuple[int, ...]
    sifting: Sifting

    @property
    def modes(self) -> int:
        return len(self.lengths) - 1

    @property
    def exact(self) -> bool:
        return self.dtype == np.float64 and self.lengths[-1] == self.lengths[0]

    def coarsens(self, mode: int) -> bool:
        return self.lengths[mode + 1] < self.lengths[mode]


@lru_cache(64)
def make_plan(settings: EmdSettings, n: int) -> Plan:
    """The plan depends on the settings and the length alone, so every backend follows it."""
    assert settings.sifts is not None and isinstance(settings.threshold, tuple)
    if settings.modes is not None:
        modes = settings.modes
    elif settings.method in ("eemd", "ceemd"):
        modes = max(1, int(math.log2(n)) - 1)  # Wu and Huang 2009
    else:
        modes = min(MAX_MODES, 3 * int(math.log2(n)))  # a cap: these stop by themselves

    lengths = [n]
    step = 1
    for mode in range(1, modes + 1):
        coarse = coarse_length(lengths[-1])
        halve = (
            not settings.exact
            and settings.noise >= WEAKEST_NOISE
            and coarse >= SMALLEST_GRID
            and noise_period(mode, settings.sifts, settings.envelope)
            >= 2 * step * SAMPLES_PER_PERIOD
        )
        step *= 2 if halve else 1
        lengths.append(coarse if halve else lengths[-1])

    # float32 is safe while every mode is a few thousand samples long, at most, on its grid. A
    # slow wave outgrows that where it is steeper than the noise; see docs/engine.md.
    single = (
        not settings.exact
        and (settings.stop == "fixed" or _sifts_enough(settings, n))
        and 5 <= settings.sifts <= 100
        and settings.noise >= WEAKEST_NOISE
        and n <= min(1e8 * settings.noise**2, 2**24)
    )
    # Steps below this are rounding, not slope: it covers a signal a million deviations off zero.
    tie = min(1e-9, 1e-5 / n)
    threshold = settings.threshold
    if settings.stop == "s_number":  # with the level above which a sample counts as positive
        threshold += (SINGLE_ZERO if single else tie,)
    sifting = Sifting(
        settings.sifts, settings.stop, threshold, tie, settings.envelope, settings.ends
    )
    return Plan(np.dtype(np.float32 if single else np.float64), tuple(lengths), sifting)


def _sifts_enough(settings: EmdSettings, n: int) -> bool:
    """Whether a stop rule keeps each mode near the period that its grid was chosen for."""
    assert isinstance(settings.threshold, tuple)
    return settings.stop == "s_number" and settings.threshold[0] >= LEAST_S and n <= LONGEST_BY_RULE


def noise_period(mode: int, sifts: int, envelope: str) -> float:
    """The mean period of white noise's mode, from 0, in samples. Fitted slightly short."""
    at_ten, below, above = GROWTH[envelope]
    return 2.8 * (1 + at_ten * (sifts / 10) ** (below if sifts < 10 else above)) ** mode
