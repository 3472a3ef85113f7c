"""Which reader a file needs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from gpuemd.io.formats import (
    arrays,
    bids,
    biopac,
    biopac_text,
    brainvision,
    edf,
    labchart,
    objects,
    opensignals,
    spike2,
    wav,
    wfdb,
    xdf,
)
from gpuemd.io.places import Location
from gpuemd.io.recording import ReadError, Recording, narrow
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.layout import upright
from gpuemd.io.tables.sheets import read_parquet, sheet_text
from gpuemd.io.tables.signals import from_columns, stem
from gpuemd.io.tables.signatures import kind_of
from gpuemd.io.tables.text import read_text
from gpuemd.validate import positive

if TYPE_CHECKING:
    from mne.io import BaseRaw

Readable: TypeAlias = "Location | Recording | pd.DataFrame | BaseRaw"
WITH_A_RATE = {
    "EDF": edf.read_edf,
    "WAV": wav.read_wav,
    "AcqKnowledge": biopac.read_acq,
    "XDF": xdf.read_xdf,
    "BrainVision": brainvision.read_brainvision,
    "HDF5": opensignals.read_opensignals_hdf5,
    "Spike2": spike2.read_spike2,
}


def read(
    path: Readable,
    channels: Sequence[str] | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    fs: float | None = None,
    encoding: str | None = None,
) -> Recording:
    """Open a recording. Where the format allows, samples are read only when they are used.

    Parameters
    ----------
    path : str, Path, DataFrame or mne.io.Raw
        A file of any format in the manual's page on files, such as EDF, WFDB, XDF, CSV or Excel.
        An open Recording is only narrowed.
    channels : sequence of str, optional
        Keep only these.
    start, stop : float, optional
        Keep only these seconds, counted from the start of the file.
    fs : float, optional
        The sampling rate in Hz, for files that do not give it.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1251"``. By default it is guessed.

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
    recording = _open(path, fs, encoding)
    if fs is not None and not any(abs(recording[name].fs / fs - 1) < 0.005 for name in recording):
        raise ReadError(
            f"{recording.name} gives its own sampling rates, and none is {fs:g} Hz. Leave fs "
            "(--fs) out."
        )
    return narrow(recording, channels, start, stop)


def _open(source: Readable, fs: float | None, encoding: str | None) -> Recording:
    if isinstance(source, Recording):
        return source
    if isinstance(source, pd.DataFrame | pd.Series):
        return objects.from_frame(pd.DataFrame(source), "table", "The table", fs)
    if objects.is_raw(source):
        return objects.from_raw(source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"A recording is a path, a DataFrame or an MNE Raw, not a {type(source).__name__}."
        )
    path = main_file(Path(source).expanduser())
    if path.exists():  # samples are read later, perhaps from another working folder
        path = path.absolute()
    if path.suffix.lower() == ".hea" and path.is_file():
        return wfdb.read_wfdb(path)
    if path.is_dir():
        if not wav.wav_files(path):
            raise ReadError(f"{path} is a folder without WAV files. Name a recording in it.")
        return wav.read_wav(path)
    match kind_of(path):
        case kind if kind in WITH_A_RATE:
            return WITH_A_RATE[kind](path)
        case "NumPy":
            return arrays.read_npy(path, fs)
        case "MATLAB":
            return arrays.read_mat(path, fs)
        case "Parquet":
            return objects.from_frame(read_parquet(path), path.stem, path.name, fs)
        case "Excel":
            return _from_text(path, sheet_text(path), fs)
    if bids.is_bids(path):
        return bids.read_bids(path, encoding)
    return _from_text(path, read_text(path, encoding), fs)


def _from_text(path: Path, text: str, fs: float | None) -> Recording:
    if text.lstrip().startswith("Interval="):
        return labchart.read_labchart_text(path, text)
    if text.startswith("# OpenSignals"):
        return opensignals.read_opensignals(path, text)
    if biopac_text.HEADER.match(text):
        return biopac_text.read_acq_text(path, text)
    return from_columns(
        stem(path), path.name, read_columns(upright(text, path.name), path.name), fs
    )


def main_file(path: Path) -> Path:
    """A recording of several files goes by any of them. WFDB's also by its name or its folder."""
    options = [path / f"{path.name}.hea"] if path.is_dir() else []
    if not path.exists():
        options.append(Path(f"{path}.hea"))
    if path.suffix.lower() in (".hea", ".dat", ".mat"):
        options.append(path.with_suffix(".hea"))
    if path.suffix.lower() in (".eeg", ".vmrk", ".amrk", ".dat"):
        options += [path.with_suffix(".vhdr"), path.with_suffix(".ahdr")]
    return next((option for option in options if option.is_file()), path)
