"""Scoring files: reading them, finding them beside a recording, and placing them on its clock."""

import re
import warnings
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.formats import bids, edf
from gpuemd.io.formats.scoring_xml import read_scoring_xml
from gpuemd.io.formats.wfdb_annotations import is_wfdb_annotation, read_wfdb_events
from gpuemd.io.places import Location
from gpuemd.io.recording import ReadError, Recording, event_table, listing
from gpuemd.io.tables import clock
from gpuemd.io.tables.dialect import PLAIN, Dialect, Pairs, dialect_of
from gpuemd.io.tables.marks import read_marks
from gpuemd.io.tables.signals import stem
from gpuemd.io.tables.signatures import kind_of
from gpuemd.io.tables.stages import coded
from gpuemd.names import EPOCH, STAGES, UNSCORED, aliases, recording_key, with_stage_names

# What the data sets add to a recording's name, in order of preference.
BESIDE = (
    r"-nsrr\.xml",
    r"-profusion\.xml",
    r"(\.edf)?\.xml",
    r"[-_.](hypnogram|hypno|(sleep)?scoring|annotations?)\.[eb]df",
    r"[-_.](events|hypnogram|hypno|(sleep)?scoring|epochs|stages?|staging)\.(tsv|csv|txt|xlsx)",
    r"(\.edf)?\.(e?annot|st)",
    r"_respevt\.txt",
)
NSRR_FOLDERS = ("annotations-events-nsrr", "annotations-events-profusion")  # beside edfs/
MNE_ORIGIN = re.compile(rb"# orig_time : (\d{4}-\d\d-\d\d[ T][\d:.]+)")


def read_events(
    path: Location,
    recording: Recording | None = None,
    *,
    encoding: str | None = None,
    stage_codes: Pairs = None,
    columns: Pairs = None,
) -> pd.DataFrame:
    """The stages and events of a scoring file.

    Parameters
    ----------
    path : str or Path
        An EDF+ file, the XML of the NSRR or of Profusion, a BIDS ``events.tsv``, or a table with a
        stage for each 30 s epoch, or with a name, a start, and perhaps a stop or a duration.
        Also the text of RemLogic, Domino, Luna, MNE and the Dublin apnoea database, and WFDB's
        annotation files.
    recording : Recording, optional
        The one that was scored. Its ``start_time`` places times of day, and its name picks its own
        rows from a table of several recordings.
    encoding : str, optional
        As for `read`.
    stage_codes : str or dict, optional
        What a table's stages are written as, such as ``"0=W,1=R,2=N1,3=N2,4=N3,5=N3"``.
    columns : str or dict, optional
        The table's own title for any of ``condition``, ``event``, ``stage``, ``start``, ``stop``,
        ``duration``, ``epoch`` and ``recording``, such as ``{"stage": "staging"}``.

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
    dialect = dialect_of(encoding, stage_codes, columns)
    return _events(Path(path).expanduser(), recording, dialect)


def _events(path: Path, recording: Recording | None, dialect: Dialect) -> pd.DataFrame:
    scoring = read_scoring(path, dialect)
    if recording is not None:
        scoring = rows_for(scoring, aliases(recording.name, recording.name, recording.name, ""))
    events = on_clock(scoring, recording)
    columns = ["time", "duration", "text"]
    if recording is None and "recording" in events:
        columns.append("recording")
    events = events[columns].astype({"text": str})
    return events.sort_values("time", kind="stable", ignore_index=True)


def read_scoring(path: Path, dialect: Dialect = PLAIN) -> pd.DataFrame:
    """As `read_marks` gives it, with the file's name, and any start of its own, in ``attrs``."""
    began = None
    if (kind := kind_of(path)) == "EDF":
        table, began = edf.read_annotations(path)
        table["text"] = coded(table.text, dialect)
    elif path.suffix.lower() == ".xml":
        table, began = read_scoring_xml(path)
    elif is_wfdb_annotation(path):
        table = read_wfdb_events(path)
    elif kind in ("text", "Excel", "Parquet"):
        is_bids = path.name.endswith("events.tsv")
        table = read_marks(path, bids.with_levels(path, dialect), quiet=is_bids)
        began = stated_origin(path)
    else:
        raise ReadError(f"{path.name} holds {kind}. Give EDF+, XML or a table of events.")
    if "clock" not in table:
        table = table.assign(clock=clock.SECONDS, condition=False)
    if not table.condition.any():
        table["text"] = pd.Series(with_stage_names(table.text), table.index, str)
        table = with_epoch_lengths(table)
    table.attrs = {"name": path.name, "began": began}
    return table


