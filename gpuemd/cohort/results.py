"""A stroke-volume result as named arrays, which is how the store holds it."""

from typing import Any

import numpy as np
import pandas as pd

from gpuemd.analysis.channels import Choice
from gpuemd.analysis.recording import assemble
from gpuemd.cardio.belt.calibration import Calibration
from gpuemd.cardio.belt.piece import COLUMNS, ModeSample, Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cohort.recordings import load_recording
from gpuemd.cohort.store import Store


def failure_path(run: str, key: str) -> str:
    return f"scratch/failures/{run}/{key}.txt"


def load_choice(saved: dict[str, Any]) -> Choice:
    calibration = saved["calibration"] and Calibration(**saved["calibration"])
    others = saved["passed_over"] or ()  # format 1 has one name
    passed_over = (others,) if isinstance(others, str) else tuple(others)
    return Choice(tuple(saved["belts"]), saved["ecg"], calibration, passed_over)


def load_beats(store: Store, run: str, key: str) -> pd.DataFrame:
    group = store.group(f"results/{run}/{key}")
    return _beats({name: group[name][...] for name in COLUMNS if name in group})


def load_notes(store: Store, run: str, key: str) -> tuple[str, ...]:
    group = store.group(f"results/{run}/{key}")
    return tuple(group["notes"][...].tolist()) if "notes" in group else ()


def load_stroke_volume(store: Store, run: str, key: str) -> StrokeVolume:
    group = store.group(f"results/{run}/{key}")
    whole = unpack({name: array[...] for name, array in group.arrays()})
    settings = StrokeVolumeSettings(**store.attributes(f"results/{run}")["settings"])
    return assemble(load_recording(store, key), load_choice(group.attrs["choice"]), whole, settings)


def pack(piece: Piece) -> dict[str, Any]:
    arrays = {
        name: piece.beats[name].to_numpy(str if name == "flag" else float) for name in COLUMNS
    }
    arrays |= {f"scores_{name}": column.to_numpy() for name, column in piece.scores.items()}
    if (m := piece.modes) is not None:
        arrays |= {
            "modes": m.imfs,
            "modes_chosen": m.chosen,
            "sample_start_fs_quality": np.array([m.start, m.fs, m.quality]),
        }
    if piece.notes:
        arrays["notes"] = np.array(piece.notes)
    return arrays | {"cardiac": piece.cardiac}


def unpack(arrays: dict[str, Any]) -> Piece:
    modes = None
    if "modes" in arrays:
        start, fs, quality = arrays["sample_start_fs_quality"].tolist()
        modes = ModeSample(start, fs, arrays["modes"], arrays["modes_chosen"], quality)
    names = ("time", "first_mode", "last_mode", "score", "amplitude", "chosen")
    scores = pd.DataFrame(
        {name: arrays[f"scores_{name}"] for name in names} if "scores_time" in arrays else None
    )
    notes = tuple(arrays["notes"].tolist()) if "notes" in arrays else ()
    return Piece(_beats(arrays), arrays["cardiac"], modes, scores, notes)


def _beats(arrays: dict[str, Any]) -> pd.DataFrame:
    """The columns that were stored. Format 1 lacks the last two."""
    columns = {name: arrays[name] for name in COLUMNS if name in arrays}
    return pd.DataFrame(columns | {"flag": arrays["flag"].tolist()}).astype({"flag": str})
