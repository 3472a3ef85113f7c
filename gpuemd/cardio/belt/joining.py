"""The windows' drafts, given their shapes and joined into one result."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuemd.cardio.adaptive.breathing import SHALLOWEST
from gpuemd.cardio.adaptive.segments import find_segments
from gpuemd.cardio.belt.corrections import with_excluded
from gpuemd.cardio.belt.notes import sentences
from gpuemd.cardio.belt.one_window import Draft, second_pass
from gpuemd.cardio.belt.piece import SIZES, Piece
from gpuemd.cardio.belt.plan import Plan, unopposed
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.windows import Window, own_beats
from gpuemd.cardio.settings import REVISIONS, StrokeVolumeSettings

FULL_LUNGS = 0.95  # the quantile of the beats' lung volumes that counts as 1


def finish(
    drafts: list[Draft],
    plan: Plan,
    settings: StrokeVolumeSettings,
    start: float = 0.0,
    each: Callable[..., Iterable[Piece]] = map,
) -> Piece:
    """The whole record's beats, with times counted from `start`. It empties `drafts` as it goes.

    `each` maps a function over the windows, perhaps on several threads.
    """
    windows = [draft.window for draft in drafts]
    surveyed = [k for k, draft in enumerate(drafts) if draft.survey]
    starts = [windows[k].start for k in surveyed]
    segments = find_segments(
        [draft.survey for draft in drafts if draft.survey],
        [plan.movement_at(time) for time in starts],
        np.searchsorted(plan.turns, starts, side="right").tolist(),
    )
    segment_of = {surveyed[k]: segment for segment in segments for k in segment.windows}
    waiting = dict(enumerate(drafts))
    drafts.clear()

    def complete(k: int) -> Piece:
        draft = waiting.pop(k)
        piece = draft.piece
        if (segment := segment_of.get(k)) is not None:
            piece = second_pass(draft, segment.shape, segment.has_heartbeat, settings)
        piece = _without_steps(piece, draft, plan.walking)
        return replace(piece, beats=with_excluded(piece.beats, plan.excluded))

    whole = join(list(each(complete, range(len(windows)))), windows, start)

    segment_starts = [starts[min(segment.windows)] for segment in segments]
    shape_starts = [starts[min(segment.windows)] for segment in segments if segment.has_heartbeat]
    # A movement after which the beat has another shape is a turn too.
    new_shapes = unopposed(filter(plan.movement_at, shape_starts[1:]), plan.not_turns)
    turns = sorted({*plan.turns, *new_shapes})

    def numbered_from(edges: list[float]) -> np.ndarray:
        return np.searchsorted(np.add(edges, start), whole.beats.time, side="right").astype(float)

    beats = whole.beats.assign(
        segment=numbered_from(segment_starts[1:]), posture=numbered_from(turns)
    )
    return replace(whole, beats=beats.assign(lung_volume=_in_breaths(beats)))


def _in_breaths(beats: pd.DataFrame) -> pd.Series:
    """Lung volume as a share of a full breath in the same posture."""
    postures = beats.groupby("posture")
    full = postures.lung_volume.transform("quantile", FULL_LUNGS)
    least = SHALLOWEST * postures.stroke_volume.transform("median")
    breath = np.fmax(full, least)
    return beats.lung_volume / breath.where(breath > 0)


def _without_steps(piece: Piece, draft: Draft, walking: list[list[float]]) -> Piece:
    """No beat has a size where an accelerometer shows steps."""
    if not walking:
        return piece
    beats = piece.beats.copy()
    t = draft.window.start + np.arange(len(piece.cardiac)) / draft.fs

    def while_walking(times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.ravel(walking), times) % 2 == 1

    steps = while_walking(beats.time.to_numpy()) & (beats.flag != "gap")
    beats.loc[steps, [*SIZES, "low", "high"]] = np.nan
    beats.loc[steps, ["flag", "quality"]] = "rhythmic movement", 0.0
    return replace(piece, beats=beats, cardiac=piece.cardiac * ~while_walking(t))


def join(pieces: list[Piece], windows: list[Window], start: float) -> Piece:
    """The windows' results as one, with times counted from `start`."""
    tables = [piece.beats for piece in pieces]
    masks = own_beats(
        [t.time.to_numpy() for t in tables], [t.duration.to_numpy() for t in tables], windows
    )
    beats = pd.concat([t[mask] for t, mask in zip(tables, masks, strict=True)], ignore_index=True)
    scores = [
        piece.scores.assign(time=piece.scores.time + start) for piece in pieces if len(piece.scores)
    ]
    modes = max(
        (piece.modes for piece in pieces if piece.modes), key=lambda m: m.quality, default=None
    )
    return Piece(
        beats.assign(time=beats.time + start),
        np.concatenate([piece.cardiac for piece in pieces]),
        modes and replace(modes, start=modes.start + start),
        pd.concat(scores, ignore_index=True) if scores else pd.DataFrame(),
        tuple(dict.fromkeys(note for piece in pieces for note in piece.notes)),
    )


def to_result(
    whole: Piece, belt: np.ndarray, fs: float, unit: str, settings: StrokeVolumeSettings
) -> StrokeVolume:
    return StrokeVolume(
        whole.beats,
        whole.cardiac,
        belt,
        fs,
        size_unit(unit, settings),
        settings,
        scores=whole.scores,
        _modes=whole.modes,
        notes=sentences(whole.notes, whole.beats),
        revision=REVISIONS[settings.method],
    )


def size_unit(unit: str, settings: StrokeVolumeSettings) -> str:
    """The unit of a size. A piezo belt's is that of its integral."""
    return f"{unit} s" if settings.piezo else unit
