"""Which reader a file needs."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from gpuemd.engine.validate import positive
from gpuemd.io import arrays, biopac, edf, labchart, physionet, tables, wav
from gpuemd.io.columns import read_columns
from gpuemd.io.recording import ReadError, Recording, narrow
from gpuemd.io.text import read_text

Source = str | os.PathLike[str]
ENDINGS = {
    ".edf": "EDF",
    ".rec": "EDF",
    ".bdf": "EDF",
    ".wav": "WAV",
    ".npy": "NumPy",
    ".mat": "MATLAB",
    ".acq": "AcqKnowledge",
    ".hea": "WFDB",
    ".csv": "text",
    ".tsv": "text",
    ".txt": "text",
    ".gz": "text",
}
SIGNATURES = {
    b"0       ": "EDF",
    b"\xffBIOSEMI": "EDF",
    b"RIFF": "WAV",
    b"RF64": "WAV",
    b"\x93NUMPY": "NumPy",
    b"MATLAB": "MATLAB",
    b"PK\x03\x04": "a spreadsheet or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
}


def read(
    path: Source,
    channels: Sequence[str] | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    fs: float | None = None,
) -> Recording:
    """Open a recording. Where the format allows, samples are read only when they are used.

    Parameters
    ----------
    path : str or Path
        EDF, BDF, WFDB, BIOPAC ``.acq``, LabChart text or MATLAB, BIDS physio, OpenSignals, WAV or
        a Hexoskin folder, CSV or TSV, ``.npy`` or ``.mat``.
    channels : sequence of str, optional
        Keep only these.
    start, stop : float, optional
        Keep only these seconds, counted from the start of the file.
    fs : float, optional
        The sampling rate in Hz, for files that do not give it.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import gpuemd, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "belt.csv")
    >>> _ = path.write_text("Time (ms);Thorax (mV)\\n0;1,5\\n10;1,75\\n20;2\\n")
    >>> belt = gpuemd.read(path)["thorax"]
    >>> belt.fs, belt.unit, belt.values.tolist()
    (100.0, 'mV', [1.5, 1.75, 2.0])
    """
    fs = None if fs is None else positive("fs", fs)
    recording = _open(Path(path).expanduser(), fs)
    if fs is not None and not any(abs(recording[name].fs / fs - 1) < 0.005 for name in recording):
        raise ReadError(
            f"{recording.name} gives its own sampling rates, and none is {fs:g} Hz. Leave fs "
            "(--fs) out."
        )
    return narrow(recording, channels, start, stop)


def _open(path: Path, fs: float | None) -> Recording:
    if header := _wfdb_header(path):
        return physionet.read_wfdb(header)
    if path.is_dir():
        if not wav.wav_files(path):
            raise ReadError(f"{path} is a folder without WAV files. Name a recording in it.")
        return wav.read_wav(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    match _format(path):
        case "EDF":
            return edf.read_edf(path)
        case "WAV":
            return wav.read_wav(path)
        case "AcqKnowledge":
            return biopac.read_acq(path)
        case "NumPy":
            return arrays.read_npy(path, fs)
        case "MATLAB":
            return arrays.read_mat(path, fs)
    text = read_text(path)
    if text.lstrip().startswith("Interval="):
        return labchart.read_labchart_text(path, text)
    if text.startswith("# OpenSignals"):
        return tables.read_opensignals(path, text)
    if sidecars := tables.bids_sidecars(path):
        return tables.read_bids(path, text, sidecars)
    return tables.from_columns(tables.stem(path), path.name, read_columns(text, path.name), fs)


def _wfdb_header(path: Path) -> Path | None:
    """A WFDB record goes by its header, its signal file, its bare name or its own folder."""
    options = (
        [path / f"{path.name}.hea"]
        if path.is_dir()
        else []
        if path.exists()
        else [Path(f"{path}.hea")]
    )
    if path.suffix.lower() in (".hea", ".dat", ".mat"):
        options.append(path.with_suffix(".hea"))
    return next((option for option in options if option.is_file()), None)


def _format(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise ReadError(f"{path.name} is empty. Copy or export it again.")
    named = ENDINGS.get(path.suffix.lower())
    seen = next(
        (kind for signature, kind in SIGNATURES.items() if head.startswith(signature)), None
    )
    if seen == "EDF" and b"\n" in head[8:]:  # a table that happens to start with a zero
        seen = None
    if seen and seen not in ENDINGS.values():
        raise ReadError(f"{path.name} is {seen}. Save the samples as CSV, or unpack it.")
    if seen and named and seen != named:
        raise ReadError(
            f"{path.name} is mislabelled: it holds {seen}, not {named}. Correct its ending."
        )
    if not seen and named in ("EDF", "WAV", "NumPy"):
        raise ReadError(
            f"{path.name} is mislabelled or damaged: it does not start as {named} files do. Check "
            "its ending."
        )
    return seen or named or "text"


def find_recordings(paths: Iterable[Source]) -> list[Path]:
    """`paths`, with each folder replaced by the recordings in it and below it."""
    found: list[Path] = []
    for path in (Path(p).expanduser() for p in paths):
        inside = _search(path) if path.is_dir() else [_wfdb_header(path) or path]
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
    files = [_wfdb_header(p) or p for p in entries if p.is_file() and p.suffix.lower() in ENDINGS]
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
