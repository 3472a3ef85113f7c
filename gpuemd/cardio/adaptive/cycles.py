"""Where each sample lies among the beats."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gpuemd.cardio.adaptive.shape import BUMP_WIDTH, BUMPS, FINE, Shape, basis, bumps
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, irregular, usual_interval

SYSTOLE = (0.38, 0.3, 0.55)  # seconds at 60 beats a minute; its least and most share of a cycle
RATE_BEATS = 15  # a few breaths, so that their swing does not count as a change of rate
OVERHANG = 2  # made-up beats that are fitted at each end; more would lose the real ones' step
ODD_WEIGHT = 0.01  # a rare irregular beat says little about the usual shape
UNEVEN = (0.05, 0.15)  # in an uneven rhythm, this share of the intervals is off by this much
LAGS = np.arange(BUMPS[0] - 3 * BUMP_WIDTH, BUMPS[-1] + 3 * BUMP_WIDTH, 0.002)  # of a response
ON_LAGS = bumps(LAGS)


@dataclass(frozen=True, eq=False)
class Cycles:
    """The beats that start at `real`, in seconds, over `size` samples.

    From one beat to the next, systole lasts as the interval to the power `stretch`. A gain holds
    from the phase `cut` to the next beat's, and the shape is zero there, so that beats of
    different sizes join without a step. Arrays by beat cover `times`, and `inner` picks the real.
    """

    real: np.ndarray
    fs: float
    size: int
    stretch: float = 0.5  # Bazett 1920
    cut: float = 0.0

    @cached_property
    def times(self) -> np.ndarray:
        """With made-up beats that reach past both ends of the samples."""
        real, (first, last) = self.real, usual_interval(self.real)[[0, -1]]
        before = first * np.arange(max(0, int(real[0] / first)) + 2, 0, -1)
        after = last * np.arange(1, max(0, int((self.size / self.fs - real[-1]) / last)) + 3)
        return np.r_[real[0] - before, real, real[-1] + after]

    @property
    def inner(self) -> slice:
        first = int(np.searchsorted(self.times, self.real[0]))
        return slice(first, first + len(self.real) - 1)

    @cached_property
    def slowness(self) -> np.ndarray:
        """The log of the usual interval around each beat."""
        return np.log(usual_interval(self.times, RATE_BEATS).clip(0.2, LONGEST_BEAT))

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.slowness[self.inner]))

    @cached_property
    def phase(self) -> np.ndarray:
        """Each sample's place, in cycles from the first of `times`."""
        starts, interval, usual = self.times[:-1], np.diff(self.times), np.exp(self.slowness)
        systole = np.clip(SYSTOLE[0] / np.sqrt(usual), *SYSTOLE[1:])
        share = np.clip(systole * (interval / usual) ** (self.stretch - 1), 0.1, 0.85)
        knots = np.r_[np.c_[starts, starts + share * interval].ravel(), self.times[-1]]
        beat = np.arange(len(interval))
        phases = np.r_[np.c_[beat, beat + systole].ravel(), len(interval)]
        return np.interp(np.arange(self.size) / self.fs, knots, phases)

    @cached_property
    def place(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's point of FINE, and how far beyond that it is."""
        at = (self.phase - np.floor(self.phase)) * (len(FINE) - 1)
        return (below := at.astype(int).clip(max=len(FINE) - 2)), at - below

    def varied(self, **change: float) -> "Cycles":
        """With another stretch or cut. The fit tries the same few again and again."""
        key = change.get("stretch", self.stretch), change.get("cut", self.cut)
        tried = vars(self).setdefault("tried", {(self.stretch, self.cut): self})
        if key not in tried:
            tried[key] = new = replace(self, stretch=key[0], cut=key[1])
            kept = ("tried", "times", "slowness", *("phase", "place") * (key[0] == self.stretch))
            vars(new).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return tried[key]

    @cached_property
    def owner(self) -> np.ndarray:
        """The beat whose gain each sample takes."""
        return np.clip(np.floor(self.phase - self.cut).astype(int), 0, len(self.times) - 2)

    @cached_property
    def uneven(self) -> bool:
        return bool(irregular(self.real, UNEVEN[1]).mean() > UNEVEN[0])

    @property
    def filling(self) -> np.ndarray:
        """The log of the interval before each beat, over the usual one. Zero after a gap."""
        before = np.diff(self.times[:-1], prepend=np.nan)
        known = before <= LONGEST_BEAT
        return np.where(known, (np.log(before) - self.slowness).clip(-0.9, 0.5), 0)

    def parts(self, shape: Shape) -> sparse.csr_array:
        """What each beat adds to the belt at a gain of 1: (beat, sample)."""
        size = len(self.times) - 1, self.size
        if shape.overlaps:
            beat, at, lag = self._responses()
            return sparse.csr_array(((shape.terms @ ON_LAGS)[lag], (beat, at)), size)
        wave = shape.wave(self.place, self.slowness[self.owner], self.cut)
        edges = np.searchsorted(self.owner, np.arange(len(self.times)))
        return sparse.csr_array((wave, np.arange(self.size), edges), size)

    def design(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each term adds at these gains, (term, sample): of a series, and of any response."""
        series = basis(self.phase, self.slowness[self.owner], self.cut)
        series *= gains.astype(np.float32)[self.owner]
        if not self.uneven:
            return series, np.zeros((0, self.size), np.float32)
        beat, at, lag = self._responses()
        pulses = sparse.csr_array((gains[beat], (at, lag)), (self.size, len(LAGS)))
        return series, np.ascontiguousarray((pulses @ ON_LAGS.T).T, np.float32)

    def _responses(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each beat and sample that a response joins, and the place in LAGS."""
        starts = self.times[:-1, None]
        first = np.ceil((starts + LAGS[0]) * self.fs).astype(int)
        at = first + np.arange(int(np.ptp(LAGS) * self.fs))
        lag = np.round((at / self.fs - starts - LAGS[0]) / (LAGS[1] - LAGS[0])).astype(int)
        inside = (at >= 0) & (at < self.size)
        return np.nonzero(inside)[0], at[inside], lag[inside]

    def known(self) -> np.ndarray:
        """Whether each sample's place in its beat is known."""
        beat, inner = self.phase.astype(int), self.inner
        near = (beat >= inner.start - OVERHANG) & (beat < inner.stop + OVERHANG)
        return near & (np.diff(self.times) <= LONGEST_BEAT)[beat]

    def teaching(self, own: tuple[float, float]) -> np.ndarray:
        """How much each sample says about the shape that holds between the seconds `own`."""
        starts = self.times[:-1]
        inside = (starts >= max(own[0], self.real[0])) & (starts < min(own[1], self.real[-1]))
        usual = inside & (self.uneven | ~irregular(self.times))
        return np.where(usual, 1.0, ODD_WEIGHT)[self.phase.astype(int)]
