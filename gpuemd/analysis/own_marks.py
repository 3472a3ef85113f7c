"""One recording's own marks, and the corrections that follow from them and from its events."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpuemd.analysis.marks import spans_of
from gpuemd.cardio.belt.corrections import Corrections, Spans
from gpuemd.cardio.belt.limits import checked_r_times
from gpuemd.cardio.stats.tables import joined_spans
from gpuemd.io.recording import Recording, listing
from gpuemd.names import are_artefacts

SHORTEST = 0.001  # seconds that are left out for an event without a duration: its own beat


@dataclass(frozen=True)
class OwnMarks:
    """In seconds from the start of the file. A store keeps these fields as they are."""

    excluded: list[list[float]] = field(default_factory=list)
    excluded_kinds: list[str] = field(default_factory=list)  # of events
    keep_artefacts: bool = False
    r_peaks: list[float] | None = None
    turns: list[float] = field(default_factory=list)
    not_turns: list[float] = field(default_factory=list)
    files: dict[str, list[str]] = field(default_factory=dict)  # that each option's marks came from

    def replaced(
        self, option: str, rows: pd.DataFrame | None, kinds: tuple[str, ...], files: list[str]
    ) -> "OwnMarks":
        """With this option's marks from these rows, or with none."""
        marks = replace(self, files=self.files | {option: files})
        if rows is None:
            rows = pd.DataFrame({"time": [], "duration": [], "is_turn": np.empty(0, bool)})
        if option == "exclude":
            spans = np.c_[rows.time, rows.time + rows.duration].tolist()
            return replace(marks, excluded=spans, excluded_kinds=list(kinds))
        if option == "r_peaks":
            return replace(marks, r_peaks=sorted(set(rows.time)) or None)
        return replace(
            marks, turns=sorted(rows.time[rows.is_turn]), not_turns=sorted(rows.time[~rows.is_turn])
        )

    def keeping_artefacts(self, keep: bool | None) -> "OwnMarks":
        return self if keep is None else replace(self, keep_artefacts=keep)


def corrections_of(marks: OwnMarks, recording: Recording) -> Corrections:
    spans = [np.reshape(marks.excluded, (-1, 2))]
    spans += [spans_of(kind, recording).to_numpy(float) for kind in marks.excluded_kinds]
    if not marks.keep_artefacts:
        artefacts = recording.events[are_artefacts(recording.events.text)]
        spans.append(np.c_[artefacts.time, artefacts.time + artefacts.duration])
    return Corrections(
        excluded=_joined(np.concatenate(spans)),
        r_peaks=None if marks.r_peaks is None else tuple(marks.r_peaks),
        turns=tuple(marks.turns),
        not_turns=tuple(marks.not_turns),
    )


def check_marks_fit(marks: OwnMarks, recording: Recording) -> None:
    """Refuse R peaks that cannot be this recording's, and name marks that would do nothing."""
    if marks.r_peaks is not None:
        name = f"The R peaks in {listing(marks.files['r_peaks'])}"
        checked_r_times(marks.r_peaks, recording.start, recording.duration, name)
    for kind in marks.excluded_kinds:
        if spans_of(kind, recording).empty:
            kinds = listing(sorted(set(recording.events.text))) or "none"
            warnings.warn(
                f"{recording.name} has no event called {kind!r} to leave out, and there is no such "
                f"file. It has {kinds}.",
                stacklevel=2,
            )
    end = recording.start + recording.duration
    starts = [*(start for start, _ in marks.excluded), *marks.turns]
    if late := [time for time in starts if time > end]:
        warnings.warn(
            f"{recording.name} ends at {end:,.0f} s, and {len(late)} of its marks lie beyond that, "
            f"up to {max(late):,.0f} s. If they are in milliseconds, say so in the titles: start "
            "(ms).",
            stacklevel=2,
        )


def _joined(spans: np.ndarray) -> Spans:
    spans = np.c_[spans[:, 0], np.maximum(spans[:, 1], spans[:, 0] + SHORTEST)]
    return tuple((start, stop) for start, stop in joined_spans(spans).to_numpy().tolist())
