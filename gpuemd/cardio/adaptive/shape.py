"""The beat's shape, in one of two forms.

A series is a Fourier series over the cardiac phase, which changes with the heart rate. A response
is a curve in time that outlasts its beat, as on a filtered belt. Only an irregular rhythm can tell
the two apart, or needs to.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from gpuemd.cardio.adaptive.regression import solve
from gpuemd.cardio.signals.cycles import harmonics

GRID = np.arange(200) / 200  # the phases at which a cycle is drawn
FINE_STEPS = 10  # for each step of GRID; between these, a straight line will do
FINE = np.linspace(0, 1, FINE_STEPS * len(GRID) + 1)

# The series is a polynomial in the log interval, and each power has a Fourier series of its own.
MOST_HARMONICS = 24
HARMONICS_BY_POWER = (MOST_HARMONICS, 8, 5)
FIRST_HARMONIC_BY_POWER = (0.4, 0.2, 0.2)  # of the height: the prior spread
FALL_OFF = -1.7  # a shape with corners falls as the power -2, and one with steps as -1
# Each term's power of the log interval, and its place among the cosines and sines, which alternate.
TERM_POWERS = np.repeat(range(len(HARMONICS_BY_POWER)), 2 * np.array(HARMONICS_BY_POWER))
TERM_WAVES = np.concatenate([np.arange(2 * count) for count in HARMONICS_BY_POWER])
SERIES_TERMS = len(TERM_POWERS)

# The response is a sum of Gaussian bumps.
BUMP_TIMES = np.arange(-0.1, 1.5, 0.08)  # seconds from R
BUMP_WIDTH = 0.07  # seconds
BUMP_SIZE = 0.3  # of the height: the prior spread
RESPONSE_TERMS = len(BUMP_TIMES)
OVERLAPPING_BEATS = np.arange(-2, 9)  # how many beats ago those began that reach into this one

MOST_NOISE_SHARE = 0.25  # of a shape's power; with more, the correction would be mostly a guess

HALF_EJECTION = 12  # points of GRID
EJECTION_PHASE = 0.2  # cycles after R at which ejection is usually quickest
EJECTION_PHASE_SPREAD = 0.25
AT_REST = 0.1  # of the quickest slope; ejection starts and ends where it is slower
SKEW_WEIGHT = 0.6  # how far the level at which the heart rests decides between two swings
FALL_FIRST = 1.15  # a belt usually falls as the heart empties, so a rise must be this much quicker


@dataclass(frozen=True, eq=False)
class FinePhase:
    """Each sample's phase, as a point of FINE and the share of a step beyond it."""

    point: np.ndarray
    beyond: np.ndarray


