"""One window, from raw samples to beats. Windows share nothing, so they can run anywhere."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuemd.cardio.adaptive.belt import Belt
from gpuemd.cardio.adaptive.measure import Measured, measure
from gpuemd.cardio.adaptive.modes import choose_modes, decompose_belt
from gpuemd.cardio.belt.limits import SLOWEST_BELT
from gpuemd.cardio.belt.piece import COLUMNS, ModeSample, Piece
from gpuemd.cardio.belt.record import Record, Timing
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.flags import UNMEASURED
from gpuemd.cardio.papers import common, double, fixed, scored, tcg
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import breath_turns
from gpuemd.cardio.signals.cycles import beat_heights
from gpuemd.cardio.signals.filters import band_pass, resample, resample_mask
from gpuemd.cardio.signals.samples import (
    LONGEST_BRIDGE,
    bridge,
    find_clipping,
    find_gaps,
    long_runs,
)
from gpuemd.cardio.signals.sensor import through_sensor

PAPERS = {"double": double, "fixed": fixed, "scored": scored, "tcg": tcg}
WORKING_RATE = 50.0  # Hz; a faster belt holds nothing more of the heart
LEAST_USABLE = 5.0  # seconds of a window
ECG_DRIFT = 0.3  # Hz; an ECG's baseline wanders below this
SAMPLE_SECONDS = 20.0  # of modes, kept for the report
IN_BELT_UNITS = ("stroke_volume", "uncertainty", "fit_error", "scale_error", "unpooled")


def analyse_window(
    record: Record, window: Window, settings: StrokeVolumeSettings, compute: Compute
) -> Piece:
    """Read one window of the record, and measure its beats."""
    fs, part = record.belt.fs, window.samples(record.belt.fs)
    raw, timing, origin = record.belt[part], record.timing(window), part.start / fs
    own = slice(round(window.start * fs) - part.start, round(window.stop * fs) - part.start)
    belt, scale = _condition(raw, fs, settings)
    r_times = timing.r_times
    notes: tuple[str, ...] = (timing.note,) if timing.note else ()
    if r_times is not None:
        r_times = r_times - origin
        r_times = r_times[(r_times >= 0) & (r_times <= (len(belt.x) - 1) / belt.fs)]
    result = None
    if r_times is None and fs < SLOWEST_BELT:
        notes = ("dead ECG, slow belt",)
    elif belt.usable.sum() > LEAST_USABLE * belt.fs:
        traces = _traces(timing, origin, len(raw), fs, belt, settings)
        result = measure(belt, r_times, traces, settings, compute)
    if result is None:
        return Piece(_unmeasured(r_times, origin), np.full(len(raw), np.nan)[own], notes=notes)

    scores = pd.DataFrame()
    if settings.method in PAPERS:
        stretch = common.Stretch(belt.x, result.times, result.ejection, window.start - origin)
        result, scores = _by_paper(stretch, result, settings, compute)
        if len(scores):
            scores = scores.assign(amplitude=scores.amplitude * scale)
            scores.insert(0, "time", window.start)
    columns = dict(result.columns)
    empty = np.isin(columns["flag"], UNMEASURED)
    for name in IN_BELT_UNITS:
        columns[name] = np.where(empty, np.nan, scale * columns[name])
    cardiac = through_sensor(result.cardiac, belt.fs, settings.sensor)
    cardiac = scale * resample(cardiac, belt.fs, fs, len(raw))
    cardiac[long_runs(~np.isfinite(raw), LONGEST_BRIDGE * fs)] = np.nan
    modes = _sample_modes(result, belt, settings, compute)
    if modes is not None:
        modes = replace(modes, start=origin + modes.start, imfs=scale * modes.imfs)
    notes += tuple(note for note in result.notes if note != "sine" or not settings.low_pass)
    return Piece(_table(origin + result.times, columns), cardiac[own], modes, scores, notes)


def _condition(raw: np.ndarray, fs: float, settings: StrokeVolumeSettings) -> tuple[Belt, float]:
    """The belt as a volume, at the method's rate and of unit size, and what it was divided by."""
    gaps, clipped = find_gaps(raw, fs), find_clipping(raw, fs)
    x = bridge(np.where(gaps, np.nan, raw))
    rate = min(fs, WORKING_RATE) if settings.method == "adaptive" else common.FS
    x = through_sensor(resample(x - np.median(x), fs, rate), rate, settings.sensor, undo=True)
    scale = float(np.percentile(np.abs(x), 75) or np.abs(x).max() or 1)
    masks = (resample_mask(mask, fs, rate, len(x)) for mask in (gaps, clipped))
    return Belt(x / scale, rate, *masks), scale


