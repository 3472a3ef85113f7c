"""Where each sample lies among the beats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gpuemd.cardio.adaptive.shape import (
    BUMP_TIMES,
    BUMP_WIDTH,
    FINE,
    FinePhase,
    Shape,
    response_basis,
    series_basis,
)
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, irregular, usual_interval

SYSTOLE_SECONDS = 0.38  # at 60 beats a minute
USUAL_SYSTOLE = (0.3, 0.55)  # the range of its share of a usual cycle
ANY_SYSTOLE = (0.1, 0.85)  # the same for a single beat, which may be early or late
BAZETT = 0.5  # systole usually lasts as this power of the interval (Bazett 1920)
SHORTEST_BEAT = 0.2  # seconds
RATE_BEATS = 15  # a few breaths, so that their swing does not count as a change of rate
OVERHANG = 2  # made-up beats that are fitted at each end; more would lose the real ones' step
ODD_WEIGHT = 0.01  # a rare irregular beat says little about the usual shape
# A rhythm is uneven where this share of its intervals lies this far from their neighbours'.
UNEVEN_SHARE = 0.05
UNEVEN_BY = 0.15
FILLING_RANGE = (-0.9, 0.5)  # of the log of an interval over the usual one

# The seconds from R at which a response is tabulated.
LAG_STEP = 0.002
LAGS = np.arange(BUMP_TIMES.min() - 3 * BUMP_WIDTH, BUMP_TIMES.max() + 3 * BUMP_WIDTH, LAG_STEP)
RESPONSE_ON_LAGS = response_basis(LAGS)


@dataclass(frozen=True, eq=False)
class Reach:
    """Each pair of a beat and a sample that the beat's response reaches."""

    beat: np.ndarray
    sample: np.ndarray
    lag: np.ndarray  # the place in LAGS


