"""The Zarr store's layout, and the one way in which anything enters it: whole, or not at all.

recordings/KEY/          signals, events and blocks
subjects/KEY/            metadata, as attributes
results/RUN/             a run's settings, as attributes
results/RUN/KEY/         one recording's result
scratch/                 unfinished work, inside an empty array where Zarr does not look
"""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import zarr
from fsspec.implementations.local import LocalFileSystem

FORMAT = 2
CHUNK = 2**17  # samples
META = "zarr.json"
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Store:
    """A store's address. It pickles small, and each worker opens the files itself."""

    url: str

    @property
    def fs(self) -> Any:
        return fsspec.core.url_to_fs(self.url)[0]

    @property
    def local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def path(self, name: str = "") -> str:
        return f"{fsspec.core.url_to_fs(self.url)[1]}/{name.lstrip('/')}".rstrip("/")

    def exists(self, name: str) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(self.path(name)))

    def has(self, group: str) -> bool:
        return self.exists(f"{group}/{META}")

    def children(self, group: str) -> list[str]:
        """The finished groups inside `group`."""
        entries = self.fs.ls(self.path(group), detail=False) if self.exists(group) else []
        names = sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries)
        return [name for name in names if name != META and self.has(f"{group}/{name}")]

    def attributes(self, group: str) -> dict[str, Any]:
        return dict(json.loads(self.get(f"{group}/{META}")).get("attributes", {}))

    def group(self, name: str) -> Any:
        where = Path(self.path(name)) if self.local else f"{self.url}/{name}"
        return zarr.open_group(where, mode="r", zarr_format=3, use_consolidated=False)

    def get(self, name: str) -> bytes:
        return bytes(self.fs.cat_file(self.path(name)))

    def put(self, name: str, content: bytes) -> None:
        """Write one file, all at once."""
        target = self.path(name)
        self.fs.makedirs(target.rpartition("/")[0], exist_ok=True)
        if not self.local:
            self.fs.pipe_file(target, content)
            return
        draft = self._draft()
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def put_group(self, name: str, attributes: dict[str, Any]) -> None:
        """Write a group that holds attributes alone."""
        description = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        self.put(f"{name}/{META}", json.dumps(description, indent=2).encode())

    def publish(self, name: str, fill: Callable[[Any], None]) -> None:
        """Build a group aside, and then make it appear.

        If another writer was first, theirs stays.
        """
        draft = self._draft() if self.local else Path(tempfile.mkdtemp())
        try:
            fill(zarr.open_group(draft, mode="w", zarr_format=3))
            if self.local:
                draft.rename(self.path(name))
            elif not self.has(name):
                # Object stores cannot rename. A group does not exist until its description does.
                files = sorted(
                    (p for p in draft.rglob("*") if p.is_file()), key=lambda p: p == draft / META
                )
                for file in files:
                    self.put(f"{name}/{file.relative_to(draft).as_posix()}", file.read_bytes())
        except OSError:
            if not self.has(name):
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):  # another run may be removing it too
            self.fs.rm(self.path(name), recursive=True)

    def _draft(self) -> Path:
        folder = Path(self.path("scratch/drafts"))
        folder.mkdir(parents=True, exist_ok=True)
        return folder / uuid.uuid4().hex


def open_store(location: Location, create: bool = False) -> Store:
    """Check that `location` is a store that this version can use. Nothing else is ever touched."""
    url = os.fspath(location).rstrip("/")
    try:
        store = Store(url if "://" in url else str(Path(url).expanduser().resolve()))
        found = store.exists(META)
    except ImportError as error:
        raise ValueError(f"{url} needs another package: {error}.") from None
    if found:
        try:
            version = store.attributes("").get("gpuemd_format")
        except ValueError:
            version = None
        if not isinstance(version, int):
            raise ValueError(f"{url} is not a gpuemd store. Name another, or a new folder.")
        if version > FORMAT:
            raise ValueError(
                f"{url} has the newer format {version}, and this gpuemd reads up to {FORMAT}. "
                "Upgrade gpuemd."
            )
    elif not create:
        raise ValueError(f"There is no store at {url}. Make one with: gpuemd import FILE... STORE")
    elif store.exists("") and not _is_vacant(store):
        raise ValueError(
            f"{url} exists, and is not a gpuemd store. The store comes last: name a new folder."
        )
    else:
        store.put_group("", {"gpuemd_format": FORMAT})
    if create:
        _lay_out(store)
    return store


def upgrade(store: Store) -> None:
    """Bring a store to this format, before a result is added. What is finished stays as it is.

    Format 2 only adds arrays to a stroke-volume result. But its windows are longer, so the
    unfinished ones of format 1 cannot be joined to new ones.
    """
    about = store.attributes("")
    if about["gpuemd_format"] < FORMAT:
        for run in store.children("results"):
            if store.attributes(f"results/{run}")["kind"] == "stroke_volume":
                store.remove(f"scratch/parts/{run}")
        store.put_group("", about | {"gpuemd_format": FORMAT})


def _is_vacant(store: Store) -> bool:
    """Empty, or just being made by another import."""
    names = {
        entry.rstrip("/").rpartition("/")[2] for entry in store.fs.ls(store.path(), detail=False)
    }
    return store.fs.isdir(store.path()) and (names <= {"scratch"} or META in names)


def _lay_out(store: Store) -> None:
    if not store.has("scratch"):
        array = zarr.create_array(
            {}, shape=(0,), chunks=(1,), dtype="uint8", dimension_names=["nothing"]
        )
        store.put(f"scratch/{META}", json.dumps(array.metadata.to_dict()).encode())
    for name in ("recordings", "subjects", "results"):
        if not store.has(name):
            store.put_group(name, {})


def add_array(
    group: Any, name: str, values: np.ndarray, dims: list[str], **attributes: Any
) -> None:
    """Add an array with named dimensions, which is what xarray needs."""
    chunks = (*[1] * (values.ndim - 1), max(1, min(CHUNK, values.shape[-1])))
    dtype = str if values.dtype.kind in "OUT" else values.dtype
    array = group.create_array(
        name,
        shape=values.shape,
        chunks=chunks,
        dtype=dtype,
        dimension_names=dims,
        attributes=attributes,
    )
    array[...] = values


def fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:10]
