"""One recording's report: a single HTML file that works offline."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpuemd.analysis.marks import marks_from_events
from gpuemd.analysis.procedure import procedure_of
from gpuemd.cardio.belt.result import StrokeVolume, headline
from gpuemd.cardio.flags import FLAGS
from gpuemd.cardio.signals.cycles import LONGEST_BEAT
from gpuemd.cardio.signals.filters import band_pass, resample_mask
from gpuemd.cardio.signals.samples import bridge, series
from gpuemd.cardio.stats.reference import REFERENCE
from gpuemd.cardio.stats.tables import joined_spans, turn_times
from gpuemd.confidence import Z95
from gpuemd.io.output import safe_name
from gpuemd.io.recording import event_table
from gpuemd.names import STAGES, UNSCORED, with_stage_names
from gpuemd.report.answers import answer_pictures, mean_beats_picture
from gpuemd.report.figures import draw_breath_phase, draw_evidence, draw_modes
from gpuemd.report.gallery import Gallery
from gpuemd.report.methods import WHAT_IT_MEASURES, Questions, methods_paragraph
from gpuemd.report.pages import pack, plotting_library, write_page
from gpuemd.validate import positive

# A night must fit in 15 MB. Longer or faster signals are shown at a lower rate.
MOST_BELT_SAMPLES = 1_500_000
MOST_ECG_SAMPLES = 3_600_000
BLOCK = 256  # samples that share a scale
AT_ONCE = 2**20  # samples that are filtered together, which bounds the memory
SHORTEST_SPAN = 2.0  # seconds; a shorter span is a beat or two, which are drawn anyway
RATES_FS = 2.0  # Hz, at which heart rate and cardiac output are drawn
REFERENCE_BEATS = 7
OWN_FLAG = "a flag of your own, which leaves the beat out"
MOST_KINDS = 40
MOST_EVENTS = 300  # in the table; the chart holds them all


def write_report(
    result: StrokeVolume,
    path: str | os.PathLike[str],
    ecg: Any = None,
    ecg_fs: float | None = None,
    *,
    title: str = "Stroke volume",
    note: str = "",
    conditions: pd.DataFrame | None = None,
    marks: pd.DataFrame | None = None,
    responses: pd.DataFrame | None = None,
    match_lung_volume: bool | None = None,
    recording: str | None = None,
    figures: str | os.PathLike[str] | None = None,
) -> None:
    """Write a result's report, as one HTML file that works offline.

    Parameters
    ----------
    result : StrokeVolume
    path : str or Path
    ecg : array_like, optional
        Drawn under the belt, with which it starts.
    ecg_fs : float, optional
        Its rate in Hz, if that is not the belt's.
    title, note : str
        The heading, and a line under it.
    conditions : pandas.DataFrame, optional
        From `by_condition`, to show as a table and a figure.
    marks : pandas.DataFrame, optional
        As for `by_condition`, to draw as bands on the time line. By default, any sleep stages.
        With `conditions`, they also give a figure of each condition's mean beat.
    responses : pandas.DataFrame, optional
        From `event_response`, or several of them with a column ``event``.
    match_lung_volume : bool, optional
        As it was given for those two tables. The methods paragraph then states it.
    recording : str, optional
        The recording's name, for the files of marks that a reader saves.
    figures : str or Path, optional
        A name such as ``"figures/*.pdf"`` or ``"*.svg"``. Each figure is also written there, at a
        journal's size, with its own name for the ``*``.

    Examples
    --------
    >>> import gpuemd, tempfile
    >>> s = gpuemd.simulate(duration=30)
    >>> out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs)
    >>> gpuemd.write_report(out, f"{tempfile.mkdtemp()}/report.html", s.ecg, s.ecg_fs)
    """
    gallery = Gallery(None if figures is None else Path(figures))
    beats = result.beats
    summary = result.summary()
    traces = {
        name: _trace(x, result.fs, MOST_BELT_SAMPLES)
        for name, x in (("belt", result.belt), ("cardiac", result.cardiac))
    }
    if ecg is not None:
        traces["ecg"] = _trace(
            series(ecg, "ecg"),
            result.fs if ecg_fs is None else positive("ecg_fs", ecg_fs),
            MOST_ECG_SAMPLES,
        )
    codes, flags = pd.factorize(beats.flag)
    table = np.array(
        [beats.time - result.start, beats.stroke_volume, beats.uncertainty, codes], "<f4"
    )
    events = event_table() if result.events is None else result.events.fillna({"duration": 0})
    bands, others = _bands(events, marks, result.start + len(result.belt) / result.fs)
    traces |= _rates(result)
    spans = result.trend[["time", "duration", "stroke_volume", "uncertainty"]]
    spans = spans[spans.duration > SHORTEST_SPAN] - [result.start, 0, 0, 0]
    data = {
        "start": result.start,
        "unit": result.unit,
        "z95": Z95,
        "traces": traces,
        "flags": list(flags),
        "events": others[["time", "duration", "text"]].to_numpy().tolist(),
        "bands": bands,
        "turns": turn_times(beats).tolist(),
        "trend": pack(spans.to_numpy("<f4").tobytes()),
        "beats": pack(table.tobytes()),
        "peaks": pack(_r_peaks(result).astype("<f8").tobytes()),
        "own": asdict(replace(result._corrections, r_peaks=None)),
        "recording": recording,
        "file_prefix": f"{safe_name(recording)}-" if recording else "",
        "clock": None if result.start_time is None else _seconds_of_day(result.start_time),
    }
    pictures = _pictures(gallery, result)
    if conditions is not None and marks is not None:
        pictures |= mean_beats_picture(gallery, result, conditions, marks)
    kinds = others.groupby("text").duration.agg(["size", "median"]).nlargest(MOST_KINDS, "size")
    write_page(
        "recording.html",
        Path(path),
        title=title,
        note=note,
        headline=headline(result),
        notes=result.notes,
        events=others[["time", "duration", "text"]][:MOST_EVENTS].to_numpy().tolist(),
        event_count=len(others),
        kinds=kinds.reset_index().to_numpy().tolist(),
        answers=answer_pictures(gallery, conditions, responses),
        conditions=[] if conditions is None else conditions.to_dict("records"),
        summary={name: None if pd.isna(value) else value for name, value in summary.items()},
        flags=[
            (flag, count, FLAGS.get(flag, OWN_FLAG))
            for flag, count in beats.flag.value_counts().items()
            if flag
        ],
        pictures=pictures,
        settings=result.settings.stated() | {"belt rate (Hz)": f"{result.fs:g}"},
        what_it_measures=WHAT_IT_MEASURES,
        methods=methods_paragraph(
            [procedure_of(result)], Questions(conditions, responses, match_lung_volume)
        ),
        data=data,
        plotly=plotting_library(),
    )


def _r_peaks(result: StrokeVolume) -> np.ndarray:
    """All that were given, though only a part was measured. Else where the beats start and end."""
    if (given := result._corrections.r_peaks) is not None:
        return np.array(given)
    starts = result.beats.time.to_numpy()
    return np.r_[starts, starts[-1:] + result.beats.duration.to_numpy()[-1:]]


def _seconds_of_day(moment: datetime) -> float:
    return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def _pictures(gallery: Gallery, result: StrokeVolume) -> dict[str, str]:
    evidence = _figure(partial(draw_evidence, result), 6.2, 3.6, columns=2)
    pictures = {"beat": gallery.picture(evidence, "average-beat")}
    if len(result.trusted):
        phase = _figure(partial(draw_breath_phase, result), 5.4, 3.6)
        pictures["phase"] = gallery.picture(phase, "breath-phase")
    if result._modes is not None:
        modes = _figure(partial(draw_modes, result._modes), 11, 5.5)
        pictures["modes"] = gallery.picture(modes, "modes")
    if gallery.pattern is not None:  # the page has a live chart instead
        gallery.save(_figure(result.plot, 11, 3.6), "trend")
    return pictures


def _bands(
    events: pd.DataFrame, marks: pd.DataFrame | None, end: float
) -> tuple[list[list[Any]], pd.DataFrame]:
    """The stages or conditions as (start, stop, name), with epochs joined, and the other events."""
    events = events.assign(text=with_stage_names(events.text))
    staged = events.text.isin((*STAGES, UNSCORED)) & events.text.isin(STAGES).any()
    if marks is None:
        marks = marks_from_events(events[staged], end)
    elif marks.condition.isin(STAGES).any():  # the events within them have rows of their own
        marks = marks[marks.condition.isin(STAGES)]
    bands: list[list[Any]] = [
        [span.start, min(end, span.stop), str(condition)]
        for condition, own in marks.groupby("condition", sort=False)
        for span in joined_spans(own[["start", "stop"]].to_numpy()).itertuples()
        if span.start < end
    ]
    bands.sort(key=lambda band: band[0] - band[1])  # where bands overlap, the short lie on top
    return bands, events[~staged]


def _rates(result: StrokeVolume) -> dict[str, Any]:
    """Each beat's heart rate and any reference, and each span's cardiac output, as traces."""
    t = result.start + np.arange(max(1, int(len(result.belt) / result.fs * RATES_FS))) / RATES_FS
    beats = result.beats[result.beats.duration <= LONGEST_BEAT]
    traces = {}
    sources = {"heart_rate": beats, "cardiac_output": result.trend}
    if REFERENCE in beats:
        sources[REFERENCE] = _scaled_reference(beats, result.trend)
    for name, table in sources.items():
        if len(table):
            at = (np.searchsorted(table.time, t, side="right") - 1).clip(0)
            since = t - table.time.to_numpy()[at]
            inside = (since >= 0) & (since < table.duration.to_numpy()[at] + 1e-6)
            traces[name] = _trace(
                np.where(inside, table[name].to_numpy()[at], np.nan), RATES_FS, MOST_BELT_SAMPLES
            )
    return traces


def _scaled_reference(beats: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """The reference on the belt's scale, as a running median over a breath or two."""
    smooth = beats[REFERENCE].rolling(REFERENCE_BEATS, center=True, min_periods=1).median()
    level = (spans if len(spans) else beats).stroke_volume.median()
    scale = level / smooth.median() if level > 0 else 1.0
    return beats.assign(**{REFERENCE: scale * smooth.where(beats[REFERENCE].notna())})