def stated_origin(path: Path) -> datetime | None:
    """The moment from which a text of MNE's annotations counts its seconds."""
    with path.open("rb") as file:
        found = MNE_ORIGIN.search(file.read(256))
    return datetime.fromisoformat(found[1].decode()) if found else None


def with_epoch_lengths(events: pd.DataFrame) -> pd.DataFrame:
    """Where every epoch is listed, a stage without a duration lasts one, whatever follows it.

    A stage that repeats an epoch later shows that. A list of the changes alone has no repeats.
    """
    stages = events[events.text.isin((*STAGES, UNSCORED)) & (events.duration == 0)]
    steps = stages.time.diff().round(1) % clock.DAY
    repeats = stages.text == stages.text.shift()
    if not repeats.any() or steps[repeats].median() != EPOCH:
        return events
    return events.assign(duration=events.duration.mask(events.index.isin(stages.index), EPOCH))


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
        late = (late + clock.DAY / 2) % clock.DAY - clock.DAY / 2
        times = times + late
        if abs(late) > clock.HOUR:
            warnings.warn(
                f"{scoring.attrs['name']} starts at {began:%H:%M:%S} and its recording at "
                f"{start:%H:%M:%S}, so its times are moved by {late:,.0f} s. If either clock was "
                "made anonymous, correct it.",
                stacklevel=2,
            )
    return scoring.assign(time=times, clock=clock.SECONDS)


def with_events(recording: Recording, scored: pd.DataFrame) -> Recording:
    """With a scoring's events beside its own. The scoring's stages replace any of its own."""
    own = recording.events.assign(text=with_stage_names(recording.events.text))
    if scored.text.isin(STAGES).any():
        own = own[~own.text.isin((*STAGES, UNSCORED))]
    rows = np.concatenate([t[["time", "duration", "text"]].to_numpy(object) for t in (own, scored)])
    return replace(recording, events=event_table(dict.fromkeys(map(tuple, rows))))


def scoring_beside(
    path: Path, recording: Recording, dialect: Dialect, folder: Path | None = None
) -> pd.DataFrame | None:
    """The events of the scoring file that goes with `path` by its name, or in `folder`."""
    if folder is None and bids.is_bids(path):
        is_stated = dialect.stage_codes or dialect.columns
        return bids.events_of(path, dialect) if is_stated else None  # else its reader took them
    if not (found := _files_for(path, folder)):
        return None
    # The Dublin database keeps its stages and its events apart.
    taken = [found[0], *(file for file in found[1:] if file.name.endswith("_respevt.txt"))]
    if others := [file.name for file in found if file not in taken]:
        warnings.warn(
            f"{path.name} is scored by {found[0].name}, and not by {listing(others)}. Choose with "
            "--events.",
            stacklevel=2,
        )
    try:
        events = pd.concat(_events(file, recording, dialect) for file in taken)
        return events.sort_values("time", kind="stable", ignore_index=True)
    except (ValueError, OSError) as error:
        warnings.warn(f"The scoring of {path.name} is left out. {error}", stacklevel=2)
        return None


def scored_beside(recording: Recording, path: Path, dialect: Dialect) -> Recording:
    """The recording, with the events of its scoring file if it has one."""
    events = scoring_beside(path, recording, dialect)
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
