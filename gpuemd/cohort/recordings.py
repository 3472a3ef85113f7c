"""Recordings into the store, and out of it again."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuemd._version import __version__
from gpuemd.cohort.store import CHUNK, Location, Store, fingerprint, open_store
from gpuemd.engine.progress import progress
from gpuemd.io.output import safe_name
from gpuemd.io.reader import read
from gpuemd.io.recording import Channel, Recording, event_table, listing
from gpuemd.io.search import find_recordings
from gpuemd.io.tables.records import NAME_COLUMNS, read_subjects, title_key


def import_recordings(
    files: Location | Iterable[Location],
    store: Location,
    *,
    subjects: Location | pd.DataFrame | None = None,
    channels: list[str] | None = None,
    fs: float | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Put recordings into a store, making it if need be. What is there already is left alone.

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
    table = None if subjects is None else _subject_table(subjects, encoding)
    target, rows = open_store(store, create=True), []
    with progress(len(paths), "import") as advance:
        for path in paths:
            try:
                rows.append(
                    (
                        str(path),
                        _add(target, read(path, channels, fs=fs, encoding=encoding), path),
                        "",
                    )
                )
            except (ValueError, FileNotFoundError, PermissionError, MemoryError) as error:
                rows.append((str(path), "failed", str(error)))
            advance(1)
    if table is not None:
        _add_subjects(target, table)
    return pd.DataFrame(rows, columns=["file", "status", "cause"])


def _pieces(channel: Channel) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, channel.size, 16 * CHUNK):
        part = slice(start, min(channel.size, start + 16 * CHUNK))
        yield part, channel[part]


def _add(store: Store, recording: Recording, path: Path) -> str:
    # The key follows the content, so a second import finds it, and namesakes get their own.
    digest, channels = hashlib.sha256(), [recording[name] for name in recording]
    for channel in channels:
        for _, values in _pieces(channel):
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    layout = [{"name": c.name, "fs": c.fs, "unit": c.unit, "size": c.size} for c in channels]
    events = recording.events.to_numpy().tolist()
    content = fingerprint([recording.name, layout, events, digest.hexdigest()])
    key = f"{safe_name(recording.name)}-{content}"
    if store.has(f"recordings/{key}"):
        return "unchanged"

    def fill(group: Any) -> None:
        taken: set[str] = set()
        for index, (channel, entry) in enumerate(zip(channels, layout, strict=True)):
            name = safe_name(channel.name)
            while name.lower() in taken:
                name = f"{name}_{index}"
            taken.add(name.lower())
            entry |= {"array": name, "aliases": channel._aliases}
            array = group.create_array(
                name, shape=(channel.size,), chunks=(CHUNK,), dtype="float64", fill_value=np.nan,
                dimension_names=[f"{name} sample"],
                attributes={"long_name": channel.name, "units": channel.unit, "fs": channel.fs},
            )  # fmt: skip
            for part, values in _pieces(channel):
                array[part] = values
        group.attrs.update(
            name=recording.name, file=path.name, folder=path.resolve().parent.name, channels=layout,
            events=events, blocks=recording.blocks, version=__version__,
        )  # fmt: skip

    store.publish(f"recordings/{key}", fill)
    return "imported"


def load_recording(store: Store, key: str) -> Recording:
    about = store.attributes(f"recordings/{key}")

    def channel(entry: dict[str, Any]) -> Channel:
        def samples(start: int, stop: int) -> np.ndarray:
            return np.asarray(store.group(f"recordings/{key}")[entry["array"]][start:stop])

        aliases = tuple(entry.get("aliases", ()))
        return Channel(entry["name"], entry["fs"], entry["unit"], entry["size"], samples, aliases)

    blocks = tuple((a, b) for a, b in about["blocks"])
    return Recording(
        about["name"], tuple(map(channel, about["channels"])), event_table(about["events"]), blocks
    )


def recording_names(store: Store) -> dict[str, str]:
    """Each key's name for people: the file's, with its folder or its key where names repeat."""
    about = {key: store.attributes(f"recordings/{key}") for key in store.children("recordings")}
    names = {key: a["name"] for key, a in about.items()}
    for longer in (
        {key: f"{a['folder']}/{a['name']}" for key, a in about.items()},
        {key: key for key in about},
    ):
        counts = Counter(names.values())
        names = {key: name if counts[name] == 1 else longer[key] for key, name in names.items()}
    return names


def subject_of(store: Store, key: str) -> dict[str, Any]:
    return store.attributes(f"subjects/{key}") if store.has(f"subjects/{key}") else {}


def _subject_table(subjects: Location | pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    table = (
        subjects if isinstance(subjects, pd.DataFrame) else read_subjects(Path(subjects), encoding)
    )
    titles = {title_key(str(title)): title for title in table}
    column = next((titles[name] for name in NAME_COLUMNS if name in titles), None)
    if column is None:
        raise ValueError(
            f"The subjects' table needs a column called recording. It has {listing(list(table))}."
        )
    table = table.set_index(table[column].astype(str)).drop(columns=column)
    if table.index.has_duplicates:
        raise ValueError(
            f"The subjects' table has two rows for {table.index[table.index.duplicated()][0]!r}. "
            "Keep one."
        )
    return table


def _add_subjects(store: Store, table: pd.DataFrame) -> None:
    unused = dict.fromkeys(table.index)
    for key, name in recording_names(store).items():
        about = store.attributes(f"recordings/{key}")
        # The last of these is a BIDS participant, or the folder that a subject's files are in.
        aliases = (
            name,
            f"{about['folder']}/{about['file']}",
            about["file"],
            about["name"],
            about["name"].partition("_")[0],
            about["folder"],
        )
        if (alias := next((a for a in aliases if a in table.index), None)) is not None:
            unused.pop(alias, None)
            row = {
                str(title): "" if pd.isna(cell) else str(cell)
                for title, cell in table.loc[alias].items()
            }
            if row != subject_of(store, key):
                store.put_group(f"subjects/{key}", row)
    if unused:
        warnings.warn(
            f"No recording matches the subjects' rows {listing(list(unused))}.", stacklevel=3
        )