def _trace(x: np.ndarray, fs: float, most: int) -> dict[str, Any]:
    """Samples as small integers, with a scale for each block. Zero marks a gap."""
    if len(x) > most:
        rate = fs * most / len(x)
        missing = resample_mask(np.isnan(x), fs, rate, most)
        # Straight lines will do for a picture, and a spline through a night would take a GB.
        at = np.arange(most) * fs / rate
        pieces = []
        for part in np.array_split(at, len(x) // AT_ONCE + 1):
            first = max(0, int(part[0]) - BLOCK)
            last = int(part[-1]) + BLOCK
            smooth = band_pass(bridge(x[first:last]), fs, None, 0.42 * rate, order=8)
            pieces.append(np.interp(part - first, np.arange(len(smooth)), smooth))
        x = np.concatenate(pieces)
        fs = rate
        x[missing] = np.nan
    blocks = np.pad(x, (0, -len(x) % BLOCK), constant_values=np.nan).reshape(-1, BLOCK)
    low, high = (
        np.nan_to_num(pick.reduce(blocks, axis=1, keepdims=True)) for pick in (np.fmin, np.fmax)
    )
    kind = np.dtype("<u2" if 2 * len(x) <= most else "u1")
    step = np.where(high > low, high - low, 1) / (np.iinfo(kind).max - 1)
    codes = np.nan_to_num(1 + np.round((blocks - low) / step)).astype(kind)
    scales = np.c_[low, step].astype("<f8")
    return {
        "fs": fs,
        "size": len(x),
        "block": BLOCK,
        "bytes": kind.itemsize,
        "codes": pack(codes.tobytes()),
        "scales": pack(scales.tobytes()),
    }


def _figure(draw: Callable[..., Any], width: float, height: float, columns: int = 1) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    draw(*figure.subplots(1, columns, squeeze=False)[0])
    return figure
