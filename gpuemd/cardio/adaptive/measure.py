"""The adaptive method on one stretch of belt, stage by stage."""

import math
from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.adaptive import trust
from gpuemd.cardio.adaptive.fit import BeatFit, fit_beats, retime
from gpuemd.cardio.adaptive.modes import choose_modes, sum_chosen
from gpuemd.cardio.adaptive.pooling import pool
from gpuemd.cardio.adaptive.shape import find_ejection
from gpuemd.cardio.adaptive.tracking import find_beats
from gpuemd.cardio.settings import MEMBERS, Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import breath_phase, breath_turns
from gpuemd.cardio.signals.cycles import irregular
from gpuemd.cardio.signals.filters import band_pass, robust_spread
from gpuemd.engine.methods.ceemd import ceemd

NOISE = 0.2
FEWEST_BEATS = 8
MODEL_ERROR = 0.01  # what the shape's height may be off by, however clean the belt
UNMEASURED = ("gap", "no heartbeat")  # flags of beats that get no size
OVERLAP = 5.0  # seconds that the two sides of a change of shape see of each other


@dataclass(frozen=True, eq=False)
class Belt:
    """A stretch of belt, centred and scaled, with its gaps bridged."""

    x: np.ndarray
    fs: float
    gaps: np.ndarray
    clipped: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return ~(self.gaps | self.clipped)


@dataclass(frozen=True, eq=False)
class Measured:
    """What a method makes of a stretch. `times` has one more entry than each of `columns`."""

    times: np.ndarray
    columns: dict[str, np.ndarray]
    cardiac: np.ndarray
    imfs: np.ndarray
    chosen: np.ndarray  # (mode, beat)
    ejection: int  # -1 where the belt falls as the heart empties, else 1


def measure(
    belt: Belt, r_times: np.ndarray | None, settings: StrokeVolumeSettings, compute: Compute
) -> Measured | None:
    """Measure every beat, or return None where there are too few to fit."""
    if r_times is not None and len(r_times) <= FEWEST_BEATS:
        return None
    x, fs = belt.x, belt.fs
    pairs = settings.members if settings.method == "adaptive" else MEMBERS["adaptive"]
    assert pairs is not None
    # A jump or a drift inflates the standard deviation, so size the noise by the breath.
    breath = robust_spread(band_pass(x, fs, 0.08, None)) / (x.std() or 1)
    noise, modes = NOISE * min(1, max(0.1, breath)), math.ceil(math.log2(fs / 0.2))
    imfs = ceemd(x, pairs, noise, modes=modes, **compute.options(settings)).imfs

    upright = -1 if settings.inverted else 1
    times = find_beats(upright * x, imfs, fs, belt.usable) if r_times is None else r_times
    if len(times) <= FEWEST_BEATS:
        return None
    chosen = choose_modes(imfs, fs, times)
    start = sum_chosen(imfs, fs, times, chosen)
    fit = fit_beats(x, fs, times, belt.usable, start)
    if r_times is None:
        times = retime(fit, fs).clip(0, (len(x) - 1) / fs)
        fit = fit_beats(x, fs, times, belt.usable, start)
    columns, cardiac = _columns(belt, times, start, fit, r_times is not None)

    # Where nothing was measured, the fit shows only its own starting guess.
    beat = np.searchsorted(times[1:-1], np.arange(len(x)) / fs, side="right")
    cardiac = np.where(np.isin(columns["flag"], UNMEASURED)[beat], 0, cardiac)

    breathing = upright * band_pass(x - cardiac, fs, None, 1.2)
    columns["breath_phase"] = breath_phase(times[:-1], *breath_turns(breathing, fs))
    size, error = columns["stroke_volume"], columns["fit_error"]
    if settings.pool:
        alone = np.isin(columns["flag"], ("gap", "clipping", "movement")) | irregular(times)
        predictors = _predictors(breathing, fs, times, columns["breath_phase"])
        size, error = pool(size, error, predictors, alone)
    columns |= {"stroke_volume": size, "uncertainty": np.hypot(error, columns["scale_error"])}
    return Measured(times, columns, cardiac, imfs, chosen, find_ejection(fit.shape)[2])


def _columns(
    belt: Belt, times: np.ndarray, start: np.ndarray, fit: BeatFit, from_ecg: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The beats' columns and the cardiac signal.

    Where the shape changes, each side gets its own.
    """
    fs, split = belt.fs, trust.change_of_shape(fit)
    if split is None:
        quality, flag = trust.judge(fit, fs, times, belt.gaps, belt.clipped, from_ecg)
        return {
            "stroke_volume": fit.sizes,
            "quality": quality,
            "flag": flag,
            "fit_error": fit.errors,
            "scale_error": np.ptp(fit.shapes[fit.inner], axis=1)
            * np.hypot(fit.height_error, MODEL_ERROR),
        }, fit.cardiac

    at, extra = round(times[split] * fs), round(OVERLAP * fs)
    sides = []
    for part, own in (
        (slice(0, at + extra), times[: split + 1]),
        (slice(max(0, at - extra), None), times[split:]),
    ):
        side = Belt(belt.x[part], fs, belt.gaps[part], belt.clipped[part])
        own = own - part.start / fs
        refit = fit_beats(side.x, fs, own, side.usable, start[part])
        sides.append(_columns(side, own, start[part], refit, from_ecg))
    (head, early), (tail, late) = sides
    return {name: np.r_[head[name], tail[name]] for name in head}, np.r_[
        early[:at], late[min(at, extra) :]
    ]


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
