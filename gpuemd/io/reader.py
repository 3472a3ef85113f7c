"""Which reader a file needs."""

import os
from collections.abc import Sequence
from pathlib import Path

from gpuemd.engine.validate import positive
from gpuemd.io.formats import arrays, bids, biopac, edf, labchart, opensignals, wav, wfdb
from gpuemd.io.recording import ReadError, Recording, narrow
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.signals import from_columns, stem
from gpuemd.io.tables.text import read_text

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
    path: Source | Recording,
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
        a Hexoskin folder, CSV or TSV, ``.npy`` or ``.mat``. An open Recording is only narrowed.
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
    recording = path if isinstance(path, Recording) else _open(Path(path).expanduser(), fs)
    if fs is not None and not any(abs(recording[name].fs / fs - 1) < 0.005 for name in recording):
        raise ReadError(
            f"{recording.name} gives its own sampling rates, and none is {fs:g} Hz. Leave fs "
            "(--fs) out."
        )
    return narrow(recording, channels, start, stop)


def _open(path: Path, fs: float | None) -> Recording:
    if header := wfdb_header(path):
        return wfdb.read_wfdb(header)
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
        return opensignals.read_opensignals(path, text)
    if sidecars := bids.bids_sidecars(path):
        return bids.read_bids(path, text, sidecars)
    return from_columns(stem(path), path.name, read_columns(text, path.name), fs)


def wfdb_header(path: Path) -> Path | None:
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
