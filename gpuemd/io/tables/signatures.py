"""What kind of file this is, by its first bytes and its ending."""

import re
from pathlib import Path

from gpuemd.io.recording import ReadError

ENDINGS = {
    **dict.fromkeys((".edf", ".rec", ".bdf"), "EDF"),
    ".wav": "WAV",
    ".npy": "NumPy",
    ".mat": "MATLAB",
    ".acq": "AcqKnowledge",
    ".hea": "WFDB",
    **dict.fromkeys((".xdf", ".xdfz"), "XDF"),
    **dict.fromkeys((".vhdr", ".ahdr"), "BrainVision"),
    **dict.fromkeys((".h5", ".hdf5"), "HDF5"),
    **dict.fromkeys((".smr", ".smrx"), "Spike2"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "Excel"),
    ".parquet": "Parquet",
    **dict.fromkeys((".csv", ".tsv", ".txt", ".gz"), "text"),
}
SIGNATURES = {
    # The start's date and time tell EDF from a table that happens to begin with a zero.
    rb"0[ \0]{7}(?=[^\n]*$|.{160}\d\d\D\d\d\D.{2}\d\d\D\d\d\D|.*\0)|\xffBIOSEMI": "EDF",
    rb"RIFF|RF64": "WAV",
    rb"\x93NUMPY": "NumPy",
    rb"MATLAB \d": "MATLAB",
    rb"XDF:": "XDF",
    rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]*Header File": "BrainVision",
    rb"\x89HDF": "HDF5",
    rb"..\(C\) CED 87|S64": "Spike2",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "Excel",
    rb"PAR1\x15": "Parquet",
}
# Files of these kinds need not start in any one way. Programs also save text as .xls.
UNMARKED = ("MATLAB", "AcqKnowledge", "WFDB", "text")


def kind_of(path: Path) -> str:
    """One of the values of ENDINGS."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise ReadError(f"{path.name} is empty. Copy or export it again.")
    if path.name.lower().endswith((".xdfz", ".xdf.gz")):
        return "XDF"
    named = "text" if path.suffix.lower() == ".xls" else ENDINGS.get(path.suffix.lower())
    seen = next((k for start, k in SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
    if seen == "Excel" and named in (None, "text"):
        if path.suffix.lower() == ".zip":
            raise ReadError(f"{path.name} is a ZIP archive. Unpack it.")
        return seen  # a spreadsheet that was renamed, and not exported
    if seen and named and seen != named:
        raise ReadError(
            f"{path.name} is mislabelled: it holds {seen}, not {named}. Correct its ending."
        )
    if not seen and named and named not in UNMARKED:
        raise ReadError(
            f"{path.name} is mislabelled or damaged: it does not start as {named} files do. Check "
            "its ending."
        )
    return seen or named or "text"
