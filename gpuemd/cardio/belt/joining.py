"""The windows' pieces, joined into one result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.notes import sentences
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.windows import Window, own_beats
from gpuemd.cardio.settings import StrokeVolumeSettings


def join(pieces: list[Piece], windows: list[Window], start: float) -> Piece:
    """The windows' results as one, with times counted from `start`."""
    tables = [piece.beats for piece in pieces]
    masks = own_beats(
        [t.time.to_numpy() for t in tables], [t.duration.to_numpy() for t in tables], windows
    )
    beats = pd.concat(
        [table[mask] for table, mask in zip(tables, masks, strict=True)], keys=range(len(tables))
    )
    # Each window numbers its own segments from zero.
    places = pd.Series(
        list(zip(beats.index.get_level_values(0), beats.segment.fillna(0), strict=True))
    )
    beats = beats.reset_index(drop=True).assign(segment=pd.factorize(places)[0].astype(float))
    scores = [
        piece.scores.assign(time=piece.scores.time + start) for piece in pieces if len(piece.scores)
    ]
    modes = max(
        (piece.modes for piece in pieces if piece.modes), key=lambda m: m.quality, default=None
    )
    return Piece(
        beats.assign(time=beats.time + start),
        np.concatenate([piece.cardiac for piece in pieces]),
        modes and replace(modes, start=modes.start + start),
        pd.concat(scores, ignore_index=True) if scores else pd.DataFrame(),
        tuple(dict.fromkeys(note for piece in pieces for note in piece.notes)),
    )


def to_result(
    whole: Piece, belt: np.ndarray, fs: float, unit: str, settings: StrokeVolumeSettings
) -> StrokeVolume:
    return StrokeVolume(
        whole.beats,
        whole.cardiac,
        belt,
        fs,
        size_unit(unit, settings),
        settings,
        scores=whole.scores,
        _modes=whole.modes,
        notes=sentences(whole.notes, whole.beats),
    )


def size_unit(unit: str, settings: StrokeVolumeSettings) -> str:
    """The unit of a size. A piezo belt's is that of its integral."""
    return f"{unit} s" if settings.piezo else unit
