"""Finding the recordings in folders."""

from collections.abc import Iterable
from pathlib import Path

from gpuemd.io.formats import wav
from gpuemd.io.reader import ENDINGS, Source, wfdb_header
from gpuemd.io.recording import ReadError


def find_recordings(paths: Iterable[Source]) -> list[Path]:
    """`paths`, with each folder replaced by the recordings in it and below it."""
    found: list[Path] = []
    for path in (Path(p).expanduser() for p in paths):
        inside = _search(path) if path.is_dir() else [wfdb_header(path) or path]
        if not inside:
            raise ReadError(f"{path} holds no recordings. Known endings are {', '.join(ENDINGS)}.")
        found += inside
    return list({path.resolve(): path for path in found}.values())


def _search(folder: Path) -> list[Path]:
    if any(p.stem.startswith("respiration_") for p in wav.wav_files(folder)):
        return [folder]
    entries = sorted(p for p in folder.iterdir() if not p.name.startswith("."))
    if any(p.name in ("zarr.json", "beats.csv") for p in entries):  # our own output
        return []
    files = [wfdb_header(p) or p for p in entries if p.is_file() and p.suffix.lower() in ENDINGS]
    # The segments of a WFDB record are not recordings, and nor are BIDS's other files.
    headers = (p.read_text(errors="replace").split() for p in files if p.suffix == ".hea")
    segments = {
        f"{word}.hea" for header in headers if header and "/" in header[0] for word in header[1:]
    }
    files = [
        p
        for p in files
        if p.name not in segments
        and not p.name.lower().startswith(("readme", "licen", "participants."))
    ]
    files = [
        p
        for p in files
        if not p.name.endswith((".nii.gz", "_events.tsv", "_scans.tsv", "_sessions.tsv"))
    ]
    return files + [
        p for sub in entries if sub.is_dir() and not sub.is_symlink() for p in _search(sub)
    ]
