"""The adaptive method on one stretch of belt, stage by stage."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.belt import Belt
from gpuemd.cardio.adaptive.evidence import change_of_shape, is_sine
from gpuemd.cardio.adaptive.fit import BeatFit, fit_beats, retime
from gpuemd.cardio.adaptive.leak import Leak, find_leak
from gpuemd.cardio.adaptive.modes import choose_modes, decompose_belt, heart_band, sum_chosen
from gpuemd.cardio.adaptive.pooling import pool
from gpuemd.cardio.adaptive.shape import find_ejection
from gpuemd.cardio.adaptive.tracking import find_beats
from gpuemd.cardio.adaptive.trust import judge
from gpuemd.cardio.flags import SPOILED, UNMEASURED
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import FASTEST_BREATH, breath_phase, breath_turns
from gpuemd.cardio.signals.cycles import irregular
from gpuemd.cardio.signals.filters import band_pass

FEWEST_BEATS = 8
MODEL_ERROR = 0.01  # what the shape's height may be off by, however clean the belt
# The noise is modelled from the residuals that the fit leaves, and has heavier tails than the
# model. Without this factor, 93% of single beats' 95% intervals hold over 63 simulated belts.
UNDERSTATED = 1.05
OVERLAP = 5.0  # seconds that the two sides of a change of shape see of each other
# A spoiled beat gets no size once its error passes both this share of the usual size, and this
# many times the usual error. Such a number says nothing, and would only wreck a plain mean.
WORTHLESS = (0.45, 1.5)


@dataclass(frozen=True, eq=False)
class Measured:
    """What a method makes of a stretch. `times` has one more entry than each of `columns`."""

    times: np.ndarray
    columns: dict[str, np.ndarray]
    cardiac: np.ndarray
    imfs: np.ndarray | None  # None where the method needed no modes
    chosen: np.ndarray | None  # (mode, beat)
    ejection: int  # -1 where the belt falls as the heart empties, else 1
    notes: tuple[str, ...]  # keys of NOTES


def measure(
    belt: Belt,
    r_times: np.ndarray | None,
    traces: np.ndarray | None,
    settings: StrokeVolumeSettings,
    compute: Compute,
) -> Measured | None:
    """Measure every beat, or return None where there are too few to fit.

    `traces` is as for `find_leak`.
    """
    fs, from_ecg, upright = belt.fs, r_times is not None, -1 if settings.inverted else 1
    imfs = chosen = None
    if r_times is None:
        imfs = decompose_belt(belt.x, fs, settings, compute)
        times = find_beats(upright * belt.x, imfs, fs, belt.usable)
    else:
        times = r_times
    if len(times) <= FEWEST_BEATS:
        return None
    if imfs is not None:
        chosen = choose_modes(imfs, fs, times)
        first = fit_beats(belt.x, fs, times, belt.usable, sum_chosen(imfs, fs, times, chosen))
        times = retime(first, fs).clip(0, (len(belt.x) - 1) / fs)
    belt, fit, leak = _fit_without_leak(belt, times, traces, from_ecg)
    columns, cardiac = _columns(belt, times, fit, from_ecg, leak)

    # Where nothing was measured, the fit shows only its own starting guess.
    unmeasured = np.isin(columns["flag"], UNMEASURED)
    beat = np.searchsorted(times[1:-1], np.arange(len(belt.x)) / fs, side="right")
    cardiac = np.where(unmeasured[beat], 0, cardiac)

    breathing = upright * band_pass(belt.x - cardiac, fs, None, FASTEST_BREATH)
    columns["breath_phase"] = breath_phase(times[:-1], *breath_turns(breathing, fs))
    size, error = columns["unpooled"], columns["uncertainty"]
    if settings.pool:
        alone = np.isin(columns["flag"], (*UNMEASURED, *SPOILED)) | irregular(times)
        predictors = _predictors(breathing, fs, times, columns["breath_phase"])
        size, error = pool(size, error, predictors, alone)
    size = np.where(_worthless(columns), np.nan, size)
    error = np.hypot(UNDERSTATED * error, columns["scale_error"])
    columns |= {"stroke_volume": size, "uncertainty": error}
    found = {
        "sine": is_sine(fit),
        "leak removed": leak is not None and leak.traced,
        "spike removed": leak is not None and not leak.traced,
    }
    notes = tuple(note for note, holds in found.items() if holds and not unmeasured.all())
    return Measured(times, columns, cardiac, imfs, chosen, find_ejection(fit.shape)[2], notes)


def _fit(belt: Belt, times: np.ndarray) -> BeatFit:
    return fit_beats(belt.x, belt.fs, times, belt.usable, heart_band(belt.x, belt.fs, times))


def _fit_without_leak(
    belt: Belt, times: np.ndarray, traces: np.ndarray | None, from_ecg: bool
) -> tuple[Belt, BeatFit, Leak | None]:
    """The belt less any leak of the ECG, its fit, and the leak.

    The first fit took the leak for part of the beat, so the leak is fitted again after the second.
    """
    clean, fit, leak = belt, _fit(belt, times), None
    for _ in range(2):
        if (leak := find_leak(fit, belt.fs, traces, from_ecg, leak)) is None:
            break
        clean = replace(belt, x=belt.x - leak.wave)
        fit = _fit(clean, times)
    return clean, fit, leak


def _columns(
    belt: Belt, times: np.ndarray, fit: BeatFit, from_ecg: bool, leak: Leak | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The beats' columns and the cardiac signal. Each side of a change of shape gets its own."""
    fs, split = belt.fs, change_of_shape(fit)
    if split is None:
        only_leak = leak is not None and leak.explains(float(np.median(fit.sizes)), from_ecg)
        quality, flag = judge(fit, belt, times, from_ecg, only_leak)
        heights = np.ptp(fit.shapes[fit.inner], axis=1)
        scale_error = heights * np.hypot(fit.height_error, MODEL_ERROR)
        return {
            "unpooled": fit.sizes,
            "quality": quality,
            "flag": flag,
            "uncertainty": fit.errors
            * max(1, fit.in_means),  # pooling cannot remove what is shared
            "fit_error": fit.errors * fit.in_means,
            "scale_error": np.hypot(scale_error, leak.doubt if leak else 0),
            "segment": np.zeros(len(flag)),
        }, fit.cardiac

    at, extra = round(times[split] * fs), round(OVERLAP * fs)
    sides = []
    for part, own in (
        (slice(0, at + extra), times[: split + 1]),
        (slice(max(0, at - extra), None), times[split:]),
    ):
        own = own - part.start / fs
        sides.append(_columns(belt[part], own, _fit(belt[part], own), from_ecg, leak))
    (head, early), (tail, late) = sides
    tail["segment"] += head["segment"][-1] + 1
    columns = {name: np.r_[head[name], tail[name]] for name in head}
    return columns, np.r_[early[:at], late[min(at, extra) :]]


def _worthless(columns: dict[str, np.ndarray]) -> np.ndarray:
    size, error = columns["unpooled"], columns["uncertainty"]
    limit = max(WORTHLESS[0] * np.median(size), WORTHLESS[1] * np.median(error))
    return np.isin(columns["flag"], SPOILED) & (error > limit)


def _predictors(
    breathing: np.ndarray, fs: float, times: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    """What a beat's size tends to follow: the breath, and the time that the heart had to fill."""
    interval, samples = np.diff(times), np.arange(len(breathing))
    rows = np.array(
        [
            *(np.interp(times[:-1] * fs, samples, v) for v in (breathing, np.gradient(breathing))),
            *np.nan_to_num([np.cos(2 * np.pi * phase), np.sin(2 * np.pi * phase)]),
            np.log(np.r_[interval[0], interval[:-1]]),
        ]
    )
    return rows / (rows.std(axis=1, keepdims=True) + 1e-12)
