"""One window, in two passes. The first, which is most of the work, can run anywhere."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.adaptive.evidence import change_of_shape
from gpuemd.cardio.adaptive.fit import Belt
from gpuemd.cardio.adaptive.measure import Measured, measure
from gpuemd.cardio.adaptive.modes import choose_modes, decompose_belt
from gpuemd.cardio.adaptive.segments import find_segments
from gpuemd.cardio.adaptive.shape import Shape
from gpuemd.cardio.adaptive.survey import Survey, survey_timed, survey_untimed
from gpuemd.cardio.belt.inputs import Inputs, Timing
from gpuemd.cardio.belt.limits import SLOWEST_BELT
from gpuemd.cardio.belt.piece import COLUMNS, SIZES, ModeSample, Piece
from gpuemd.cardio.belt.plan import SHORTEST_WINDOW
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.flags import UNMEASURED
from gpuemd.cardio.papers import common, double, fixed, scored, tcg
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.breaths import find_breaths
from gpuemd.cardio.signals.cycles import beat_heights, repeated_average
from gpuemd.cardio.signals.filters import band_pass, resample, resample_mask
from gpuemd.cardio.signals.samples import (
    LONGEST_BRIDGE,
    bridge,
    find_clipping,
    find_gaps,
    long_runs,
)
from gpuemd.cardio.signals.sensor import through_sensor
from gpuemd.confidence import Z95

PAPERS = {"double": double, "fixed": fixed, "scored": scored, "tcg": tcg}
WORKING_RATE = 50.0  # Hz; a faster belt holds nothing more of the heart
LEAST_USABLE = 5.0  # seconds of a window
ECG_DRIFT = 0.3  # Hz; an ECG's baseline wanders below this
SAMPLE_SECONDS = 20.0  # of modes, kept for the report


@dataclass(frozen=True, eq=False)
class Draft:
    """A window after the first pass. With a `survey`, its `piece` still lacks the beats."""

    window: Window
    fs: float
    missing: np.ndarray  # for each of the record's samples in the window and its margins
    piece: Piece
    survey: Survey | None = None

    @property
    def origin(self) -> float:
        return self.window.samples(self.fs).start / self.fs


def first_pass(
    inputs: Inputs, window: Window, settings: StrokeVolumeSettings, compute: Compute
) -> list[Draft]:
    """Read one window and survey it. Where the beat's shape changes in it, it becomes several."""
    fs = inputs.belt.fs
    raw = inputs.belt[window.samples(fs)]
    timing = inputs.timing(window)
    missing = long_runs(~np.isfinite(raw), LONGEST_BRIDGE * fs)
    notes = (timing.note,) if timing.note else ()
    draft = Draft(window, fs, missing, Piece(_unmeasured(None, 0), np.empty(0), notes=notes))
    belt = _condition(raw, fs, settings)
    is_long_enough = belt.usable.sum() > LEAST_USABLE * belt.fs
    # From here on, times count from the first sample that was read.
    start = window.start - draft.origin
    stop = window.stop - draft.origin

    r_times = None
    survey = None
    imfs = None
    if timing.r_times is not None:
        r_times = timing.r_times - draft.origin
        r_times = r_times[(r_times >= 0) & (r_times <= (len(belt.x) - 1) / belt.fs)]
        if is_long_enough:
            traces = _traces(timing, draft.origin, len(raw), fs, belt, settings)
            survey = survey_timed(belt, r_times, traces, start, stop)
    elif fs < SLOWEST_BELT:
        notes = ("dead ECG, slow belt",)
    elif is_long_enough:
        imfs = decompose_belt(belt.x, belt.fs, settings, compute)
        survey = survey_untimed(belt, imfs, settings.inverted, start, stop)
    if survey is None:
        cardiac = np.full(len(raw), np.nan)[window.own(fs)]
        piece = Piece(_unmeasured(r_times, draft.origin), cardiac, notes=notes)
        return [replace(draft, piece=piece)]
    survey = replace(survey, spoiled_ecg=timing.spoiled)
    if settings.method in PAPERS:
        return [replace(draft, piece=_by_paper(draft, belt, survey, settings, compute))]

    change = change_of_shape(survey.fit) if survey.locked else None
    if change is not None and start + SHORTEST_WINDOW < change < stop - SHORTEST_WINDOW:
        before = Window(window.start, draft.origin + change)
        after = Window(draft.origin + change, window.stop)
        drafts = first_pass(inputs, before, settings, compute)
        return drafts + first_pass(inputs, after, settings, compute)
    modes = _sample_modes(draft, survey, imfs, None, settings, compute)
    return [replace(draft, piece=replace(draft.piece, modes=modes), survey=survey)]


def second_pass(
    draft: Draft, shape: Shape, shape_is_heart: bool, settings: StrokeVolumeSettings
) -> Piece:
    """The window's beats. See `measure`."""
    assert draft.survey is not None
    return _piece(
        draft, draft.survey.belt, measure(draft.survey, shape, shape_is_heart, settings), settings
    )


def _piece(draft: Draft, belt: Belt, result: Measured, settings: StrokeVolumeSettings) -> Piece:
    """The result in the record's own unit, rate and seconds."""
    columns = dict(result.columns)
    empty = np.isin(columns["flag"], UNMEASURED)
    for name in SIZES:
        columns[name] = np.where(empty, np.nan, belt.scale * columns[name])
    columns["lung_volume"] = np.where(
        columns["flag"] == "gap", np.nan, belt.scale * columns["lung_volume"]
    )
    cardiac = through_sensor(result.cardiac, belt.fs, settings.sensor)
    cardiac = belt.scale * resample(cardiac, belt.fs, draft.fs, len(draft.missing))
    cardiac[draft.missing] = np.nan
    return replace(
        draft.piece,
        beats=_table(draft.origin + result.times, columns),
        cardiac=cardiac[draft.window.own(draft.fs)],
        notes=draft.piece.notes + result.notes,
    )


