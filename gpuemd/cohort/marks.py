"""A recording's own marks. They are kept apart, so that a change redoes only that recording."""

from dataclasses import asdict
from typing import Any

from gpuemd.analysis.mark_files import MarkFiles, Whose
from gpuemd.analysis.own_marks import OwnMarks, check_marks_fit, corrections_of
from gpuemd.cardio.belt.corrections import Corrections
from gpuemd.cohort.recordings import Catalogue, load_recording
from gpuemd.cohort.scoring import scoring_of, with_scoring, with_start_time
from gpuemd.cohort.store import META, Damaged, Store, upgrade
from gpuemd.cohort.zarr_groups import open_group, publish
from gpuemd.io.recording import Recording


def marks_of(store: Store, key: str) -> OwnMarks:
    """Raises Damaged."""
    return OwnMarks(**open_group(store, f"marks/{key}", lambda *_: False).attributes)


def stored_marks(store: Store, key: str) -> OwnMarks:
    """Raises Damaged. A recording that was never marked has none."""
    return marks_of(store, key) if _is_listed(store, "marks", key) else OwnMarks()


def scored_recording(store: Store, key: str) -> Recording:
    about = scoring_of(store, key) if _is_listed(store, "scoring", key) else {}
    return with_scoring(with_start_time(load_recording(store, key), about), about)


def stored_corrections(store: Store, key: str) -> Corrections:
    return corrections_of(stored_marks(store, key), scored_recording(store, key))


def add_marks(store: Store, given: MarkFiles, found: Catalogue, keys: list[str]) -> set[str]:
    """Returns the keys whose marks changed. All are checked before any is written."""
    if given.is_empty:
        return set()
    given.check_cohort(len(keys))
    changed = {}
    for key in keys:
        try:
            recording = scored_recording(store, key)
        except Damaged:  # whatever needs the recording names that
            continue
        try:
            before = stored_marks(store, key)
        except Damaged:
            before = None
        whose = Whose(recording, found.aliases(key), found.about[key]["file"])
        marks = given.applied(before or OwnMarks(), whose)
        if marks != (before or OwnMarks()):
            check_marks_fit(marks, recording)
            changed[key] = marks
    given.name_unused_rows()
    for key, marks in changed.items():
        _put(store, key, marks)
    if changed:
        store.put_group("marks", {"keys": sorted({*changed, *store.listed("marks")})})
    return set(changed)


def _put(store: Store, key: str, marks: OwnMarks) -> None:
    def fill(group: Any) -> None:
        group.attrs.put(asdict(marks))

    def is_there() -> bool:
        try:
            return marks_of(store, key) == marks
        except Damaged:
            return False

    upgrade(store)
    publish(store, f"marks/{key}", fill, is_there)


def _is_listed(store: Store, group: str, key: str) -> bool:
    """Without listing the folder, which would cost each recording the whole cohort."""
    if store.get(f"{group}/{key}/{META}") is not None:
        return True
    return store.is_described(group) and key in store.attributes(group).get("keys", [])
