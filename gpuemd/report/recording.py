"""One recording's report: a single HTML file that works offline."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpuemd.cardio.belt.result import VERDICTS, StrokeVolume, describe_trend
from gpuemd.cardio.flags import FLAGS
from gpuemd.cardio.signals.filters import band_pass, resample_mask
from gpuemd.cardio.signals.samples import bridge, series
from gpuemd.cardio.stats.tables import turn_times
from gpuemd.engine.validate import positive
from gpuemd.report import figures
from gpuemd.report.methods import METHODS
from gpuemd.report.pages import pack, plotting_library, write_page

# A night must fit in 15 MB. Longer or faster signals are shown at a lower rate.
MOST_BELT_SAMPLES, MOST_ECG_SAMPLES = 1_500_000, 3_600_000
BLOCK = 256  # samples that share a scale
AT_ONCE = 2**20  # samples that are filtered together, which bounds the memory
SHORTEST_SPAN = 2.0  # seconds; a shorter span is a beat or two, which are drawn anyway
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
        From `by_condition`, to show as a table.

    Examples
    --------
    >>> import gpuemd, tempfile
    >>> s = gpuemd.simulate(duration=30)
    >>> out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs)
    >>> gpuemd.write_report(out, f"{tempfile.mkdtemp()}/report.html", s.ecg, s.ecg_fs)
    """
    beats, summary = result.beats, result.summary()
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
    events = (
        []
        if result.events is None
        else result.events[["time", "duration", "text"]].fillna(0).values.tolist()
    )
    spans = result.trend[["time", "duration", "stroke_volume", "uncertainty"]]
    spans = spans[spans.duration > SHORTEST_SPAN] - [result.start, 0, 0, 0]
    data = {
        "start": result.start,
        "unit": result.unit,
        "traces": traces,
        "flags": list(flags),
        "events": events,
        "turns": turn_times(beats).tolist(),
        "trend": pack(spans.to_numpy("<f4").tobytes()),
        "beats": pack(table.tobytes()),
    }
    pictures = {"beat": _picture(partial(figures.draw_evidence, result), 6.2, 3.6, columns=2)}
    if len(result.trusted):
        pictures["phase"] = _picture(partial(figures.draw_breath_phase, result), 5.4, 3.6)
    if result._modes is not None:
        pictures["modes"] = _picture(partial(figures.draw_modes, result._modes), 11, 5.5)
    write_page(
        "recording.html",
        Path(path),
        title=title,
        note=note,
        headline=VERDICTS[result.verdict] + describe_trend(summary),
        notes=result.notes,
        events=events[:MOST_EVENTS],
        event_count=len(events),
        conditions=[] if conditions is None else conditions.to_dict("records"),
        summary={name: None if pd.isna(value) else value for name, value in summary.items()},
        flags=[
            (flag, count, FLAGS[flag]) for flag, count in beats.flag.value_counts().items() if flag
        ],
        pictures=pictures,
        settings=result.settings.stated() | {"belt rate (Hz)": f"{result.fs:g}"},
        revision=result.revision,
        method=METHODS[result.settings.method],
        data=data,
        plotly=plotting_library(),
    )


def _trace(x: np.ndarray, fs: float, most: int) -> dict[str, Any]:
    """Samples as small integers, with a scale for each block. Zero marks a gap."""
    if len(x) > most:
        rate = fs * most / len(x)
        missing = resample_mask(np.isnan(x), fs, rate, most)
        # Straight lines will do for a picture, and a spline through a night would take a GB.
        at, pieces = np.arange(most) * fs / rate, []
        for part in np.array_split(at, len(x) // AT_ONCE + 1):
            first, last = max(0, int(part[0]) - BLOCK), int(part[-1]) + BLOCK
            smooth = band_pass(bridge(x[first:last]), fs, None, 0.42 * rate, order=8)
            pieces.append(np.interp(part - first, np.arange(len(smooth)), smooth))
        x, fs = np.concatenate(pieces), rate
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


def _picture(draw: Callable[..., Any], width: float, height: float, columns: int = 1) -> str:
    figure, buffer = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    draw(*figure.subplots(1, columns, squeeze=False)[0])
    figure.savefig(buffer, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
