"""One window, from raw samples to beats. Windows share nothing, so they can run anywhere."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuemd.cardio.adaptive.measure import UNMEASURED, Belt, Measured, measure
from gpuemd.cardio.belt.piece import COLUMNS, ModeSample, Piece
from gpuemd.cardio.belt.record import Record
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.papers import common, double, fixed, scored, tcg
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import breath_turns
from gpuemd.cardio.signals.cycles import beat_heights
from gpuemd.cardio.signals.filters import resample, resample_mask
from gpuemd.cardio.signals.samples import (
    LONGEST_BRIDGE,
    bridge,
    find_clipping,
    find_gaps,
    long_runs,
)

PAPERS = {"double": double, "fixed": fixed, "scored": scored, "tcg": tcg}
FASTEST_UNCHANGED = 130.0  # Hz; faster belts are brought down to the papers' rate
SAMPLE_SECONDS = 20.0  # of modes, kept for the report
IN_BELT_UNITS = ("stroke_volume", "uncertainty", "fit_error", "scale_error")


def analyse_window(
    record: Record, window: Window, settings: StrokeVolumeSettings, compute: Compute
) -> Piece:
    """Read one window of the record, and measure its beats."""
    fs = record.belt.fs
    raw, r_times = record.belt[window.samples(fs)], record.beats_in(window)
    first = window.samples(fs).start
    origin, own = (
        first / fs,
        slice(round(window.start * fs) - first, round(window.stop * fs) - first),
    )
    belt, scale = _condition(raw, fs, settings.method)
    if r_times is not None:
        r_times = (
            r_times[(r_times >= origin) & (r_times <= origin + (len(belt.x) - 1) / belt.fs)]
            - origin
        )
    result = measure(belt, r_times, settings, compute) if belt.usable.sum() > 5 * belt.fs else None
    if result is None:
        return Piece(_unmeasured(r_times, origin), np.full(len(raw), np.nan)[own])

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
    cardiac = scale * resample(result.cardiac, belt.fs, fs, len(raw))
    cardiac[long_runs(~np.isfinite(raw), LONGEST_BRIDGE * fs)] = np.nan
    modes = _sample_modes(result, belt.fs, origin, scale)
    return Piece(_table(origin + result.times, columns), cardiac[own], modes, scores)


def _condition(raw: np.ndarray, fs: float, method: str) -> tuple[Belt, float]:
    """The belt at the method's rate and of unit size, and what it was divided by."""
    gaps, clipped = find_gaps(raw, fs), find_clipping(raw, fs)
    x = bridge(np.where(gaps, np.nan, raw))
    x = x - np.median(x)
    scale = float(np.percentile(np.abs(x), 75) or np.abs(x).max() or 1)
    rate = fs if method == "adaptive" and fs <= FASTEST_UNCHANGED else common.FS
    x = resample(x / scale, fs, rate)
    return Belt(x, rate, *(resample_mask(m, fs, rate, len(x)) for m in (gaps, clipped))), scale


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


def _sample_modes(result: Measured, fs: float, origin: float, scale: float) -> ModeSample | None:
    if not len(result.imfs):
        return None
    n = result.imfs.shape[1]
    size = min(n, round(SAMPLE_SECONDS * fs))
    at = (n - size) // 2 + np.arange(size)
    beat = (np.searchsorted(result.times, at / fs) - 1).clip(0, len(result.times) - 2)
    quality = float(result.columns["quality"][beat].mean())
    return ModeSample(
        origin + at[0] / fs, fs, scale * result.imfs[:, at], result.chosen[:, beat], quality
    )
