"""The windows' pieces, joined into one result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.windows import Window, own_beats
from gpuemd.cardio.settings import StrokeVolumeSettings


def join(pieces: list[Piece], windows: list[Window], start: float, from_ecg: bool) -> Piece:
    """The windows' results as one, with times counted from `start`."""
    tables = [piece.beats for piece in pieces]
    masks = own_beats(
        [t.time.to_numpy() for t in tables], [t.duration.to_numpy() for t in tables], windows
    )
    beats = pd.concat(
        [table[mask] for table, mask in zip(tables, masks, strict=True)], ignore_index=True
    )
    if beats.empty and from_ecg:
        raise ValueError(
            "No R peak was found in the ECG. Choose another lead, or leave the ECG out (--no-ecg)."
        )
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
    )


def to_result(
    whole: Piece, belt: np.ndarray, fs: float, unit: str, settings: StrokeVolumeSettings
) -> StrokeVolume:
    return StrokeVolume(
        whole.beats,
        whole.cardiac,
        belt,
        fs,
        unit,
        settings,
        scores=whole.scores,
        _modes=whole.modes,
    )