@dataclass(frozen=True, eq=False)
class Cycles:
    """The beats that start at `r_times`, in seconds, over `size` samples.

    From one beat to the next, systole lasts as the interval to the power `systole_power`. A gain
    holds from the phase `join` to the next beat's, and the shape is zero there, so that beats of
    different sizes meet without a step. Arrays by beat cover `times`, and `real` picks from them
    the beats that are not made up.
    """

    r_times: np.ndarray
    fs: float
    size: int
    systole_power: float = BAZETT
    join: float = 0.0

    @cached_property
    def times(self) -> np.ndarray:
        """With made-up beats that reach past both ends of the samples."""
        usual = usual_interval(self.r_times)
        first = self.r_times[0]
        last = self.r_times[-1]
        count_before = max(0, int(first / usual[0])) + 2
        count_after = max(0, int((self.size / self.fs - last) / usual[-1])) + 2
        before = first - usual[0] * np.arange(count_before, 0, -1)
        after = last + usual[-1] * np.arange(1, count_after + 1)
        return np.r_[before, self.r_times, after]

    @property
    def real(self) -> slice:
        first = int(np.searchsorted(self.times, self.r_times[0]))
        return slice(first, first + len(self.r_times) - 1)

    @cached_property
    def log_interval(self) -> np.ndarray:
        """The log of the usual interval around each beat."""
        return np.log(usual_interval(self.times, RATE_BEATS).clip(SHORTEST_BEAT, LONGEST_BEAT))

    @cached_property
    def typical_log_interval(self) -> float:
        return float(np.median(self.log_interval[self.real]))

    @property
    def typical_interval(self) -> float:
        return float(np.exp(self.typical_log_interval))

    @cached_property
    def phase(self) -> np.ndarray:
        """Each sample's place, in cycles from the first of `times`.

        It runs evenly through systole, and again through diastole, so that systole ends at the same
        phase in an early beat as in its neighbours.
        """
        starts = self.times[:-1]
        interval = np.diff(self.times)
        usual = np.exp(self.log_interval)
        usual_share = np.clip(SYSTOLE_SECONDS / np.sqrt(usual), *USUAL_SYSTOLE)
        share = np.clip(usual_share * (interval / usual) ** (self.systole_power - 1), *ANY_SYSTOLE)
        beat = np.arange(len(interval))
        knot_times = np.r_[np.c_[starts, starts + share * interval].ravel(), self.times[-1]]
        knot_phases = np.r_[np.c_[beat, beat + usual_share].ravel(), len(interval)]
        return np.interp(np.arange(self.size) / self.fs, knot_times, knot_phases)

    @cached_property
    def fine_phase(self) -> FinePhase:
        place = (self.phase - np.floor(self.phase)) * (len(FINE) - 1)
        point = place.astype(int).clip(max=len(FINE) - 2)
        return FinePhase(point, place - point)

    @cached_property
    def owner(self) -> np.ndarray:
        """The beat whose gain each sample takes."""
        return np.clip(np.floor(self.phase - self.join).astype(int), 0, len(self.times) - 2)

    @cached_property
    def uneven(self) -> bool:
        return bool(irregular(self.r_times, UNEVEN_BY).mean() > UNEVEN_SHARE)

    @cached_property
    def filling(self) -> np.ndarray:
        """The log of the interval before each beat, over the usual one. Zero after a gap."""
        before = np.diff(self.times[:-1], prepend=np.nan)
        relative = (np.log(before) - self.log_interval).clip(*FILLING_RANGE)
        return np.where(before <= LONGEST_BEAT, relative, 0)

    def real_edges(self) -> np.ndarray:
        """The first sample of each real beat, and the one after the last."""
        return np.searchsorted(self.phase, np.arange(self.real.start, self.real.stop + 1))

    def parts(self, shape: Shape) -> sparse.csr_array:
        """What each beat adds to the belt at a gain of 1: (beat, sample)."""
        dimensions = (len(self.times) - 1, self.size)
        if shape.is_response:
            reach = self._reach()
            values = (shape.terms @ RESPONSE_ON_LAGS)[reach.lag]
            return sparse.csr_array((values, (reach.beat, reach.sample)), dimensions)
        values = shape.series_at(self.fine_phase, self.log_interval[self.owner], self.join)
        edges = np.searchsorted(self.owner, np.arange(len(self.times)))
        return sparse.csr_array((values, np.arange(self.size), edges), dimensions)

    def series_design(self, gains: np.ndarray) -> np.ndarray:
        """What each term of a series adds to the belt at these gains: (term, sample)."""
        design = series_basis(self.phase, self.log_interval[self.owner], self.join)
        design *= gains.astype(np.float32)[self.owner]
        return design

    def response_design(self, gains: np.ndarray) -> np.ndarray:
        """The same for a response. It has no terms in an even rhythm, which needs none."""
        if not self.uneven:
            return np.zeros((0, self.size), np.float32)
        reach = self._reach()
        pulses = sparse.csr_array(
            (gains[reach.beat], (reach.sample, reach.lag)), (self.size, len(LAGS))
        )
        return np.ascontiguousarray((pulses @ RESPONSE_ON_LAGS.T).T, np.float32)

    def _reach(self) -> Reach:
        starts = self.times[:-1, None]
        first = np.ceil((starts + LAGS.min()) * self.fs).astype(int)
        sample = first + np.arange(int(np.ptp(LAGS) * self.fs))
        lag = np.round((sample / self.fs - starts - LAGS.min()) / LAG_STEP).astype(int)
        inside = (sample >= 0) & (sample < self.size)
        return Reach(np.nonzero(inside)[0], sample[inside], lag[inside])

    def known(self) -> np.ndarray:
        """Whether each sample's place in its beat is known."""
        beat = self.phase.astype(int)
        near = (beat >= self.real.start - OVERHANG) & (beat < self.real.stop + OVERHANG)
        return near & (np.diff(self.times) <= LONGEST_BEAT)[beat]

    def shape_weights(self, start: float, stop: float) -> np.ndarray:
        """How much each sample says about the shape that holds between these seconds."""
        beat_starts = self.times[:-1]
        inside = beat_starts >= max(start, self.r_times[0])
        inside &= beat_starts < min(stop, self.r_times[-1])
        usual = inside & (self.uneven | ~irregular(self.times))
        return np.where(usual, 1.0, ODD_WEIGHT)[self.phase.astype(int)]
