"""The Zarr store's layout, and its files.

recordings/KEY/          signals, events and blocks
subjects/KEY/            metadata, as attributes
scoring/KEY/             a scoring file's events, as attributes
results/RUN/             a run's settings, as attributes
results/RUN/KEY/         one recording's result
scratch/                 unfinished work and logs, inside an empty array where Zarr does not look
"""

import hashlib
import json
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuemd.io.output import move, sync
from gpuemd.io.places import (
    Location,
    address,
    file_system,
    protocols,
    reaching,
    require_bucket,
    upload,
)

FORMAT = 4
META = "zarr.json"
FRAME = ("recordings", "subjects", "results", "scratch")
SCRATCH = {
    "zarr_format": 3, "node_type": "array", "shape": [0], "data_type": "uint8", "fill_value": 0,
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1]}},
    "chunk_key_encoding": {"name": "default"}, "codecs": [{"name": "bytes"}],
    "dimension_names": ["nothing"], "attributes": {},
}  # fmt: skip
DESKTOP = ("Thumbs.db", "desktop.ini")
RUN_AGAIN = "Mend it with: gpuemd run STORE"
REMEDIES = {
    "recordings": "Import the recording again.",
    "scoring": "Import the recording again, with its scoring file beside it.",
    "marks": "Give them again, with --exclude, --r-peaks or --turns.",
    "subjects": "Import again, with --subjects.",
}


class Damaged(ValueError):
    """A piece of a store is missing, or is not what was written."""


def damaged(name: str, how: str) -> Damaged:
    top, _, rest = name.partition("/")
    remedy = REMEDIES.get(top, RUN_AGAIN) if rest not in ("", META) else RUN_AGAIN
    return Damaged(f"The store is damaged: {name} is {how}. {remedy}")


def damage_in(verify: Callable[[], Any]) -> Damaged | None:
    try:
        verify()
    except Damaged as error:
        return error
    return None


@dataclass(frozen=True)
class Store:
    """A store's address. It pickles small, and each worker opens the files itself."""

    url: str

    @property
    def fs(self) -> Any:
        return file_system(self.url)[0]

    @property
    def local(self) -> bool:
        return "file" in protocols(self.fs)

    def path(self, name: str = "") -> str:
        return f"{file_system(self.url)[1]}/{name.lstrip('/')}".rstrip("/")

    def has(self, group: str) -> bool:
        """Whether the group was ever finished. It may have been damaged since."""
        return self.get(f"{group}/{META}") is not None

    def entries(self, folder: str) -> list[str]:
        """The names in a folder, less those that a desktop leaves there."""
        self.fs.invalidate_cache()
        with reaching(self.url), suppress(FileNotFoundError, NotADirectoryError):
            paths = {path.rstrip("/") for path in self.fs.ls(self.path(folder), detail=False)}
            names = (path.rpartition("/")[2] for path in paths - {self.path(folder)})
            return sorted(n for n in names if not n.startswith(".") and n not in DESKTOP)
        return []

    def children(self, group: str) -> list[str]:
        """The groups inside `group`, whole or not."""
        return [name for name in self.entries(group) if "." not in name]

    def listed(self, group: str) -> set[str]:
        """Its children, and the keys that it lists. Those show a child whose folder is lost."""
        keys = self.attributes(group).get("keys", []) if self.is_described(group) else []
        return {*keys, *self.children(group)}

    def get(self, name: str) -> bytes | None:
        with reaching(self.url), suppress(FileNotFoundError, NotADirectoryError):
            return bytes(self.fs.cat_file(self.path(name)))
        return None

    def description(self, node: str) -> dict[str, Any]:
        name = f"{node}/{META}".lstrip("/")
        if (content := self.get(name)) is None:
            raise damaged(name, "missing")
        with suppress(ValueError):
            if isinstance(found := json.loads(content), dict) and "node_type" in found:
                return found
        raise damaged(name, "cut short or changed")

    def is_described(self, node: str) -> bool:
        """Whether the node's description is there and whole."""
        return damage_in(lambda: self.description(node)) is None

    def attributes(self, group: str) -> dict[str, Any]:
        return dict(self.description(group).get("attributes", {}))

    def put(self, name: str, content: bytes) -> None:
        """Write one file, all at once."""
        if not self.local:
            return upload(self.url, name.lstrip("/"), content)
        self._place(name, content, move)

    def put_once(self, name: str, content: bytes) -> bytes:
        """Write one file, unless another writer was first. Returns what is there."""
        try:
            if self.local:
                self._place(name, content, _link)
            else:
                upload(self.url, name, content, mode="create")
        except OSError:  # each kind of object store has its own way to say that it is there
            if self.get(name) is None:
                raise
        return self.get(name) or b""

    def _place(self, name: str, content: bytes, how: Callable[[Path, Path], Any]) -> None:
        """Write a draft, and have `how` give it its name."""
        target = Path(self.path(name))
        draft = self.draft()
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            sync(draft)
            how(draft, target)
        finally:
            draft.unlink(missing_ok=True)

    def put_group(self, name: str, attributes: dict[str, Any]) -> None:
        """Write a group that holds attributes alone."""
        description = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        self.put(f"{name}/{META}", json.dumps(description, indent=2).encode())

    def remove(self, name: str) -> None:
        """Remove a file or a folder. fsspec's own way would take brackets for a pattern."""
        with suppress(OSError):  # another run may be removing it too
            if self.local:
                path = Path(self.path(name))
                return shutil.rmtree(path) if path.is_dir() else path.unlink()
            self.fs.invalidate_cache()
            with reaching(self.url):
                for file in self.fs.find(self.path(name)):
                    self.fs.rm_file(file)

    def draft(self) -> Path:
        """An unused name on the store's own disk."""
        folder = Path(self.path("scratch/drafts"))
        folder.mkdir(parents=True, exist_ok=True)
        return folder / uuid.uuid4().hex[:16]


