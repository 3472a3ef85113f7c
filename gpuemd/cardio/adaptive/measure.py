"""The second pass, over one window: each beat's size with the shared shape, and its errors."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.beat_waves import wave_columns
from gpuemd.cardio.adaptive.evidence import is_sine, shows_shape
from gpuemd.cardio.adaptive.fit import Fit, retime
from gpuemd.cardio.adaptive.gains import SLOPE_SPREAD
from gpuemd.cardio.adaptive.leak import Leak
from gpuemd.cardio.adaptive.pooling import Estimates, pool
from gpuemd.cardio.adaptive.shape import Shape, find_ejection
from gpuemd.cardio.adaptive.survey import Survey
from gpuemd.cardio.adaptive.trust import judge
from gpuemd.cardio.flags import MISLEADING, SPOILED, UNMEASURED
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import (
    FASTEST_BREATH,
    breath_phase,
    find_breaths,
    lung_volumes,
    volume_and_flow,
)
from gpuemd.cardio.signals.cycles import counts_twice
from gpuemd.cardio.signals.filters import band_pass

USUAL_SWING = 0.06  # of the size, for one standard deviation of a measure of the breath
# Noise that keeps step with the heart for a whole record becomes part of the shape, where no decoy
# can see it. On real belts with a known heartbeat, heights erred this much more than stated.
LOCKED_NOISE = 1.4
MODEL_ERROR = 0.01  # what the shape's height may be off by, however clean the belt
DOUBLED_ERROR = 0.6  # of the height, where every other R time marks no stroke
# A spoiled beat gets no size once its error passes both of these. Such a number says nothing, and
# would only wreck a plain mean.
WORTHLESS_OF_SIZE = 0.45  # of the usual size
WORTHLESS_OF_ERROR = 1.5  # times the usual error


@dataclass(frozen=True, eq=False)
class Measured:
    """What a method makes of a window. `times` has one more entry than each of `columns`."""

    times: np.ndarray
    columns: dict[str, np.ndarray]
    cardiac: np.ndarray
    ejection: int  # -1 where the belt falls as the heart empties, else 1
    notes: tuple[str, ...]  # keys of NOTES


@dataclass(frozen=True, eq=False)
class Sizes:
    """Each real beat's own size, and its standard errors. docs/adaptive.md has the formulas."""

    unpooled: np.ndarray
    single_error: np.ndarray  # of the beat alone
    fit_error: np.ndarray  # what it brings to a mean of its neighbours
    scale_error: np.ndarray  # what all beats of its segment share


def measure(
    survey: Survey, shape: Shape, shape_is_heart: bool, settings: StrokeVolumeSettings
) -> Measured:
    """`shape` is in the belt's own unit. `shape_is_heart`: some window showed it by itself."""
    belt = survey.belt
    fit = _with_shared_shape(survey, shape)
    times = fit.cycles.r_times
    repeats = survey.locked or (shape_is_heart and survey.from_ecg and shows_shape(fit))
    judgement = judge(fit, survey, repeats)
    unmeasured = np.isin(judgement.flag, UNMEASURED)

    cardiac = _cardiac(fit, unmeasured)
    breathing = band_pass(belt.x - cardiac, belt.fs, None, FASTEST_BREATH)
    if settings.inverted:
        breathing = -breathing
    phase = breath_phase(times[:-1], find_breaths(breathing, belt.fs))

    sizes = beat_sizes(fit, survey.leak)
    worthless = np.isin(judgement.flag, SPOILED) & _says_nothing(sizes)
    shown = Estimates(sizes.unpooled, sizes.single_error)
    if settings.pool:
        # Pooling cannot remove the error that neighbours share.
        errors = np.maximum(sizes.single_error, sizes.fit_error)
        predictors = _predictors(breathing, fit, phase)
        shown = pool(sizes.unpooled, errors, predictors, alone=unmeasured | worthless)

    columns = {
        "stroke_volume": np.where(worthless, np.nan, shown.sizes),
        "uncertainty": np.hypot(shown.errors, sizes.scale_error),
        "unpooled": sizes.unpooled,
        "fit_error": sizes.fit_error,
        "scale_error": sizes.scale_error,
        "breath_phase": phase,
        "quality": judgement.quality,
        "flag": judgement.flag,
        "lung_volume": lung_volumes(breathing, belt.fs, times),
        **wave_columns(fit, sizes.unpooled),
    }
    has_sizes = not np.isin(judgement.flag, (*UNMEASURED, *MISLEADING)).all()
    notes = _notes(fit, survey.leak, settings) if has_sizes else ()
    return Measured(times, columns, cardiac, find_ejection(fit.shape.curve).sign, notes)


