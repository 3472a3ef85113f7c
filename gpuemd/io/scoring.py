"""Scoring files: reading them, finding them beside a recording, and placing them on its clock."""

import re
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.formats import bids, edf
from gpuemd.io.formats.scoring_xml import read_scoring_xml
from gpuemd.io.places import Location
from gpuemd.io.recording import ReadError, Recording, event_table, listing
from gpuemd.io.tables import clock
from gpuemd.io.tables.marks import read_marks
from gpuemd.io.tables.signals import stem
from gpuemd.io.tables.signatures import kind_of
from gpuemd.names import STAGES, UNSCORED, aliases, recording_key, with_stage_names

# What the data sets add to a recording's name, in order of preference.
BESIDE = (
    r"-nsrr\.xml",
    r"-profusion\.xml",
    r"(\.edf)?\.xml",
    r"[-_.](hypnogram|hypno|(sleep)?scoring|annotations?)\.[eb]df",
    r"[-_.](events|hypnogram|hypno|(sleep)?scoring|epochs|stages|staging)\.(tsv|csv|txt|xlsx)",
    r"\.eannot",
)
NSRR_FOLDERS = ("annotations-events-nsrr", "annotations-events-profusion")  # beside edfs/


def read_events(
    path: Location, recording: Recording | None = None, *, encoding: str | None = None
) -> pd.DataFrame:
    """The stages and events of a scoring file.

    Parameters
    ----------
    path : str or Path
        An EDF+ file, the XML of the NSRR or of Profusion, a BIDS ``events.tsv``, or a table with a
        stage for each 30 s epoch, or with a name, a start, and perhaps a stop or a duration.
    recording : Recording, optional
        The one that was scored. Its ``start_time`` places times of day, and its name picks its own
        rows from a table of several recordings.
    encoding : str, optional
        As for `read`.

    Returns
    -------
    pandas.DataFrame
        ``time`` and ``duration`` in seconds, and ``text``, as in a recording's ``events``. Stages
        are called W, N1, N2, N3 and R. Without `recording`, a table of several keeps that column.

    Examples
    --------
    >>> import gpuemd, pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "stages.csv")
    >>> _ = path.write_text("Epoch,Stage\\n1,Wake\\n2,S2\\n")
    >>> gpuemd.read_events(path).to_numpy().tolist()
    [[0.0, 30.0, 'W'], [30.0, 30.0, 'N2']]
    """
    scoring = read_scoring(Path(path).expanduser(), encoding)
    if recording is not None:
        scoring = rows_for(scoring, aliases(recording.name, recording.name, recording.name, ""))
    events = on_clock(scoring, recording)
    columns = [name for name in ("time", "duration", "text", "recording") if name in events]
    events = events[columns[: 3 if recording else 4]].astype({"text": str})
    return events.sort_values("time", kind="stable", ignore_index=True)


