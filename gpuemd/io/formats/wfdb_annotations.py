"""WFDB's annotation files: beats, or stages and events."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.io.recording import ReadError, event_table, reading
from gpuemd.io.tables.signatures import ENDINGS
from gpuemd.names import EPOCH, stage_of

KIND = "a WFDB annotation file"
END_OF_FILE = b"\0\0"
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")  # those that PhysioNet lists for a beat
TIMED_NOTE = re.compile(r"(?P<text>\D\S*) (?:duration: )?(?P<seconds>\d+(?:\.\d+)?)\b.*")
MINUTE_LABELS = {"A": "apnea", "N": "no apnea"}  # of the Apnea-ECG database's .apn
MINUTE = 60.0


def is_wfdb_annotation(path: Path) -> bool:
    """Their endings are free, but they close with a word of zeros, as no text does."""
    if not path.is_file() or path.suffix.lower() in (*ENDINGS, ".xml", ".dat", ""):
        return False
    content = path.read_bytes()
    return len(content) % 2 == 0 and content.endswith(END_OF_FILE)


def read_wfdb_beats(path: Path) -> np.ndarray:
    """In seconds. Marks of rhythm, noise and waves are left out."""
    marks = _read(path)
    return marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / marks.fs


def read_wfdb_events(path: Path) -> pd.DataFrame:
    marks = _read(path)
    times = marks.sample / marks.fs
    if path.suffix.lower() == ".apn":
        labels = (MINUTE_LABELS.get(symbol, symbol) for symbol in marks.symbol)
        return event_table((time, MINUTE, text) for time, text in zip(times, labels, strict=True))
    rows: list[tuple[float, float, str]] = []
    opened: dict[str, int] = {}  # the row of each "(name" that no "name)" has closed
    for time, symbol, note in zip(times, marks.symbol, marks.aux_note, strict=True):
        note = note.strip("\0 ") or symbol
        stage, *events = note.split()
        if note.endswith(")") and note[:-1] in opened:
            row = opened.pop(note[:-1])
            rows[row] = (rows[row][0], time - rows[row][0], note[:-1])
        elif timed := TIMED_NOTE.fullmatch(note):
            rows.append((time, float(timed["seconds"]), timed["text"]))
        elif path.suffix.lower() == ".st" and (name := stage_of(stage, bare=True)):
            # The MIT-BIH Polysomnographic Database gives an epoch's stage, and then its events.
            rows += [(time, EPOCH, text) for text in (name, *events)]
        else:
            if note.startswith("("):
                opened[note[1:]] = len(rows)
            rows.append((time, 0.0, note))
    return event_table(rows)


def _read(path: Path) -> Any:
    import wfdb

    with reading(path, KIND):
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not marks.fs:
        raise ReadError(
            f"{path.name} counts samples, and does not give their rate. Put {path.stem}.hea beside "
            "it."
        )
    return marks
