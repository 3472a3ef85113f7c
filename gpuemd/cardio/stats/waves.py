"""The mean wave of a set of beats: what its delay costs its size, and how its shape differs.

A beat's size is a multiple of one fixed shape, so a beat that comes late, or has another form,
reads as small. Both are worked out from means, and never from one noisy beat.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.stats.tables import COSINES, HARMONICS, SINES, WAVE_COLUMNS, numbered

ORDERS = np.arange(1, HARMONICS + 1)
DELAYS = np.linspace(-0.1, 0.1, 201)  # cycles; ejection starts within this of its usual moment
ROTATIONS = np.exp(2j * np.pi * np.outer(DELAYS, ORDERS))  # (delay, harmonic): each undoes a delay
LEAST_NOISE = 0.003  # of the size, in one harmonic; no belt follows one shape better than this
WILD = 1.5  # times the median beat's squared distance from the mean; a beat beyond it counts less
PRIOR_BEATS = 20.0  # what the record's noise by harmonic weighs beside that of a mean's own beats
# The level of the test for a change of shape. Real noise is not independent from beat to beat, so
# 3% of unchanged shapes on real belts pass it.
SIGNIFICANT = 0.003
LEAST_CHANGE = 0.05  # a change of shape that is smaller than this is not worth a note
MOST_NOISE = 0.75  # of a mean wave's power; with more, it shows no shape
# A change's standard error, for each unit of the change in shape. docs/changes.md has its source.
SHAPE_DOUBT = 0.3
LUCK = 1.0  # standard deviations of noise that widen no interval, so a steady belt keeps its own
CHANGED_SHAPE = (
    "The beat changed its shape, so part of this may be a change in how the belt sees the heart. "
    "The interval allows for that."
)


@dataclass(frozen=True, eq=False)
class Waves:
    """Complex harmonics, (beat, harmonic), each over the usual noise of that harmonic."""

    whitened: np.ndarray
    # Each harmonic's part of the beat's size: its product with that of its segment's mean wave.
    # The real parts add up to about the size.
    parts: np.ndarray
    # What turns a beat's weight into one by its fit's error alone. That sizes scatter is no reason
    # to know a shape less well.
    precision: np.ndarray


@dataclass(frozen=True)
class ShapeChange:
    """The sine of the angle between two mean waves, once they are aligned in time.

    It is 0 for one shape at any two sizes, and 1 for waves that share nothing.
    """

    size: float  # less what noise alone gives
    error: float  # what it adds to the standard error of the ratio of the two sizes
    p: float  # the chance that noise alone gives as much

    def is_noted(self, tests: int = 1) -> bool:
        """Whether it is more than noise, if it is one of this many that are read together."""
        return self.p < SIGNIFICANT / tests and self.size > LEAST_CHANGE


UNKNOWN_SHAPE = ShapeChange(np.nan, 0.0, 1.0)


def harmonics_of(beats: pd.DataFrame) -> np.ndarray:
    """The complex harmonics in the table's own unit: (beat, harmonic)."""
    return beats[list(COSINES)].to_numpy(float) - 1j * beats[list(SINES)].to_numpy(float)


def has_waves(beats: pd.DataFrame) -> bool:
    """The papers' methods have none, and nor have results from before revision 4."""
    if beats.empty or not set(WAVE_COLUMNS) <= set(beats):
        return False
    return bool(np.isfinite(harmonics_of(beats)).all())


def mean_curve(beats: pd.DataFrame, points: int = 100) -> np.ndarray:
    """The weighted mean wave of `weighted_beats` over one cycle, in the table's own unit."""
    terms = np.average(harmonics_of(beats), axis=0, weights=beats.weight)
    return (np.exp(2j * np.pi * np.outer(np.linspace(0, 1, points), ORDERS)) @ terms).real


def waves_of(beats: pd.DataFrame) -> Waves | None:
    """From `weighted_beats`, which may have been brought to one lung volume."""
    if len(beats) < 2 or not has_waves(beats) or not (beats.error > 0).all():
        return None
    size = beats["size"].to_numpy(float)
    weight = beats.weight.to_numpy(float)
    terms = harmonics_of(beats) / np.reshape(np.asarray(beats.get("lung_gain", 1.0)), (-1, 1))

    # Each segment's mean wave, for a size of 1.
    shapes = np.zeros_like(terms)
    for _, rows in pd.Series(np.arange(len(beats))).groupby(numbered(beats, "segment")):
        if (total := weight[rows] @ size[rows]) > 0:
            shapes[rows] = weight[rows] @ terms[rows] / total

    # Steps from beat to beat show each harmonic's noise, and no lasting change of delay or shape.
    misfit = (terms - size[:, None] * shapes) / (np.median(np.abs(size)) or 1.0)
    steps = np.abs(np.diff(misfit, axis=0)) ** 2 / (1 / weight[1:] + 1 / weight[:-1])[:, None]
    noise = np.median(steps, axis=0) / np.median(weight) + LEAST_NOISE**2
    whitened = terms / np.sqrt(noise)
    shapes /= np.sqrt(noise)
    power = (np.abs(shapes) ** 2).sum(axis=1, keepdims=True)
    parts = whitened * shapes.conj() / np.where(power > 0, power, np.inf)
    return Waves(whitened, parts, precision=1 / (weight * beats.error.to_numpy(float) ** 2))