def _link(draft: Path, target: Path) -> None:
    """Unlike a rename, it leaves a file that is there."""
    try:
        target.hardlink_to(draft)
    except OSError:
        if not target.exists():  # this disk has no links
            move(draft, target)


def open_store(location: Location, create: bool = False, mend: bool = False) -> Store:
    """Check that `location` is a store that this version can use. Nothing else is ever touched.

    With `create` or `mend`, the descriptions of the root and of its groups are made whole.
    """
    store = Store(url := address(location))
    try:
        version = store.attributes("").get("gpuemd_format")
    except Damaged:
        names = set(store.entries(""))
        if set(FRAME) <= names:
            if not (create or mend):
                raise
        elif not create:
            require_bucket(url)
            raise ValueError(
                f"There is no store at {url}. Make one with: gpuemd import FILE... STORE"
            ) from None
        # It may be empty, or just being made by another import.
        elif (store.local and Path(store.path()).is_file()) or not (
            names <= {"scratch"} or (META in names and store.is_described(""))
        ):
            raise ValueError(
                f"{url} exists, and is not a gpuemd store. The store comes last: name a new folder."
            ) from None
        require_bucket(url)  # some object stores make one at the first write
        store.put_group("", {"gpuemd_format": (version := FORMAT)})
    if not isinstance(version, int):
        raise ValueError(f"{url} is not a gpuemd store. Name another, or a new folder.")
    if version > FORMAT:
        raise ValueError(
            f"{url} has the newer format {version}, and this gpuemd reads up to {FORMAT}. "
            "Upgrade gpuemd."
        )
    for name in FRAME if create or mend else ():
        if store.is_described(name):
            continue
        if name == "scratch":
            store.put(f"scratch/{META}", json.dumps(SCRATCH).encode())
        else:
            store.put_group(name, {})
    return store


def upgrade(store: Store) -> None:
    """Mark a store as this format, before anything is added. What it holds stays as it is."""
    about = store.attributes("")
    if about["gpuemd_format"] < FORMAT:
        store.put_group("", about | {"gpuemd_format": FORMAT})


def fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:10]