def read_scoring(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """As `read_marks` gives it, with the file's name, and any start of its own, in ``attrs``."""
    began = None
    if (kind := kind_of(path)) == "EDF":
        table, began = edf.read_annotations(path)
    elif path.suffix.lower() == ".xml":
        table = read_scoring_xml(path)
    elif kind in ("text", "Excel", "Parquet"):
        table = read_marks(path, encoding, quiet=path.name.endswith("events.tsv"))
    else:
        raise ReadError(f"{path.name} holds {kind}. Give EDF+, XML or a table of events.")
    if "clock" not in table:
        table = table.assign(clock=clock.SECONDS, condition=False)
    if not table.condition.any():
        table["text"] = pd.Series(with_stage_names(table.text), table.index, str)
    table.attrs = {"name": path.name, "began": began}
    return table


def rows_for(table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """The rows of the recording that has these `aliases`. Without a column for it, all are."""
    if "recording" not in table:
        return table
    keys = {name: recording_key(name) for name in table.recording.unique()}
    return table[table.recording.isin([name for name, key in keys.items() if key in names])]


def on_clock(scoring: pd.DataFrame, recording: Recording | None) -> pd.DataFrame:
    """The scoring, in seconds since the recording's file began."""
    start = None if recording is None else recording.start_time
    duration = clock.DAY / 2 if recording is None else recording.start + recording.duration
    kind = int(scoring.clock.to_numpy().max(initial=0))
    times = scoring.time.to_numpy(float)
    times = clock.placed(times, kind, start, duration, scoring.attrs.get("name", "The table"))
    if start and (began := scoring.attrs.get("began")):  # dates are often made anonymous
        late = (began - start).total_seconds()
        times = times + (late + clock.DAY / 2) % clock.DAY - clock.DAY / 2
    return scoring.assign(time=times, clock=clock.SECONDS)


def with_events(recording: Recording, scored: pd.DataFrame) -> Recording:
    """With a scoring's events beside its own. The scoring's stages replace any of its own."""
    own = recording.events.assign(text=with_stage_names(recording.events.text))
    if scored.text.isin(STAGES).any():
        own = own[~own.text.isin((*STAGES, UNSCORED))]
    rows = np.concatenate([t[["time", "duration", "text"]].to_numpy(object) for t in (own, scored)])
    return replace(recording, events=event_table(dict.fromkeys(map(tuple, rows))))


def scoring_beside(
    path: Path, recording: Recording, encoding: str | None, folder: Path | None = None
) -> pd.DataFrame | None:
    """The events of the scoring file that goes with `path` by its name, or in `folder`."""
    if not (found := _files_for(path, folder)):
        return None
    if len(found) > 1:
        others = listing([file.name for file in found[1:]])
        warnings.warn(
            f"{path.name} is scored by {found[0].name}, and not by {others}. Choose with --events.",
            stacklevel=2,
        )
    try:
        return read_events(found[0], recording, encoding=encoding)
    except (ValueError, OSError) as error:
        warnings.warn(f"The scoring of {path.name} is left out. {error}", stacklevel=2)
        return None


def scored_beside(recording: Recording, path: Path, encoding: str | None) -> Recording:
    """The recording, with the events of its scoring file if it has one."""
    events = scoring_beside(path, recording, encoding)
    return recording if events is None else with_events(recording, events)


def is_scoring(path: Path) -> bool:
    """Whether a file that looks like a recording only scores one."""
    if path.suffix.lower() in (".edf", ".bdf", ".rec"):
        return edf.holds_only_annotations(path)
    return _scored_name(path.name) is not None


def _scored_name(file: str) -> tuple[str, int] | None:
    """The name of the recording that a file scores, and how much that kind is preferred."""
    for rank, ending in enumerate(BESIDE):
        if found := re.fullmatch(f"(.+?)(?:{ending})", file.lower()):
            return found[1], rank
    return None


def _files_for(path: Path, folder: Path | None) -> list[Path]:
    if folder is None and bids.is_bids(path):  # its reader has taken its events
        return []
    name = stem(path).lower()
    whole = path.absolute()
    names = {name, re.sub(r"[-_](psg|eeg|ieeg|meg)$", "", name)}
    folders = [folder or path.parent]
    if folder is None and "edfs" in (parts := whole.parent.parts):
        at = len(parts) - 1 - parts[::-1].index("edfs")
        folders += [Path(*parts[:at], other, *parts[at + 1 :]) for other in NSRR_FOLDERS]
    for place in (f for f in folders if f.is_dir()):
        index = _index(place.absolute(), place.stat().st_mtime_ns)
        found = [entry for each in names for entry in index.get(each, ())]
        if not found and name.endswith("-psg"):  # Sleep-EDF's last letter is the scorer's
            found = [e for each, some in index.items() if each[:-1] == name[:-5] for e in some]
        if files := [file for _, file in sorted(found) if file != whole and is_scoring(file)]:
            return files
    return []


@lru_cache(maxsize=4)
def _index(folder: Path, changed: int) -> dict[str, list[tuple[int, Path]]]:
    """A folder's scoring files by recording, so that thousands list it only once."""
    index: dict[str, list[tuple[int, Path]]] = {}
    for file in folder.iterdir():
        if (scored := _scored_name(file.name)) is not None:
            index.setdefault(scored[0], []).append((scored[1], file))
    return index