def lost_to_delay(waves: Waves, beats: np.ndarray, weights: np.ndarray) -> float:
    """How much larger these beats' weighted mean size is at the delay that suits them best."""
    parts = waves.parts[beats]
    share = weights / weights.sum()
    mean = share @ parts
    gained = (ROTATIONS @ mean).real.max() - mean.real.sum()

    # Noise alone moves the best delay too, and gains the slope's variance over twice the curvature.
    slopes = (parts - mean).imag @ ORDERS
    slope_variance = share**2 @ slopes**2
    curvature = np.abs(mean) @ ORDERS**2
    return float(gained - slope_variance / (2 * curvature)) if curvature > 0 else 0.0


@dataclass(frozen=True, eq=False)
class MeanWave:
    """A weighted mean of whitened waves, at unit length."""

    terms: np.ndarray
    covariance: np.ndarray  # of the real parts of `terms`, and then the imaginary ones
    beats: float  # how many beats of equal weight would give as good a mean


def mean_wave(waves: Waves, beats: np.ndarray, weights: np.ndarray) -> MeanWave | None:
    """None for a single beat, which cannot show its own noise."""
    whitened = waves.whitened[beats]
    weights = weights * waves.precision[beats]
    # A jolt or a ceiling can spoil a beat's harmonics and spare its size, so wild beats count less.
    straying = weights * (np.abs(whitened - weights @ whitened / weights.sum()) ** 2).sum(axis=1)
    weights = weights / np.maximum(1, straying / (WILD * np.median(straying) + 1e-300))
    share = weights / weights.sum()
    mean = share @ whitened
    length = np.linalg.norm(mean)
    concentration = share @ share
    if not (length > 0 and concentration < 0.99):
        return None
    scatter = _as_real(whitened - mean) / length
    covariance = scatter.T * share**2 @ scatter / (1 - concentration)
    return MeanWave(mean / length, covariance, 1 / concentration)


def shape_change(first: MeanWave | None, second: MeanWave | None) -> ShapeChange:
    if first is None or second is None:
        return UNKNOWN_SHAPE
    # Each harmonic counts as far as these two means know it. Deep breaths swamp the slow ones.
    variance = _harmonic_variance(first) + _harmonic_variance(second) + 1e-15
    a, noise_of_a = _direction(first, variance)
    b, noise_of_b = _direction(second, variance)
    if max(np.trace(noise_of_a), np.trace(noise_of_b)) > MOST_NOISE:
        return UNKNOWN_SHAPE

    cosine = (ROTATIONS @ (a * b.conj())).real.max()
    seen = 1 - max(0.0, cosine) ** 2
    signal = (1 - np.trace(noise_of_a)) * (1 - np.trace(noise_of_b))
    expected = max(1 - signal, 1e-12)
    # What noise gives is about a scaled chi-square (Satterthwaite 1946).
    noise = noise_of_a + noise_of_b + 1e-15 * np.eye(len(noise_of_a))
    freedom = np.trace(noise) ** 2 / (noise**2).sum()
    spread = expected * np.sqrt(2 / freedom)
    return ShapeChange(
        size=float(np.sqrt(max(0, seen - expected) / signal)),
        error=SHAPE_DOUBT * float(np.sqrt(max(0, seen - expected - LUCK * spread) / signal)),
        p=float(stats.chi2.sf(freedom * seen / expected, freedom)),
    )


def _harmonic_variance(wave: MeanWave) -> np.ndarray:
    """A mean's variance by harmonic. With few beats it leans on the record's, which is even."""
    own = _across(wave.covariance, wave.terms).diagonal().reshape(2, HARMONICS).sum(axis=0)
    return (wave.beats * own + PRIOR_BEATS * own.mean()) / (wave.beats + PRIOR_BEATS)


def _direction(wave: MeanWave, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean at unit length where harmonics have this variance, and its shape's covariance."""
    scale = variance**-0.5
    scale /= np.linalg.norm(wave.terms * scale)
    terms = wave.terms * scale
    both_parts = np.tile(scale, 2)
    return terms, _across(wave.covariance * np.outer(both_parts, both_parts), terms)


def _across(covariance: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The covariance without the two ways to differ that leave a shape as it is: size and delay."""
    directions = _as_real(np.array([terms, 1j * ORDERS * terms]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    projection = np.eye(len(covariance)) - directions.T @ directions
    return projection @ covariance @ projection


def _as_real(terms: np.ndarray) -> np.ndarray:
    return np.concatenate([terms.real, terms.imag], axis=-1)
