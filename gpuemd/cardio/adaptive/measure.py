"""The second pass, over one stretch: each beat's size with the shared shape, and its flag."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.beat_waves import wave_columns
from gpuemd.cardio.adaptive.evidence import is_sine, shows
from gpuemd.cardio.adaptive.fit import Fit, retime
from gpuemd.cardio.adaptive.gains import SLOPE_SPREAD
from gpuemd.cardio.adaptive.pooling import pool
from gpuemd.cardio.adaptive.shape import Shape, find_ejection
from gpuemd.cardio.adaptive.survey import Survey
from gpuemd.cardio.adaptive.trust import judge
from gpuemd.cardio.flags import MISLEADING, SPOILED, UNMEASURED
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import FASTEST_BREATH, breath_phase, breath_turns, lung_volumes
from gpuemd.cardio.signals.cycles import counts_twice
from gpuemd.cardio.signals.filters import band_pass

USUAL_SWING = 0.06  # of the size, for one standard deviation of a measure of the breath
# Noise that keeps step with the heart for a whole record becomes part of the shape, where no trial
# can see it. On real belts with a known heartbeat, heights erred this much more than stated.
UNSEEN = 1.4
MODEL_ERROR = 0.01  # what the shape's height may be off by, however clean the belt
DOUBLED = 0.6  # of the height: the doubt about it where every other R time marks no stroke
# A spoiled beat gets no size once its error passes both this share of the usual size, and this
# many times the usual error. Such a number says nothing, and would only wreck a plain mean.
WORTHLESS = (0.45, 1.5)


@dataclass(frozen=True, eq=False)
class Measured:
    """What a method makes of a stretch. `times` has one more entry than each of `columns`."""

    times: np.ndarray
    columns: dict[str, np.ndarray]
    cardiac: np.ndarray
    ejection: int  # -1 where the belt falls as the heart empties, else 1
    notes: tuple[str, ...]  # keys of NOTES


def measure(survey: Survey, shape: Shape, taught: bool, settings: StrokeVolumeSettings) -> Measured:
    """`shape` is in the belt's own unit. `taught`: some stretch showed it by itself."""
    belt, leak, fs = survey.belt, survey.leak, survey.belt.fs
    shape = replace(shape, terms=shape.terms / belt.scale)
    fit = survey.fit.refit(shape=shape, cycles=replace(survey.fit.cycles))
    if not survey.from_ecg:  # each stretch has marked its beats at a slightly different phase
        fit = fit.refit(cycles=replace(fit.cycles, real=retime(fit)))
    times, inner = fit.cycles.real, fit.cycles.inner
    present = survey.locked or (taught and survey.from_ecg and shows(fit))
    quality, flag = judge(fit, survey, present)

    # Where nothing was measured, the fit shows only its own starting guess.
    unmeasured = np.isin(flag, UNMEASURED)
    beat = np.searchsorted(times[1:-1], np.arange(len(belt.x)) / fs, side="right")
    heights = np.ptp(shape.curves(fit.cycles.slowness[inner]), axis=1)
    # The noise that the shape took in adds the same to every beat, which would dilute a change.
    unpooled = (fit.gains.values[inner] - shape.chance) * heights / (1 - shape.chance)
    errors = fit.gains.errors[inner] * heights / (1 - shape.chance)
    size, error = unpooled, errors * fit.excess[0]
    usual = max(WORTHLESS[0] * np.median(size), WORTHLESS[1] * np.median(error))
    worthless = np.isin(flag, SPOILED) & (error > usual)
    drawn = np.where(fit.gains.errors > 1, fit.gains.damped, fit.gains.values)  # no wild spikes
    cardiac = np.where(unmeasured[beat], 0, drawn @ fit.cycles.parts(shape))

    breathing = band_pass(belt.x - cardiac, fs, None, FASTEST_BREATH)
    breathing = -breathing if settings.inverted else breathing
    phase = breath_phase(times[:-1], *breath_turns(breathing, fs))
    fit_error = errors * fit.excess[1] * np.sqrt(fit.gains.in_runs)
    if settings.pool:
        alone = unmeasured | worthless
        # Pooling cannot remove the error that neighbours share.
        error = np.maximum(error, fit_error)
        size, error = pool(size, error, _predictors(breathing, fit, phase), alone)
    level = np.abs(np.average(fit.gains.values[inner], weights=fit.gains.weights[inner]))
    scale_error = level * heights * np.hypot(UNSEEN * shape.height_error, MODEL_ERROR)
    scale_error = np.hypot(scale_error, leak.doubt if leak else 0)
    doubled = counts_twice(times)
    scale_error = np.hypot(scale_error, DOUBLED * level * heights if doubled else 0)
    columns = {
        "stroke_volume": np.where(worthless, np.nan, size),
        "uncertainty": np.hypot(error, scale_error),
        "unpooled": unpooled,
        "fit_error": fit_error,
        "scale_error": scale_error,
        "breath_phase": phase,
        "quality": quality,
        "flag": flag,
        "lung_volume": lung_volumes(breathing, fs, times),
        **wave_columns(fit, unpooled),
    }
    found = {
        "sine": is_sine(fit) and not settings.low_pass,
        "doubled beats": doubled,
        "leak removed": leak is not None and leak.traced,
        "spike removed": leak is not None and not leak.traced,
    }
    counts = not np.isin(flag, (*UNMEASURED, *MISLEADING)).all()
    notes = tuple(note for note, holds in found.items() if holds and counts)
    return Measured(times, columns, cardiac, find_ejection(shape.curve)[2], notes)


def _predictors(breathing: np.ndarray, fit: Fit, phase: np.ndarray) -> np.ndarray:
    """What a beat's size tends to follow: the breath, and the time that the heart had to fill."""
    cycles, samples = fit.cycles, np.arange(len(breathing))
    at = cycles.real[:-1] * cycles.fs
    lungs = [np.interp(at, samples, v) for v in (breathing, np.gradient(breathing))]
    rows = np.r_[lungs, np.nan_to_num([np.cos(2 * np.pi * phase), np.sin(2 * np.pi * phase)])]
    rows *= USUAL_SWING / (rows.std(axis=1, keepdims=True) + 1e-12)
    return np.vstack([rows, SLOPE_SPREAD * cycles.filling[cycles.inner]])
