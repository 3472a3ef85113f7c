"""Files and their subjects into a store."""

from collections.abc import Iterable

import pandas as pd

from gpuemd.analysis.subjects import subject_table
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


def import_recordings(
    files: Location | Iterable[Location],
    store: Location,
    *,
    subjects: Location | pd.DataFrame | None = None,
    channels: list[str] | None = None,
    fs: float | None = None,
    encoding: str | None = None,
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

    Returns
    -------
    pandas.DataFrame
        ``file``; ``status`` (``"imported"``, ``"scored"`` where only the scoring is new,
        ``"unchanged"`` or ``"failed"``); and ``cause``.

    Examples
    --------
    >>> import gpuemd, numpy as np, tempfile
    >>> folder = tempfile.mkdtemp()
    >>> np.save(f"{folder}/belt.npy", gpuemd.simulate(duration=30).belt)
    >>> gpuemd.import_recordings(folder, f"{folder}/cohort.zarr", fs=100).status.tolist()
    ['imported']
    """
    paths = find_recordings(
        files if isinstance(files, Iterable) and not isinstance(files, str) else [files],
        but=[subjects],
    )
    table = None if subjects is None else subject_table(subjects, encoding)
    target = open_store(store, create=True)
    rows = []
    scored = scoring_keys(target)
    with progress(len(paths), "import") as advance:
        for path in paths:
            try:
                recording = read(path, channels, fs=fs, encoding=encoding)
                key, new = add_recording(target, recording, path)
                status = "imported" if new else "unchanged"
                events = scoring_beside(path, recording, encoding)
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
    return pd.DataFrame(rows, columns=["file", "status", "cause"])
