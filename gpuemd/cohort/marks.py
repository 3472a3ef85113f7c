"""A recording's own marks. They are kept apart, so that a change redoes only that recording."""

import warnings
from dataclasses import asdict, dataclass

from gpuemd.analysis.mark_files import MarkFiles, Whose
from gpuemd.analysis.own_marks import OwnMarks, check_marks_fit, corrections_of
from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cohort.recordings import Catalogue, load_recording
from gpuemd.cohort.scoring import scoring_keys, scoring_of, with_scoring, with_start_time
from gpuemd.cohort.store import Damaged, Store
from gpuemd.cohort.zarr_groups import publish_attributes, read_attributes
from gpuemd.io.recording import Recording, listing


def marks_of(store: Store, key: str) -> OwnMarks:
    """Raises Damaged."""
    return OwnMarks(**read_attributes(store, f"marks/{key}"))


@dataclass(frozen=True, eq=False)
class StoredRecording:
    plain: Recording  # with its file's own events
    scored: Recording  # and with its stored scoring


@dataclass(frozen=True)
class StoredMarks:
    """A store's scoring and marks. They are listed once, so that a recording without costs nothing.

    Each method raises Damaged.
    """

    store: Store
    scored: frozenset[str]
    marked: frozenset[str]

    def own(self, key: str) -> OwnMarks:
        return marks_of(self.store, key) if key in self.marked else OwnMarks()

    def recording(self, key: str) -> StoredRecording:
        about = scoring_of(self.store, key) if key in self.scored else {}
        plain = with_start_time(load_recording(self.store, key), about)
        return StoredRecording(plain, with_scoring(plain, about))

    def corrections(self, key: str, found: Catalogue) -> Corrections:
        has_events = key not in found.about or found.about[key]["events"]
        if not (has_events or key in self.scored or key in self.marked):
            return NO_CORRECTIONS
        return corrections_of(self.own(key), self.recording(key).scored)


def stored_marks(store: Store) -> StoredMarks:
    return StoredMarks(store, frozenset(scoring_keys(store)), frozenset(store.listed("marks")))


def add_marks(store: Store, given: MarkFiles, found: Catalogue, keys: list[str]) -> set[str]:
    """Returns the keys whose marks changed. All are checked before any is written."""
    if given.is_empty:
        return set()
    given.check_cohort(len(keys))
    stored = stored_marks(store)
    changed = {}
    lost = []
    for key in keys:
        try:
            recording = stored.recording(key).scored
        except Damaged:  # whatever needs the recording names that
            continue
        try:
            before = stored.own(key)
        except Damaged:
            before = OwnMarks()
            lost.append(key)
        whose = Whose(recording, found.aliases(key), found.about[key]["file"])
        marks = given.applied(before, whose)
        if marks != before:
            check_marks_fit(marks, recording)
            changed[key] = marks
    given.name_unused_rows()
    if replaced := [found.names[key] for key in lost if key in changed]:
        warnings.warn(
            f"The stored marks of {listing(replaced)} were damaged, so these replace them all. "
            "If there were others, give those again too.",
            stacklevel=3,
        )
    for key, marks in changed.items():
        publish_attributes(store, f"marks/{key}", asdict(marks))
    if changed:
        store.put_group("marks", {"keys": sorted({*changed, *stored.marked})})
    return set(changed)