def _traces(
    timing: Timing, origin: float, count: int, fs: float, belt: Belt, settings: StrokeVolumeSettings
) -> np.ndarray | None:
    """The ECG as the belt's converter would have seen it: behind a filter, and without one."""
    if (ecg := timing.ecg) is None:
        return None
    x = band_pass(ecg.values, ecg.fs, ECG_DRIFT, None)
    at = (origin - timing.ecg_start + np.arange(count) / fs) * ecg.fs
    sampled = (np.interp(at, np.arange(len(x)), v) for v in (band_pass(x, ecg.fs, None, fs / 2), x))
    return np.array(
        [through_sensor(resample(v, fs, belt.fs), belt.fs, settings.sensor, True) for v in sampled]
    )


def _by_paper(
    stretch: common.Stretch, base: Measured, settings: StrokeVolumeSettings, compute: Compute
) -> tuple[Measured, pd.DataFrame]:
    """A paper's sizes, with the adaptive method's beats and its judgement of the belt."""
    made, times = PAPERS[settings.method].extract(stretch, settings, compute), base.times
    flag = np.where(base.columns["flag"] == "", made.flag, base.columns["flag"])
    if settings.method == "double":
        breathing = (-1 if settings.inverted else 1) * (stretch.x - base.cardiac)
        at_turn = double.near_turn(times, breath_turns(breathing, common.FS)[1])
        flag = np.where((flag == "") & at_turn, "breath turn", flag)
    sizes = beat_heights(made.cardiac, common.FS, times) if made.sizes is None else made.sizes
    unknown = {name: np.full(len(sizes), np.nan) for name in IN_BELT_UNITS}
    columns = base.columns | unknown | {"stroke_volume": sizes, "flag": flag}
    chosen = np.repeat(made.chosen[:, None], len(sizes), axis=1)
    return replace(
        base, columns=columns, cardiac=made.cardiac, imfs=made.imfs, chosen=chosen
    ), made.scores


def _table(times: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    table = pd.DataFrame({"time": times[:-1], "duration": np.diff(times), **columns})
    table = table.reindex(columns=list(COLUMNS)).astype({"flag": str})
    table["heart_rate"] = 60 / table.duration
    table["low"] = table.stroke_volume - 1.96 * table.uncertainty
    table["high"] = table.stroke_volume + 1.96 * table.uncertainty
    return table


def _unmeasured(r_times: np.ndarray | None, origin: float) -> pd.DataFrame:
    """The ECG's beats, where the belt or the ECG has too little to fit."""
    times = np.empty(0) if r_times is None else origin + r_times
    count = max(0, len(times) - 1)
    return _table(times, {"quality": np.zeros(count), "flag": np.full(count, "gap")})


def _sample_modes(
    result: Measured, belt: Belt, settings: StrokeVolumeSettings, compute: Compute
) -> ModeSample | None:
    """The middle of the modes. Where the fit needed none, only that much is decomposed."""
    size = min(len(belt.x), round(SAMPLE_SECONDS * belt.fs))
    at = (len(belt.x) - size) // 2 + np.arange(size)
    beat = (np.searchsorted(result.times, at / belt.fs) - 1).clip(0, len(result.times) - 2)
    start, quality = at[0] / belt.fs, float(result.columns["quality"][beat].mean())
    if result.imfs is None or result.chosen is None:
        imfs = decompose_belt(belt.x[at], belt.fs, settings, compute)
        chosen = choose_modes(imfs, belt.fs, result.times[beat[0] : beat[-1] + 2] - start)
        return ModeSample(start, belt.fs, imfs, chosen[:, beat - beat[0]], quality)
    if not len(result.imfs):
        return None
    return ModeSample(start, belt.fs, result.imfs[:, at], result.chosen[:, beat], quality)
