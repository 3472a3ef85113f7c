"""A group of arrays in the store. It appears whole or not at all, and is checked as it is read.

Zarr fills in a missing chunk without a word. So a group's description lists its files with their
checksums. Format 1 has no such list: there a chunk may be absent only where its reader allows it.
"""

import json
import shutil
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.cohort.store import META, Damaged, Store, damaged, fingerprint, upgrade
from gpuemd.cohort.zarr_arrays import CHUNK, Draft, chunk_key, chunks_in, decoded
from gpuemd.io.output import move, sync

CONTENTS = "gpuemd_contents"  # an attribute: JSON text, so that any format for xarray can keep it
# Whether a chunk of format 1 may have been left out, as Zarr does if all of it is the fill value.
MayLack = Callable[["ZarrGroup", str, tuple[int, ...]], bool]


@dataclass(frozen=True, eq=False)
class ZarrGroup:
    """`arrays` are the arrays' descriptions, and `checksums` is None in format 1."""

    store: Store
    name: str
    attributes: dict[str, Any]
    arrays: dict[str, dict[str, Any]]
    checksums: dict[str, int] | None
    may_lack: MayLack

    def read(self, array: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """An array, from `start` to `stop` along its last axis."""
        if array not in self.arrays:
            raise damaged(f"{self.name}/{array}", "missing")
        about = self.arrays[array]
        stop = about["shape"][-1] if stop is None else stop
        contents = {index: self._chunk(array, index) for index in chunks_in(about, start, stop)}
        chunks = {index: content for index, content in contents.items() if content is not None}
        try:
            return decoded(about, chunks, start, stop)
        except (RuntimeError, ValueError):
            raise damaged(f"{self.name}/{array}", "cut short or changed") from None

    def verify(self) -> None:
        """Read every file. Raises Damaged."""
        for file in self.checksums or ():
            self._file(file)
        for array in self.arrays if self.checksums is None else ():
            size = self.arrays[array]["shape"][-1]
            for start in range(0, size, 16 * CHUNK):
                self.read(array, start, min(size, start + 16 * CHUNK))

    def _chunk(self, array: str, index: tuple[int, ...]) -> bytes | None:
        file = f"{array}/{chunk_key(self.arrays[array], index)}"
        if self.checksums is not None:
            return self._file(file) if file in self.checksums else None
        content = self.store.get(f"{self.name}/{file}")
        if content is None:
            # Zarr makes a chunk's folder only to write in it.
            folder = Path(self.store.path(f"{self.name}/{file}")).parent
            emptied = self.store.local and folder.is_dir() and not any(folder.iterdir())
            if emptied or not self.may_lack(self, array, index):
                raise damaged(f"{self.name}/{file}", "missing")
        return content

    def _file(self, file: str) -> bytes:
        assert self.checksums is not None
        if (content := self.store.get(f"{self.name}/{file}")) is None:
            raise damaged(f"{self.name}/{file}", "missing")
        if zlib.crc32(content) != self.checksums[file]:
            raise damaged(f"{self.name}/{file}", "cut short or changed")
        return content


def open_group(store: Store, name: str, may_lack: MayLack) -> ZarrGroup:
    attributes = store.attributes(name)
    if CONTENTS not in attributes:
        arrays = {array: store.description(f"{name}/{array}") for array in store.children(name)}
        return ZarrGroup(store, name, attributes, arrays, None, may_lack)
    try:
        seal, contents = json.loads(attributes.pop(CONTENTS))
    except (ValueError, TypeError):
        seal = None
        contents = None
    if seal != fingerprint([attributes, contents]):
        raise damaged(f"{name}/{META}", "changed")
    return ZarrGroup(store, name, attributes, contents["arrays"], contents["checksums"], may_lack)


def publish(
    store: Store, name: str, fill: Callable[[Draft], None], is_whole: Callable[[], bool]
) -> None:
    """Build a group aside, and then make it appear. It replaces only a damaged one."""
    draft = store.draft() if store.local else Path(tempfile.mkdtemp())
    try:
        draft.mkdir(exist_ok=True)
        fill(group := Draft(draft))
        files = _seal(draft, group.attributes)
        if store.local:
            _swap_in(store, name, draft, is_whole)
        elif not is_whole():
            if store.has(name):
                store.remove(name)
            # Object stores cannot rename. A group does not exist until its description does.
            for file in (*files, META):
                store.put(f"{name}/{file}", (draft / file).read_bytes())
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def read_attributes(store: Store, name: str) -> dict[str, Any]:
    """Of a group that `publish_attributes` wrote. Raises Damaged."""
    return open_group(store, name, lambda *_: False).attributes


def publish_attributes(store: Store, name: str, attributes: dict[str, Any]) -> bool:
    """A group that holds attributes alone, with their checksum. Returns whether they were new."""

    def is_there() -> bool:
        try:
            return fingerprint(read_attributes(store, name)) == fingerprint(attributes)
        except Damaged:
            return False

    if is_there():
        return False
    upgrade(store)
    publish(store, name, lambda group: group.attributes.update(attributes), is_there)
    return True


def _seal(draft: Path, attributes: dict[str, Any]) -> list[str]:
    """List the files in the group's description, and the arrays, to save readers requests."""
    paths = sorted(p for p in draft.glob("*/*"))
    checksums = {p.relative_to(draft).as_posix(): zlib.crc32(p.read_bytes()) for p in paths}
    arrays = {p.parent.name: json.loads(p.read_bytes()) for p in paths if p.name == META}
    as_read = json.loads(json.dumps(attributes))
    about = {"zarr_format": 3, "node_type": "group", "attributes": as_read}
    contents = {"arrays": arrays, "checksums": checksums}
    seal = fingerprint([about["attributes"], contents])
    about["attributes"][CONTENTS] = json.dumps([seal, contents], separators=(",", ":"))
    (draft / META).write_bytes(json.dumps(about, indent=2).encode())
    return list(checksums)


def _swap_in(store: Store, name: str, draft: Path, is_whole: Callable[[], bool]) -> None:
    target = Path(store.path(name))
    old = store.draft()
    sync(draft)
    try:
        if target.exists():
            if is_whole():
                return
            move(target, old)
        target.parent.mkdir(parents=True, exist_ok=True)
        move(draft, target)
    except OSError:
        if not is_whole():  # else another writer was first
            raise
    finally:
        shutil.rmtree(old, ignore_errors=True)
