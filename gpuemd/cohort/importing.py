"""Files and their subjects into a store."""

from collections.abc import Iterable

import pandas as pd

from gpuemd.cohort.recordings import add_recording, catalogue
from gpuemd.cohort.store import open_store
from gpuemd.cohort.subjects import add_subjects, subject_table
from gpuemd.engine.progress import progress
from gpuemd.io.places import Location
from gpuemd.io.reader import read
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
        ``file``; ``status`` (``"imported"``, ``"unchanged"`` or ``"failed"``); and ``cause``.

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
        but=None if isinstance(subjects, pd.DataFrame) else subjects,
    )
    table = None if subjects is None else subject_table(subjects, encoding)
    target, rows = open_store(store, create=True), []
    with progress(len(paths), "import") as advance:
        for path in paths:
            try:
                rows.append(
                    (
                        str(path),
                        add_recording(target, read(path, channels, fs=fs, encoding=encoding), path),
                        "",
                    )
                )
            except (ValueError, FileNotFoundError, PermissionError, MemoryError) as error:
                rows.append((str(path), "failed", str(error)))
            advance(1)
    if table is not None:
        add_subjects(target, table, catalogue(target))
    return pd.DataFrame(rows, columns=["file", "status", "cause"])