def _with_shared_shape(survey: Survey, shape: Shape) -> Fit:
    shape = replace(shape, terms=shape.terms / survey.belt.scale)
    # A copy of the cycles, so that the survey does not come to hold their cached arrays.
    fit = survey.fit.refit(shape, replace(survey.fit.cycles))
    if survey.from_ecg:
        return fit
    # Each window has marked its beats at a slightly different phase.
    return fit.refit(shape, replace(fit.cycles, r_times=retime(fit)))


def beat_sizes(fit: Fit, leak: Leak | None) -> Sizes:
    real = fit.cycles.real
    gains = fit.gains.values[real]
    heights = np.ptp(fit.shape.curves(fit.cycles.log_interval[real]), axis=1)
    # The noise that the shape took in adds the same to every gain, which would dilute a change.
    bias = fit.shape.noise_share
    stated_error = fit.gains.errors[real] * heights / (1 - bias)

    level = np.abs(np.average(gains, weights=fit.gains.weights[real])) * heights
    scale_variance = (level * LOCKED_NOISE * fit.shape.height_error) ** 2
    scale_variance += (level * MODEL_ERROR) ** 2
    if leak is not None:
        scale_variance += leak.error**2
    if counts_twice(fit.cycles.r_times):
        scale_variance += (level * DOUBLED_ERROR) ** 2
    return Sizes(
        unpooled=(gains - bias) * heights / (1 - bias),
        single_error=stated_error * fit.inflation.single,
        fit_error=stated_error * fit.inflation.in_runs * np.sqrt(fit.gains.serial_inflation),
        scale_error=np.sqrt(scale_variance),
    )


def _says_nothing(sizes: Sizes) -> np.ndarray:
    by_size = WORTHLESS_OF_SIZE * np.median(sizes.unpooled)
    by_error = WORTHLESS_OF_ERROR * np.median(sizes.single_error)
    return sizes.single_error > max(by_size, by_error)


def _cardiac(fit: Fit, unmeasured: np.ndarray) -> np.ndarray:
    """The heart's part of the belt. Where nothing was measured, the fit has only its own guess."""
    cycles = fit.cycles
    beat = np.searchsorted(cycles.r_times[1:-1], np.arange(cycles.size) / cycles.fs, side="right")
    is_wild = fit.gains.errors > 1
    gains = np.where(is_wild, fit.gains.shrunk, fit.gains.values)
    return np.where(unmeasured[beat], 0, gains @ cycles.parts(fit.shape))


def _predictors(breathing: np.ndarray, fit: Fit, phase: np.ndarray) -> np.ndarray:
    """What a beat's size tends to follow: the breath, and the time that the heart had to fill.

    Each is scaled so that its slope has a prior spread of 1.
    """
    cycles = fit.cycles
    angle = 2 * np.pi * phase
    breath = np.r_[
        volume_and_flow(breathing, cycles.fs, cycles.r_times[:-1]),
        np.nan_to_num([np.cos(angle), np.sin(angle)]),
    ]
    breath *= USUAL_SWING / (breath.std(axis=1, keepdims=True) + 1e-12)
    return np.vstack([breath, SLOPE_SPREAD * cycles.filling[cycles.real]])


def _notes(fit: Fit, leak: Leak | None, settings: StrokeVolumeSettings) -> tuple[str, ...]:
    notes = []
    if is_sine(fit) and not settings.low_pass:
        notes.append("sine")
    if counts_twice(fit.cycles.r_times):
        notes.append("doubled beats")
    if leak is not None:
        notes.append("leak removed" if leak.traced else "spike removed")
    return tuple(notes)