def _condition(raw: np.ndarray, fs: float, settings: StrokeVolumeSettings) -> Belt:
    """The belt as a volume, at the method's rate and of unit size."""
    gaps = find_gaps(raw, fs)
    clipped = find_clipping(raw, fs)
    x = bridge(np.where(gaps, np.nan, raw))
    rate = min(fs, WORKING_RATE) if settings.method == "adaptive" else common.FS
    x = through_sensor(resample(x - np.median(x), fs, rate), rate, settings.sensor, undo=True)
    scale = float(np.percentile(np.abs(x), 75) or np.abs(x).max() or 1)
    gaps, clipped = (resample_mask(mask, fs, rate, len(x)) for mask in (gaps, clipped))
    return Belt(x / scale, rate, gaps, clipped, scale)


def _traces(
    timing: Timing, origin: float, count: int, fs: float, belt: Belt, settings: StrokeVolumeSettings
) -> np.ndarray | None:
    """The ECG as the belt's converter would have seen it.

    The versions are behind a filter, without one, and its average beat behind the filter.
    """
    if (ecg := timing.ecg) is None or timing.r_times is None:
        return None
    x = band_pass(ecg.values, ecg.fs, ECG_DRIFT, None)
    at = (origin - timing.ecg_start + np.arange(count) / fs) * ecg.fs
    filtered = band_pass(x, ecg.fs, None, fs / 2)
    averaged = repeated_average(filtered, ecg.fs, timing.r_times - timing.ecg_start)
    sampled = (np.interp(at, np.arange(len(x)), v) for v in (filtered, x, averaged))
    return np.array(
        [through_sensor(resample(v, fs, belt.fs), belt.fs, settings.sensor, True) for v in sampled]
    )


def _by_paper(
    draft: Draft, belt: Belt, survey: Survey, settings: StrokeVolumeSettings, compute: Compute
) -> Piece:
    """A paper's sizes, with the adaptive method's beats and its judgement of the belt."""
    base = measure(survey, find_segments([survey], [False], [0])[0].shape, False, settings)
    times = base.times
    start = draft.window.start
    timed = common.TimedBelt(belt.x, times, base.ejection, start - draft.origin)
    made = PAPERS[settings.method].extract(timed, settings, compute)
    flag = np.where(base.columns["flag"] == "", made.flag, base.columns["flag"])
    if settings.method == "double":
        breathing = (-1 if settings.inverted else 1) * (timed.x - base.cardiac)
        near_peak = double.near_breath_peak(times, find_breaths(breathing, common.FS).peaks)
        flag = np.where((flag == "") & near_peak, "breath turn", flag)
    sizes = beat_heights(made.cardiac, common.FS, times) if made.sizes is None else made.sizes
    unknown = {name: np.full(len(sizes), np.nan) for name in SIZES}
    columns = base.columns | unknown | {"stroke_volume": sizes, "flag": flag}
    piece = _piece(draft, belt, replace(base, columns=columns, cardiac=made.cardiac), settings)
    if len(scores := made.scores):
        scores = scores.assign(amplitude=scores.amplitude * belt.scale)
        scores.insert(0, "time", start)
    modes = _sample_modes(draft, survey, made.imfs, made.chosen, settings, compute)
    return replace(piece, modes=modes, scores=scores)


def _table(times: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    unknown = np.full(max(0, len(times) - 1), np.nan)
    table: dict[str, Any] = dict.fromkeys(COLUMNS, unknown)
    table |= {"time": times[:-1], "duration": np.diff(times)} | columns
    table["heart_rate"] = 60 / table["duration"]
    table["low"] = table["stroke_volume"] - Z95 * table["uncertainty"]
    table["high"] = table["stroke_volume"] + Z95 * table["uncertainty"]
    table["flag"] = pd.Series(table["flag"]).astype(str)
    return pd.DataFrame({name: table[name] for name in COLUMNS})


def _unmeasured(r_times: np.ndarray | None, origin: float) -> pd.DataFrame:
    """The ECG's beats, where the belt or the ECG has too little to fit."""
    times = np.empty(0) if r_times is None else origin + r_times
    count = max(0, len(times) - 1)
    return _table(times, {"quality": np.zeros(count), "flag": np.full(count, "gap")})


def _sample_modes(
    draft: Draft,
    survey: Survey,
    imfs: np.ndarray | None,
    chosen: np.ndarray | None,
    settings: StrokeVolumeSettings,
    compute: Compute,
) -> ModeSample | None:
    """The middle of the modes. Where the fit needed none, only that much is decomposed."""
    belt = survey.belt
    cycles = survey.fit.cycles
    size = min(len(belt.x), round(SAMPLE_SECONDS * belt.fs))
    at = (len(belt.x) - size) // 2 + np.arange(size)
    imfs = decompose_belt(belt.x[at], belt.fs, settings, compute) if imfs is None else imfs[:, at]
    if not len(imfs):
        return None
    beat = np.searchsorted(cycles.times, at / belt.fs, side="right") - 1
    if chosen is None:
        times = cycles.times[beat[0] : beat[-1] + 2] - at[0] / belt.fs
        chosen = choose_modes(imfs, belt.fs, times)[:, beat - beat[0]]
    else:
        chosen = np.repeat(chosen[:, None], size, axis=1)
    quality = float(np.mean(1 / (1 + survey.fit.gains.errors[beat]))) if survey.locked else 0.0
    return ModeSample(draft.origin + at[0] / belt.fs, belt.fs, belt.scale * imfs, chosen, quality)
