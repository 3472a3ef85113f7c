"""Recordings into the store, and out of it again."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd._version import __version__
from gpuemd.cohort.scoring import with_start_time
from gpuemd.cohort.store import Damaged, Store, damage_in, damaged, fingerprint, upgrade
from gpuemd.cohort.zarr_arrays import CHUNK, Draft
from gpuemd.cohort.zarr_groups import CONTENTS, ZarrGroup, open_group, publish
from gpuemd.io.output import folder_name, safe_name
from gpuemd.io.recording import Channel, Recording, event_table
from gpuemd.names import aliases

ROUNDING = 1e-11  # of a signal's peak; pandas has kept as few as 12 digits of a small number
KEPT_CHUNKS = 8  # of a channel: neighbouring windows, and the steps of one, share them


@dataclass(frozen=True, eq=False)
class Catalogue:
    """By key: each recording's name for people, and its attributes or else their damage."""

    names: dict[str, str]
    about: dict[str, dict[str, Any]]
    damage: dict[str, Damaged]

    def aliases(self, key: str) -> tuple[str, ...]:
        about = self.about[key]
        return aliases(self.names[key], about["name"], about["file"], about["folder"])


def catalogue(store: Store) -> Catalogue:
    """A recording is named by its file, with its folder or its key where names repeat."""
    about = {}
    damage = {}
    for key in store.children("recordings"):
        try:
            about[key] = store.attributes(f"recordings/{key}")
            about[key].pop(CONTENTS, None)
        except Damaged as error:
            damage[key] = error
    names = {key: a["name"] for key, a in about.items()}
    # A namesake of one that cannot be read must not take the short name.
    lost = [key.rpartition("-")[0] for key in damage]
    for longer in (
        {key: f"{a['folder']}/{a['name']}" for key, a in about.items()},
        {key: key for key in about},
    ):
        counts = Counter([*names.values(), *lost])
        names = {key: name if counts[name] == 1 else longer[key] for key, name in names.items()}
    return Catalogue(dict(sorted((names | {key: key for key in damage}).items())), about, damage)


def _pieces(channel: Channel) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, channel.size, 16 * CHUNK):
        part = slice(start, min(channel.size, start + 16 * CHUNK))
        yield part, channel[part]


def _layout(recording: Recording) -> list[dict[str, Any]]:
    return [
        {"name": c.name, "fs": c.fs, "unit": c.unit, "size": c.size} for c in recording._signals
    ]


def _key(recording: Recording) -> str:
    """It follows the content, so a second import finds it, and namesakes get their own."""
    digest = hashlib.sha256()
    for channel in recording._signals:
        for _, values in _pieces(channel):
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    events = recording.events.to_numpy().tolist()
    content = fingerprint([recording.name, _layout(recording), events, digest.hexdigest()])
    return f"{safe_name(recording.name)}-{content}"


def add_recording(store: Store, recording: Recording, path: Path) -> tuple[str, bool]:
    """Its key, and whether it was new."""
    key = _key(recording)
    layout = _layout(recording)

    def is_whole() -> bool:
        return damage_in(lambda: verify_recording(store, key)) is None

    if is_whole():
        return key, False
    if twin := _stored_twin(store, key, recording):
        return twin, False

    def fill(group: Draft) -> None:
        taken: set[str] = set()
        for index, (channel, entry) in enumerate(zip(recording._signals, layout, strict=True)):
            name = folder_name(channel.name)
            while name.lower() in taken:
                name = f"{name}_{index}"
            taken.add(name.lower())
            entry |= {"array": name, "aliases": channel._aliases}
            about = {"long_name": channel.name, "units": channel.unit, "fs": channel.fs}
            group.add_signal(name, channel, channel.size, about)
        group.attributes.update(
            {
                "name": recording.name, "file": path.name, "folder": path.resolve().parent.name,
                "channels": layout, "events": recording.events.to_numpy().tolist(),
                "blocks": recording.blocks, "version": __version__,
                "start_time": recording.start_time and recording.start_time.isoformat(),
            }
        )  # fmt: skip

    upgrade(store)
    publish(store, f"recordings/{key}", fill, is_whole)
    return key, True


def _stored_twin(store: Store, key: str, recording: Recording) -> str | None:
    """The same recording, as another version of a reader rounded it. A damaged one is none."""
    for other in store.children("recordings"):
        if other != key and other.rpartition("-")[0] == key.rpartition("-")[0]:
            with suppress(Damaged):
                if _same(load_recording(store, other), recording):
                    return other
    return None


def _same(a: Recording, b: Recording) -> bool:
    def close(x: Any, y: Any) -> bool:
        size = np.abs(np.nan_to_num(x)).max(initial=0)
        return np.shape(x) == np.shape(y) and np.allclose(x, y, 0, ROUNDING * size, equal_nan=True)

    def words(r: Recording) -> tuple[Any, ...]:
        return r.name, [(c.name, c.unit, c.size) for c in r._signals], r.events.text.tolist()

    return (
        words(a) == words(b)
        and close(*(r.events[["time", "duration"]].to_numpy() for r in (a, b)))
        and all(
            close(x.fs, y.fs) and all(close(values, y[part]) for part, values in _pieces(x))
            for x, y in zip(a._signals, b._signals, strict=True)
        )
    )


def verify_recording(store: Store, key: str) -> None:
    """Raises Damaged."""
    group = open_group(store, f"recordings/{key}", lambda *_: True)
    if group.checksums is not None:
        group.verify()
    elif _key(_recording(group)) != key:
        raise damaged(group.name, "missing a chunk, or changed")


def load_recording(store: Store, key: str) -> Recording:
    @cache
    def is_a_gap() -> bool:
        """In format 1, only the whole content tells a lost chunk from one that was all NaN."""
        verify_recording(store, key)
        return True

    return _recording(open_group(store, f"recordings/{key}", lambda *_: is_a_gap()))


def _recording(group: ZarrGroup) -> Recording:
    def channel(entry: dict[str, Any]) -> Channel:
        @lru_cache(KEPT_CHUNKS)
        def chunk(start: int) -> np.ndarray:
            return group.read(entry["array"], start, min(start + CHUNK, entry["size"]))

        def samples(start: int, stop: int) -> np.ndarray:
            starts = range(start // CHUNK * CHUNK, stop, CHUNK)
            return np.concatenate([chunk(at)[max(0, start - at) : stop - at] for at in starts])

        others = tuple(entry.get("aliases", ()))
        return Channel(entry["name"], entry["fs"], entry["unit"], entry["size"], samples, others)

    about = group.attributes
    blocks = tuple((a, b) for a, b in about["blocks"])
    channels = tuple(map(channel, about["channels"]))
    events = event_table(about["events"])
    return with_start_time(Recording(about["name"], channels, events, blocks), about)