@dataclass(frozen=True, eq=False)
class Shape:
    """The terms of `series_basis` or of `response_basis`, and how well they are known."""

    terms: np.ndarray
    log_interval: float  # of the typical beat, in seconds
    height_error: float = 0.0  # relative
    noise_share: float = 0.0  # of its power: the noise of the beats that it was fitted to

    @property
    def is_response(self) -> bool:
        return len(self.terms) == RESPONSE_TERMS

    @property
    def terms_of_both_forms(self) -> np.ndarray:
        """Those of the series, and then those of the response. The other form's are zero."""
        return np.pad(self.terms, (SERIES_TERMS, 0) if self.is_response else (0, RESPONSE_TERMS))

    @property
    def curve(self) -> np.ndarray:
        """A cycle of the typical beat, on GRID."""
        return self.terms @ _steady_cycle(self.log_interval, self.is_response)

    @property
    def height(self) -> float:
        return max(float(np.ptp(self.curve)), 1e-300)

    def curves(self, log_interval: np.ndarray | float) -> np.ndarray:
        """A cycle of a steady rhythm on GRID, for each log interval: (..., point)."""
        if self.is_response:
            return np.multiply.outer(np.ones_like(log_interval), self.curve)
        return (np.asarray(log_interval)[..., None] ** TERM_POWERS * self.terms) @ SERIES_ON_GRID

    def decoy(self) -> "Shape":
        """A series of the same spectrum, which is neither this one nor this one shifted in time.

        The harmonics move by a quarter of their period, later and earlier in turn.
        """
        cosine, sine = (self.terms * (-1) ** (TERM_WAVES // 2)).reshape(-1, 2).T
        return Shape(np.c_[-sine, cosine].ravel(), self.log_interval)

    @cached_property
    def _by_power(self) -> np.ndarray:
        """The series' part in each power of the log interval, highest first, on FINE."""
        highest_first = np.arange(len(HARMONICS_BY_POWER))[::-1, None]
        return (self.terms * (highest_first == TERM_POWERS)) @ SERIES_ON_FINE

    def series_at(self, phase: FinePhase, log_interval: np.ndarray, join: float) -> np.ndarray:
        """The series at each sample's phase and log interval. It is zero at the phase `join`."""
        values = np.zeros(len(log_interval))
        for curve in self._by_power:  # Horner's rule
            levelled = curve - np.interp(join % 1, FINE, curve) if join else curve
            values *= log_interval
            values += levelled.take(phase.point) + phase.beyond * np.diff(curve).take(phase.point)
        return values


def response_basis(since: np.ndarray) -> np.ndarray:
    """The functions whose weighted sum is a response, at these seconds from R: (term, ...)."""
    return np.exp(-0.5 * (np.subtract.outer(BUMP_TIMES, since) / BUMP_WIDTH) ** 2)


def series_basis(
    phase: np.ndarray, log_interval: np.ndarray | float, join: float = 0.0
) -> np.ndarray:
    """The functions whose weighted sum is a series, zero at the phase `join`: (term, sample)."""
    waves = harmonics(phase, MOST_HARMONICS)
    waves -= harmonics(np.array([join]), MOST_HARMONICS)
    basis = np.empty((SERIES_TERMS, len(phase)), np.float32)
    first = 0
    for power, count in enumerate(HARMONICS_BY_POWER):
        rows = basis[first : first + 2 * count]
        factor = np.float32(log_interval**power)
        rows[::2] = waves[:count].real * factor
        rows[1::2] = waves[:count].imag * factor
        first += 2 * count
    return basis


SERIES_ON_FINE = series_basis(FINE, 1.0).astype(float)
SERIES_ON_GRID = SERIES_ON_FINE[:, :-1:FINE_STEPS]


def prior_root(height: float, log_interval: float, is_response: bool) -> np.ndarray:
    """A root of the terms' prior covariance, for beats of about this height and log interval."""
    if is_response:
        return BUMP_SIZE * height * np.eye(RESPONSE_TERMS)
    harmonic = TERM_WAVES // 2 + 1.0
    spread = height * np.array(FIRST_HARMONIC_BY_POWER)[TERM_POWERS] * harmonic**FALL_OFF
    # These spreads are those of powers of the distance from `log_interval`. Multiply those out.
    powers = range(len(HARMONICS_BY_POWER))
    binomials = np.array(
        [[comb(n, k) * (-log_interval) ** abs(n - k) for n in powers] for k in powers]
    )
    same_wave = np.equal.outer(TERM_WAVES, TERM_WAVES)
    return binomials[np.ix_(TERM_POWERS, TERM_POWERS)] * same_wave * spread


@dataclass(frozen=True, eq=False)
class FittedShape:
    shape: Shape
    deviance: float


def solve_shape(
    equations: np.ndarray, height: float, log_interval: float, is_response: bool
) -> FittedShape:
    """The shape of one form. `equations` have the terms of both, and `height` sizes the prior."""
    own = np.r_[SERIES_TERMS : len(equations)] if is_response else np.r_[:SERIES_TERMS, -1]
    equations = equations[np.ix_(own, own)]
    solution = solve(equations, prior_root(height, log_interval, is_response))

    cycle = _steady_cycle(log_interval, is_response)
    curve = solution.terms @ cycle
    peak_to_trough = cycle[:, curve.argmax()] - cycle[:, curve.argmin()]
    height_variance = abs(peak_to_trough @ solution.covariance @ peak_to_trough)
    height_error = np.sqrt(height_variance) / (np.ptp(curve) or np.inf)

    # Each free term has fitted one unit of noise. One of them is only the level.
    free_terms = np.sum(solution.covariance * equations[:-1, :-1]) - 1
    power = solution.terms @ equations[:-1, -1]
    noise_share = np.clip(free_terms / (power + 1e-300), 0, MOST_NOISE_SHARE)
    shape = Shape(solution.terms, log_interval, float(height_error), float(noise_share))
    return FittedShape(shape, solution.deviance)


def _steady_cycle(log_interval: float, is_response: bool) -> np.ndarray:
    """Each term's part in a cycle of a steady rhythm: (term, point)."""
    if is_response:
        since = np.exp(log_interval) * np.add.outer(OVERLAPPING_BEATS, GRID)
        return response_basis(since).sum(axis=1)
    return (log_interval**TERM_POWERS).reshape(-1, 1) * SERIES_ON_GRID


@dataclass(frozen=True)
class Ejection:
    start: float  # a phase
    stop: float
    sign: int  # -1 where the belt falls as the heart empties, else 1


def find_ejection(curve: np.ndarray, anywhere: bool = False) -> Ejection:
    """The quickest swing of a cycle on GRID.

    It is sought early in the cycle, unless `anywhere`. Then, where the two swings are nearly as
    quick, it is the one that leaves the level at which the heart rests longer.
    """
    swing = np.roll(curve, -HALF_EJECTION) - np.roll(curve, HALF_EJECTION)
    if anywhere:
        skew = np.mean(((curve - curve.mean()) / (curve.std() + 1e-30)) ** 3)
        rises = swing.max() * np.exp(SKEW_WEIGHT * skew) > -FALL_FIRST * swing.min()
        middle = int(swing.argmax() if rises else swing.argmin())
    else:
        lateness = (GRID - EJECTION_PHASE + 0.5) % 1 - 0.5
        likelihood = np.exp(-0.5 * (lateness / EJECTION_PHASE_SPREAD) ** 2)
        middle = int((np.abs(swing) * likelihood).argmax())
    sign = 1 if swing[middle] > 0 else -1

    # Both slopes are over four points of GRID.
    slope_from_middle = sign * np.roll(np.roll(curve, -2) - np.roll(curve, 2), -middle)
    at_rest = slope_from_middle < AT_REST * abs(swing[middle]) * 2 / HALF_EJECTION
    before = int(at_rest[::-1].argmax())
    after = int(at_rest.argmax())
    return Ejection((middle - before) / len(GRID), (middle + after) / len(GRID), sign)
