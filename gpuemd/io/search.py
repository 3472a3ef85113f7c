"""Finding the recordings in folders."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from gpuemd.io.formats import bids, edf, wav
from gpuemd.io.naming import find_belts
from gpuemd.io.places import Location
from gpuemd.io.reader import main_file, read
from gpuemd.io.recording import ReadError
from gpuemd.io.scoring import is_scoring
from gpuemd.io.tables.signatures import ENDINGS

OUR_OUTPUT = ("zarr.json", "beats.csv", "beats.parquet")
ASIDE_STARTS = (".", "~$", "readme", "licen", "participants.")
ASIDE_ENDS = (
    ".nii.gz", "_events.tsv", "_scans.tsv", "_sessions.tsv", "_channels.tsv",
    "exclude.csv", "r-peaks.csv", "turns.csv",
)  # fmt: skip
GENERAL = ("Excel", "Parquet", "HDF5")  # beside recordings, these mostly hold notes or results


def find_recordings(paths: Iterable[Location], but: Iterable[object] = ()) -> list[Path]:
    """`paths`, with each folder replaced by the recordings in it and below it.

    `but` may hold tables of subjects, conditions or events, which often lie among them.
    """
    found: list[Path] = []
    tables = {Path(table).resolve() for table in but if isinstance(table, str | os.PathLike)}
    for path in (Path(p).expanduser() for p in paths):
        if not path.is_dir():
            found.append(main_file(path))
            continue
        inside = [p for p in _search(path) if p.resolve() not in tables and not is_scoring(p)]
        if not inside:
            raise ReadError(f"{path} holds no recordings. Known endings are {', '.join(ENDINGS)}.")
        general = {p for p in inside if ENDINGS.get(p.suffix.lower()) in GENERAL}
        doubted = general if len(general) < len(inside) else set()
        found += [p for p in inside if p not in doubted or _has_a_belt(p)]
    # A shell's *.edf takes in the hypnograms too.
    found = [p for p in found if not edf.holds_only_annotations(p)] or found
    found = [(bids.parts_of(path) or [path])[0] for path in found]
    return list({path.resolve(): path for path in found}.values())


def _has_a_belt(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(find_belts(read(path)))
    except ValueError:
        warnings.warn(
            f"{path.name} is left out, as it shows no belt and rate. If it is a recording, name it "
            "itself.",
            stacklevel=2,
        )
        return False


def _search(folder: Path) -> list[Path]:
    if any(p.stem.startswith("respiration_") for p in wav.wav_files(folder)):
        return [folder]
    entries = sorted(p for p in folder.iterdir() if not p.name.startswith("."))
    if any(p.name in OUR_OUTPUT for p in entries):
        return []
    files = [main_file(p) for p in entries if p.is_file() and p.suffix.lower() in ENDINGS]
    # The segments of a WFDB record are not recordings, and nor are BIDS's other files.
    headers = (p.read_text("latin-1").split() for p in files if p.suffix == ".hea")
    segments = {
        f"{word}.hea" for header in headers if header and "/" in header[0] for word in header[1:]
    }
    files = [
        p
        for p in files
        if p.name not in segments
        and not p.name.lower().startswith(ASIDE_STARTS)
        and not p.name.endswith(ASIDE_ENDS)
    ]
    return files + [
        p for sub in entries if sub.is_dir() and not sub.is_symlink() for p in _search(sub)
    ]
