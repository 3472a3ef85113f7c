"""The beat's shape: a Fourier series over the phase of the cardiac cycle."""

from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.signals.cycles import usual_interval

# Harmonics of the shape, and of its linear and its quadratic change with the log of the interval.
HARMONICS = (24, 8, 5)
GRID = np.arange(200) / 200
SYSTOLE = 0.38  # seconds at 60 beats a minute
SYSTOLE_SHARE = (0.3, 0.55)  # of a typical cycle
SYSTOLE_SHARE_OF_ONE = (0.1, 0.85)  # of any one cycle, however early or late the next beat
RATE_BEATS = 15  # a few breaths, so that their swing does not count as a change of rate
FIRST_HARMONIC = (0.4, 0.2, 0.2)  # of the height: the usual size, for each of HARMONICS
FALL_OFF = -1.7  # a shape with corners falls as the power -2, and one with steps as -1
SWING = 12  # points of GRID on each side: about half an ejection
EJECTION = (0.2, 0.25)  # cycles after R: where ejection is usually quickest, and how loosely
AT_REST = 0.1  # of the quickest slope; ejection starts and ends where it is slower
SKEW_WEIGHT = 0.6  # how far the level at which the heart rests decides between two swings
FALL_FIRST = 1.15  # a belt usually falls as the heart empties, so a rise must be this much quicker


@dataclass(frozen=True, eq=False)
class Cycles:
    """Where each sample lies among the beats.

    A beat's gain applies from its phase `cut` to the next beat's, and its shape is zero there,
    so beats of different sizes join without a step.
    """

    times: np.ndarray  # they overhang both ends of the samples
    phase: np.ndarray  # in cycles from times[0]
    cut: float

    @property
    def count(self) -> int:
        return len(self.times) - 1

    @property
    def owner(self) -> np.ndarray:
        return np.clip(np.floor(self.phase - self.cut).astype(int), 0, self.count - 1)

    @property
    def slowness(self) -> np.ndarray:
        """The log of the local interval over the typical one. It ignores the swing of a breath."""
        usual = usual_interval(self.times, RATE_BEATS)
        return np.clip(np.log(usual / np.median(usual)), -1, 1)


def cardiac_phase(t: np.ndarray, times: np.ndarray, stretch: float) -> np.ndarray:
    """The phase at `t`, where systole goes with the interval to the power `stretch`."""
    interval = np.diff(times)
    typical = np.median(interval)
    systole = np.clip(SYSTOLE / np.sqrt(typical), *SYSTOLE_SHARE)
    share = np.clip(systole * (interval / typical) ** (stretch - 1), *SYSTOLE_SHARE_OF_ONE)
    knots = np.r_[np.c_[times[:-1], times[:-1] + share * interval].ravel(), times[-1]]
    beat = np.arange(len(interval))
    return np.interp(t, knots, np.r_[np.c_[beat, beat + systole].ravel(), len(interval)])


def basis(
    phase: np.ndarray, cut: float, slowness: np.ndarray, counts: tuple[int, ...]
) -> np.ndarray:
    """The functions whose weighted sum is a shape: (term, sample)."""
    rows = np.empty((2 * sum(counts), len(phase)), np.float32)  # it is a fit's largest array
    first, wave, starts = np.exp(2j * np.pi * phase), 1.0, 2 * np.cumsum([0, *counts])
    factors = [slowness**power for power in range(len(counts))]
    for k in range(counts[0]):
        wave = wave * first
        anchored = wave - np.exp(2j * np.pi * (k + 1) * cut)
        for start, count, factor in zip(starts, counts, factors, strict=False):
            if k < count:
                rows[start + k] = anchored.real * factor
                rows[start + count + k] = anchored.imag * factor
    return rows


def prior_spread(counts: tuple[int, ...]) -> np.ndarray:
    """How large each term is expected to be, for a beat of height 1."""
    return np.concatenate(
        [
            np.tile(FIRST_HARMONIC[power] * np.arange(1, count + 1) ** FALL_OFF, 2)
            for power, count in enumerate(counts)
        ]
    )


def beat_shapes(terms: np.ndarray, cycles: Cycles, counts: tuple[int, ...]) -> np.ndarray:
    """Each beat's shape on GRID: (beat, point)."""
    parts = terms[:, None] * basis(GRID, cycles.cut, np.ones(1), counts)
    by_power = np.add.reduceat(parts, 2 * np.cumsum([0, *counts[:-1]]))
    return cycles.slowness[:, None] ** np.arange(len(counts)) @ by_power


def height_error(shape: np.ndarray, covariance: np.ndarray, counts: tuple[int, ...]) -> float:
    """The standard error of a shape's height, from the covariance of its terms."""
    ends = basis(GRID[[shape.argmax(), shape.argmin()]], 0.0, np.zeros(1), counts)
    swing = ends[:, 0] - ends[:, 1]
    return float(np.sqrt(abs(swing @ covariance @ swing)))


def find_ejection(shape: np.ndarray, anywhere: bool = False) -> tuple[float, float, int]:
    """The phases at which the quickest swing starts and ends, and its sign.

    It is sought early in the cycle, unless `anywhere`. Then, where the two swings
    are nearly as quick, it is the one that leaves the level at which the heart rests longer.
    """
    swing = np.roll(shape, -SWING) - np.roll(shape, SWING)
    if anywhere:
        z = (shape - shape.mean()) / (shape.std() + 1e-30)
        rises = swing.max() * np.exp(SKEW_WEIGHT * np.mean(z**3)) > -FALL_FIRST * swing.min()
        middle = int(swing.argmax() if rises else swing.argmin())
    else:
        late = (GRID - EJECTION[0] + 0.5) % 1 - 0.5
        middle = int((np.abs(swing) * np.exp(-0.5 * (late / EJECTION[1]) ** 2)).argmax())
    sign = 1 if swing[middle] > 0 else -1
    slope = sign * np.roll(np.roll(shape, -2) - np.roll(shape, 2), -middle)
    slow = slope < AT_REST * abs(swing[middle]) * 2 / SWING
    back, ahead = int(slow[::-1].argmax()), int(slow.argmax())
    return (middle - back) / len(GRID), (middle + ahead) / len(GRID), sign
