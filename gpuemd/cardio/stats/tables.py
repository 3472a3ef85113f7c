"""Rows of a table of beats."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.flags import EXCLUDED, FLAGS, PULSE_FLAGS
from gpuemd.names import with_recording

# The columns that hold each beat's own wave, as a Fourier series over the cardiac phase. Twelve
# harmonics reach about 14 Hz. With fewer, a sharp beat that comes late still reads as small.
HARMONICS = 12
COSINES = tuple(f"cos_{h}" for h in range(1, HARMONICS + 1))
SINES = tuple(f"sin_{h}" for h in range(1, HARMONICS + 1))
WAVE_COLUMNS = (*COSINES, *SINES)
TOUCHING = 1e-6  # seconds between two marks that only rounding has parted


def beat_table(
    result: Any, flagged: bool = False, unmeasured: bool = False, own_flags: bool = False
) -> pd.DataFrame:
    """The trusted beats of a result or of a table, by time, and those that the options add.

    `own_flags` adds those with a word of the user's for a flag. Nothing adds an excluded beat.
    """
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "beats", None)
    if not isinstance(table, pd.DataFrame) or not {"time", "stroke_volume"} <= set(table):
        raise ValueError("Expected a stroke-volume result, or a table with time and stroke_volume.")
    table = with_recording(table)
    table = table[flags_of(table) != EXCLUDED] if own_flags else table[~is_excluded(table)]
    if not flagged and "flag" in table:
        table = table[flags_of(table) == ""]
    kept = np.isfinite(table.time) & (np.isfinite(table.stroke_volume) | unmeasured)
    return table[kept].sort_values("time", kind="stable", ignore_index=True)


def counted_beats(result: Any, flagged: bool = False) -> pd.DataFrame:
    """The beats of a plain mean: the trusted ones, and the irregular ones that lie beside them.

    An early beat is small, so leaving it out would overstate the cardiac output.
    """
    table = beat_table(result, flagged=True, unmeasured=True, own_flags=flagged)
    if not flagged and "flag" in table:
        flag = flags_of(table)
        trusted = (flag == "").astype(float).where(flag != "irregular beat")
        runs = trusted.groupby(table["recording"] if "recording" in table else np.zeros(len(table)))
        table = table[(runs.ffill() == 1) | (runs.bfill() == 1)]
    return table[np.isfinite(table.stroke_volume)]


def rows_in(time: np.ndarray, spans: Sequence[Sequence[float]]) -> np.ndarray:
    """Where sorted times lie in any of the spans, from `span[0]` up to `span[1]` seconds."""
    for span in spans:
        if np.shape(span) != (2,) or not span[0] < span[1]:
            raise ValueError(
                f"An interval must be (start, stop) in seconds, in order, not {span!r}."
            )
    bounds = np.searchsorted(time, np.reshape(spans, (-1, 2)))
    return np.unique(np.concatenate([np.arange(0), *(np.arange(a, b) for a, b in bounds)]))


def joined_spans(spans: Any) -> pd.DataFrame:
    """``start`` and ``stop`` in order. Spans that touch or overlap, as epochs do, become one."""
    start, stop = np.reshape(spans, (-1, 2)).astype(float).T
    order = np.argsort(start, kind="stable")
    start = start[order]
    reached = np.maximum.accumulate(stop[order])
    is_first = start > np.r_[-np.inf, reached[:-1]] + TOUCHING
    return pd.DataFrame({"start": start[is_first], "stop": reached[np.roll(is_first, -1)]})


def flags_of(beats: pd.DataFrame) -> pd.Series:
    """Each beat's flag, or no text. A file's column without any flag is read as missing numbers."""
    if "flag" not in beats:
        return pd.Series("", beats.index)
    return beats.flag.astype(object).where(beats.flag.notna(), "")


def is_excluded(beats: pd.DataFrame) -> pd.Series:
    """A flag that no method gives is the user's own, and means the same."""
    flags = flags_of(beats)
    return (flags == EXCLUDED) | ~flags.isin(("", *FLAGS, *PULSE_FLAGS))


def own_sizes(beats: pd.DataFrame) -> pd.Series:
    """Each beat's size with nothing borrowed, where the method tells the two apart."""
    return beats.get("unpooled", beats.stroke_volume).fillna(beats.stroke_volume)


def numbered(beats: pd.DataFrame, column: str) -> np.ndarray:
    """``segment`` or ``posture``, which is 0 throughout where a table does not say."""
    return beats[column].fillna(0).to_numpy(int) if column in beats else np.zeros(len(beats), int)


def turn_times(beats: pd.DataFrame) -> np.ndarray:
    """The first beat after each turn of the body, in seconds."""
    return beats.time.to_numpy(float)[1:][np.diff(numbered(beats, "posture")) != 0]


def one_recording(result: Any, job: str) -> pd.DataFrame:
    """Every beat, measured or not. `job` completes the advice for a table of several."""
    every = beat_table(result, flagged=True, unmeasured=True)
    if "recording" in every and every.recording.nunique() > 1:
        raise ValueError(f"This table holds several recordings. Take {job} of one at a time.")
    return every
