"""A stroke-volume result as named arrays, which is how the store holds it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.analysis.channels import Choice
from gpuemd.analysis.recording import assemble
from gpuemd.cardio.belt.calibration import Calibration
from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cardio.belt.notes import outdated
from gpuemd.cardio.belt.piece import COLUMNS, ModeSample, Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.stats.tables import WAVE_COLUMNS
from gpuemd.cohort.store import Store, damaged
from gpuemd.cohort.zarr_arrays import CHUNK, Draft, chunk_key
from gpuemd.cohort.zarr_groups import ZarrGroup, open_group
from gpuemd.io.recording import Recording

FIRST_COLUMNS = COLUMNS[: COLUMNS.index("unpooled")]  # those of format 1
SMALL = ("modes_chosen", "sample_start_fs_quality", "notes")  # attributes, which cost no file
DIMENSIONS = {
    "cardiac": ["sample"],
    "modes": ["mode", "mode_sample"],
    "scores": ["score"],
    "waves": ["term", "beat"],
}
# Each of these is an array of its own. The columns of the beats' waves share the array "waves".
OWN_ARRAYS = tuple(name for name in COLUMNS if name not in WAVE_COLUMNS)


def failure_path(run: str, key: str) -> str:
    return f"scratch/failures/{run}/{key}.txt"


def failure_cause(store: Store, run: str, key: str) -> str | None:
    """Why the recording failed in that run, or None if no failure is noted."""
    cause = store.get(failure_path(run, key))
    return None if cause is None else cause.decode(errors="replace")


def load_choice(saved: dict[str, Any]) -> Choice:
    calibration = saved["calibration"] and Calibration(**saved["calibration"])
    others = saved["passed_over"] or ()  # format 1 has one name
    passed_over = (others,) if isinstance(others, str) else tuple(others)
    # These came with format 3.
    later = saved.get("position"), saved.get("second_ecg"), tuple(saved.get("axes", ()))
    return Choice(tuple(saved["belts"]), saved["ecg"], calibration, passed_over, *later)


def open_result(store: Store, run: str, key: str) -> ZarrGroup:
    return open_group(store, f"results/{run}/{key}", _may_lack)


def verify_result(store: Store, run: str, key: str) -> ZarrGroup:
    """Raises Damaged."""
    group = open_result(store, run, key)
    group.verify()
    if lost := [name for name in _needed(group) if name not in group.arrays]:
        raise damaged(f"{group.name}/{lost[0]}", "missing")
    return group


def _needed(group: ZarrGroup) -> tuple[str, ...]:
    """The arrays that a result must have. In format 1, one's whole folder may be lost."""
    if "choice" not in group.attributes:
        return "imfs", "residue"
    with_modes = (
        ("modes_chosen", "sample_start_fs_quality")
        if group.checksums is None and "modes" in group.arrays
        else ()
    )
    return *FIRST_COLUMNS, "cardiac", *with_modes


def _may_lack(group: ZarrGroup, array: str, index: tuple[int, ...]) -> bool:
    """Whether this chunk of format 1 can have been all zero, or all empty text."""
    if array == "flag":  # a beat without a size always has one
        return not np.isnan(group.read("stroke_volume")).any()
    if array in ("cardiac", "quality"):
        trusted = group.read("time")[np.array(group.read("flag").tolist()) == ""]
        chunk = (trusted * group.attributes["fs"] // CHUNK) if array == "cardiac" else 0 * trusted
        return not (chunk == index[0]).any()
    if array in ("imfs", "stderr", "modes"):  # only the last modes are ever empty
        later = range(index[0] + 1, group.arrays[array]["shape"][0])
        keys = (chunk_key(group.arrays[array], (mode, *index[1:])) for mode in later)
        return all(group.store.get(f"{group.name}/{array}/{key}") is None for key in keys)
    return array.startswith(("scores_", "mode"))


def save_piece(group: Draft, piece: Piece, **attributes: Any) -> None:
    for name, values in pack(piece).items():
        if name in SMALL:
            attributes[name] = _runs(values) if name == "modes_chosen" else values.tolist()
        else:
            group.add(name, values, DIMENSIONS.get(name.partition("_")[0], ["beat"]))
    if piece.modes is not None:
        group.add("mode", np.arange(1, len(piece.modes.imfs) + 1), ["mode"])
    group.attributes.update(attributes)


def _runs(chosen: np.ndarray) -> list[list[int]]:
    """For each mode, the samples at which it starts and stops being chosen."""
    return [np.flatnonzero(np.diff(row, prepend=False)).tolist() for row in chosen.astype(bool)]


def load_stroke_volume(
    store: Store, run: str, key: str, recording: Recording, with_signals: bool = True
) -> StrokeVolume:
    """Without signals only the beats are read, and `belt` and `cardiac` are all NaN."""
    group = open_result(store, run, key)
    about = group.attributes
    choice = load_choice(about["choice"])
    names = {*_needed(group), *group.arrays}
    if not with_signals:
        names &= {*OWN_ARRAYS, "waves"}
    arrays = {name: group.read(name) for name in names}
    arrays.setdefault("cardiac", np.broadcast_to(np.nan, choice.belt(recording).size))
    arrays |= {
        name: np.array(about[name])
        for name in ("sample_start_fs_quality", "notes")
        if name in about
    }
    if "modes_chosen" in about and with_signals:
        samples = np.arange(arrays["modes"].shape[1])
        turns = [np.searchsorted(row, samples, side="right") for row in about["modes_chosen"]]
        arrays["modes_chosen"] = np.reshape(turns, arrays["modes"].shape) % 2 == 1
    settings = StrokeVolumeSettings(**store.attributes(f"results/{run}")["settings"])
    result = assemble(
        recording, choice, unpack(arrays), settings, corrections_in(group), with_signals
    )
    revision = revision_of(group)
    notes = result.notes + outdated(settings.method, revision)
    return replace(result, revision=revision, notes=notes)


def corrections_in(group: ZarrGroup) -> Corrections:
    """Those that a result was made with. They came with format 4."""
    if (saved := group.attributes.get("corrections")) is None:
        return NO_CORRECTIONS
    return Corrections(
        excluded=tuple((start, stop) for start, stop in saved["excluded"]),
        r_peaks=None if saved["r_peaks"] is None else tuple(saved["r_peaks"]),
        turns=tuple(saved["turns"]),
        not_turns=tuple(saved["not_turns"]),
    )


def revision_of(group: ZarrGroup) -> int:
    """Formats 1 and 2 did not say, but each had one revision, and the second added a column."""
    return int(group.attributes.get("revision", 1 + ("unpooled" in group.arrays)))


def pack(piece: Piece) -> dict[str, Any]:
    arrays = {
        name: piece.beats[name].to_numpy(str if name == "flag" else float) for name in OWN_ARRAYS
    }
    arrays["waves"] = piece.beats[list(WAVE_COLUMNS)].to_numpy(float).T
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
    columns = {name: arrays[name] for name in OWN_ARRAYS if name in arrays}
    if "waves" in arrays:
        columns |= dict(zip(WAVE_COLUMNS, arrays["waves"], strict=True))
    return pd.DataFrame(columns | {"flag": pd.Series(arrays["flag"].tolist(), dtype=str)})
