"""Files and their subjects into a store."""

from collections.abc import Iterable

import pandas as pd

from gpuemd.analysis.mark_files import Given, load_mark_files
from gpuemd.analysis.subjects import subject_table
from gpuemd.cohort.marks import add_marks
from gpuemd.cohort.recordings import add_recording, catalogue
from gpuemd.cohort.scoring import add_scoring, list_scoring, scoring_keys
from gpuemd.cohort.store import open_store
from gpuemd.cohort.subjects import add_subjects
from gpuemd.engine.progress import progress
from gpuemd.io.places import Location
from gpuemd.io.reader import read
from gpuemd.io.recording import event_table
from gpuemd.io.scoring import scoring_beside
from gpuemd.io.search import find_recordings
from gpuemd.io.tables.dialect import Pairs, dialect_of


def import_recordings(
    files: Location | Iterable[Location],
    store: Location,
    *,
    subjects: Location | pd.DataFrame | None = None,
    channels: list[str] | None = None,
    fs: float | None = None,
    encoding: str | None = None,
    exclude: Given = None,
    r_peaks: Given = None,
    turns: Given = None,
    keep_artefacts: bool | None = None,
    stage_codes: Pairs = None,
    columns: Pairs = None,
) -> pd.DataFrame:
    """Put recordings into a store, making it if need be. What is there and whole is left alone.

    A scoring file beside a recording is stored with it, also where the recording is there already.

    Parameters
    ----------
    files : path, or iterable of paths
        Recordings, or folders to search for them.
    store : path or fsspec URL
    subjects : path or DataFrame, optional
        Metadata, one row a recording, with the recording's name in a ``recording`` column.
    channels, fs, encoding
        As for `read`.
    exclude, r_peaks, turns, keep_artefacts, stage_codes, columns
        As for `analyse`. A table may have a ``recording`` column, and a folder a file for each
        recording. The marks are stored, and replace those of the recordings that they name.

    Returns
    -------
    pandas.DataFrame
        ``file``; ``status`` (``"imported"``, ``"scored"`` or ``"marked"`` where only the scoring
        or the marks are new, ``"unchanged"`` or ``"failed"``); and ``cause``.

    Examples
    --------
    >>> import gpuemd, numpy as np, tempfile
    >>> folder = tempfile.mkdtemp()
    >>> np.save(f"{folder}/belt.npy", gpuemd.simulate(duration=30).belt)
    >>> gpuemd.import_recordings(folder, f"{folder}/cohort.zarr", fs=100).status.tolist()
    ['imported']
    """
    dialect = dialect_of(encoding, stage_codes, columns)
    marks = load_mark_files(exclude, r_peaks, turns, keep_artefacts, dialect)
    paths = find_recordings(
        files if isinstance(files, Iterable) and not isinstance(files, str) else [files],
        but=[subjects, *marks.paths],
    )
    marks.check_cohort(len(paths))
    table = None if subjects is None else subject_table(subjects, encoding)
    target = open_store(store, create=True)
    rows = []
    keys = {}
    scored = scoring_keys(target)
    with progress(len(paths), "import") as advance:
        for path in paths:
            try:
                recording = read(path, channels, fs=fs, encoding=encoding)
                key, new = add_recording(target, recording, path)
                keys[str(path)] = key
                status = "imported" if new else "unchanged"
                events = scoring_beside(path, recording, dialect)
                # Formats 1 and 2 did not keep the start, which times of day need.
                undated = recording.start_time and not new and key not in scored
                if (
                    events is None
                    and undated
                    and "start_time" not in target.attributes(f"recordings/{key}")
                ):
                    events = event_table()
                if events is not None:
                    scored.add(key)
                    if add_scoring(target, key, events, recording.start_time) and len(events):
                        status = status if new else "scored"
                rows.append((str(path), status, ""))
            except (ValueError, FileNotFoundError, PermissionError, MemoryError) as error:
                rows.append((str(path), "failed", str(error)))
            advance(1)
    list_scoring(target, scored)
    if table is not None:
        add_subjects(target, table, catalogue(target))
    report = pd.DataFrame(rows, columns=["file", "status", "cause"])
    if not marks.is_empty:
        marked = add_marks(target, marks, catalogue(target), list(keys.values()))
        only_marked = report.file.map(keys).isin(marked) & (report.status == "unchanged")
        report.loc[only_marked, "status"] = "marked"
    return report
