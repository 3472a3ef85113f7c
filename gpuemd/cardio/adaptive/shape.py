"""The beat's shape, in one of two forms.

It is a Fourier series over the cardiac phase, which changes with the heart rate. Or it is a
response in time that outlasts its beat, as on a filtered belt. Only an irregular rhythm can tell
the two apart, or needs to.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from gpuemd.cardio.adaptive.regression import solve
from gpuemd.cardio.signals.cycles import harmonics

# Harmonics of the shape, and of its linear and its quadratic change with the log of the interval.
HARMONICS = (24, 8, 5)
FIRST_HARMONIC = (0.4, 0.2, 0.2)  # of the height: the usual size, for each of HARMONICS
FALL_OFF = -1.7  # a shape with corners falls as the power -2, and one with steps as -1
GRID = np.arange(200) / 200
SWING = 12  # points of GRID on each side: about half an ejection
EJECTION = (0.2, 0.25)  # cycles after R: where ejection is usually quickest, and how loosely
AT_REST = 0.1  # of the quickest slope; ejection starts and ends where it is slower
SKEW_WEIGHT = 0.6  # how far the level at which the heart rests decides between two swings
FALL_FIRST = 1.15  # a belt usually falls as the heart empties, so a rise must be this much quicker
BUMPS, BUMP_WIDTH = np.arange(-0.1, 1.5, 0.08), 0.07  # seconds from R; they add up to a response
BUMP_SIZE = 0.3  # of the height

# Each term's power of the slowness, and its place among the cosines and sines, which alternate.
POWER = np.repeat(range(len(HARMONICS)), 2 * np.array(HARMONICS))
WAVE = np.concatenate([np.arange(2 * count) for count in HARMONICS])


@dataclass(frozen=True, eq=False)
class Shape:
    """The terms of `basis` or of `bumps`, and how well they are known."""

    terms: np.ndarray
    slowness: float  # the log of the typical interval, in seconds
    height_error: float = 0.0  # relative
    chance: float = 0.0  # the share of its power that is the noise of the beats that taught it

    @property
    def overlaps(self) -> bool:
        return len(self.terms) == len(BUMPS)

    @property
    def padded(self) -> np.ndarray:
        """The terms of both forms, of which the other's are zero."""
        return np.pad(self.terms, (len(POWER), 0) if self.overlaps else (0, len(BUMPS)))

    def curves(self, slowness: np.ndarray | float) -> np.ndarray:
        """A cycle of a steady rhythm on GRID, for each slowness: (..., point)."""
        if self.overlaps:
            return np.multiply.outer(np.ones_like(slowness), self.curve)
        return (np.asarray(slowness)[..., None] ** POWER * self.terms) @ ON_FINE[:, :-1:10]

    @property
    def curve(self) -> np.ndarray:
        return self.terms @ _cycle(self.slowness, self.overlaps)

    @property
    def height(self) -> float:
        return max(float(np.ptp(self.curve)), 1e-300)

    def turned(self) -> "Shape":
        """A series of the same spectrum, which is neither this one nor this one shifted in time.

        The harmonics move by a quarter of their period, later and earlier in turn.
        """
        cosine, sine = (self.terms * (-1) ** (WAVE // 2)).reshape(-1, 2).T
        return Shape(np.c_[-sine, cosine].ravel(), self.slowness)

    def wave(self, place: tuple[np.ndarray, ...], slowness: np.ndarray, cut: float) -> np.ndarray:
        """The series at each sample's place on FINE and slowness. It is zero at the phase `cut`."""
        (below, beyond), out = place, np.zeros(len(slowness))
        for part in (self.terms * (np.c_[: len(HARMONICS)][::-1] == POWER)) @ ON_FINE:
            part -= np.interp(cut % 1, FINE, part) if cut else 0
            out *= slowness
            out += part.take(below) + beyond * np.diff(part).take(below)
        return out


def bumps(since: np.ndarray) -> np.ndarray:
    """The functions whose weighted sum is a response, at these seconds from R: (term, ...)."""
    return np.exp(-0.5 * (np.subtract.outer(BUMPS, since) / BUMP_WIDTH) ** 2)


def basis(phase: np.ndarray, slowness: np.ndarray | float, cut: float = 0.0) -> np.ndarray:
    """The functions whose weighted sum is a shape, zero at the phase `cut`: (term, sample)."""
    waves = harmonics(phase, HARMONICS[0])
    waves -= harmonics(np.array([cut]), HARMONICS[0])
    rows = np.empty((len(POWER), len(phase)), np.float32)
    for power, count in enumerate(HARMONICS):
        own = rows[np.searchsorted(POWER, power) :][: 2 * count]
        factor = np.float32(slowness**power)
        own[::2], own[1::2] = waves[:count].real * factor, waves[:count].imag * factor
    return rows


FINE = np.linspace(0, 1, 10 * len(GRID) + 1)  # between these, a straight line will do
ON_FINE = basis(FINE, 1.0).astype(float)


def prior(height: float, slowness: float, overlaps: bool) -> np.ndarray:
    """A root of the terms' covariance, for beats of about this height and this slowness."""
    if overlaps:
        return BUMP_SIZE * height * np.eye(len(BUMPS))
    spread = height * np.array(FIRST_HARMONIC)[POWER] * (WAVE // 2 + 1.0) ** FALL_OFF
    # The usual sizes are those of a series in the distance from `slowness`. Multiply that out.
    powers = range(len(HARMONICS))
    expand = np.array([[comb(n, k) * (-slowness) ** abs(n - k) for n in powers] for k in powers])
    return expand[POWER[:, None], POWER] * (WAVE[:, None] == WAVE) * spread


def solve_shape(
    products: np.ndarray, height: float, slowness: float, overlaps: bool
) -> tuple[Shape, float]:
    """The shape of one form, and its misfit as in `solve`. `products` has the terms of both."""
    own = np.r_[len(POWER) : len(products)] if overlaps else np.r_[: len(POWER), -1]
    products = products[np.ix_(own, own)]
    terms, covariance, misfit = solve(products, prior(height, slowness, overlaps))
    curve = terms @ (cycle := _cycle(slowness, overlaps))
    swing = cycle[:, curve.argmax()] - cycle[:, curve.argmin()]
    error = np.sqrt(abs(swing @ covariance @ swing)) / (np.ptp(curve) or np.inf)
    # Each free term has fitted one unit of noise. One of them is only the level.
    free, power = np.sum(covariance * products[:-1, :-1]) - 1, terms @ products[:-1, -1]
    chance = np.clip(free / (power + 1e-300), 0, 0.25)
    return Shape(terms, slowness, float(error), float(chance)), misfit


def _cycle(slowness: float, overlaps: bool) -> np.ndarray:
    """Each term's part in a cycle of a steady rhythm: (term, point)."""
    if overlaps:
        return bumps(np.exp(slowness) * (GRID + np.arange(-2, 9)[:, None])).sum(axis=1)
    return slowness ** POWER[:, None] * ON_FINE[:, :-1:10]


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
