"""Signals with gaps or uneven times: cut into even stretches, and their modes joined again."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import Clock
from gpuemd.engine.gaps import LONGEST_BRIDGE, known_stretches
from gpuemd.engine.machine import require_memory
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import MIN_SAMPLES, Signals, prepare


@dataclass(frozen=True, eq=False)
class Piece:
    """Stretches of one length, which are decomposed as a batch."""

    signals: Signals
    rows: np.ndarray  # the signal that each stretch is of
    starts: np.ndarray  # and where it starts on the grid


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each array has a row for each signal."""

    each: list[Piece]
    clock: Clock
    bridged: np.ndarray  # the signals on the grid, with short gaps filled and NaN in long ones
    missing: np.ndarray  # of the samples
    unresolved: np.ndarray | None  # what the grid cannot hold of the samples


@dataclass(frozen=True, eq=False)
class Modes:
    """A decomposition's arrays, with a row for each signal or stretch."""

    imfs: Any
    residue: Any
    stderr: Any = None
    efforts: np.ndarray | None = None


def cut(rows: np.ndarray, streams: np.ndarray, settings: EmdSettings, clock: Clock) -> Pieces:
    """`streams` are the rows' streams of noise."""
    rows = rows.astype(np.result_type(rows, float))
    even = clock.to_grid(rows)
    modes = settings.modes or math.log2(even.shape[1])
    require_memory(even.nbytes * (2 * modes + 3), "This decomposition")
    bridged = np.full_like(even, np.nan)
    for row in range(len(even)):
        for part in known_stretches(even[row], LONGEST_BRIDGE + 1):
            whole = np.arange(part[0], part[-1] + 1)
            bridged[row, whole] = np.interp(whole, part, even[row, part])
    is_together = settings.method == "memd"  # its batch is all channels at one time
    if is_together:
        bridged[:, np.isnan(bridged).any(axis=0)] = np.nan
    batches = defaultdict(list)
    for row in range(len(bridged)):
        for part in known_stretches(bridged[row]):
            if len(part) >= MIN_SAMPLES:
                batches[len(part), part[0] * is_together].append((row, part[0]))
    each = []
    for (length, _), places in batches.items():
        own, starts = np.array(places).T
        values = bridged[own[:, None], starts[:, None] + np.arange(length)]
        each.append(Piece(prepare(values, settings.modes, streams=streams[own]), own, starts))
    unresolved = None if clock.places is None else rows - clock.from_grid(even)
    return Pieces(each, clock, bridged, ~np.isfinite(rows), unresolved)


def join(pieces: Pieces, parts: Sequence[Modes], settings: EmdSettings) -> Modes:
    """From the modes of each piece. The result is NaN where the samples are missing."""
    on_grid = _side_by_side(pieces, parts, settings)
    imfs = pieces.clock.from_grid(on_grid.imfs)
    residue = pieces.clock.from_grid(on_grid.residue)
    stderr = None if on_grid.stderr is None else np.abs(pieces.clock.from_grid(on_grid.stderr))
    if pieces.unresolved is not None:  # it is faster than any mode
        fastest = imfs[:, 0] if imfs.shape[1] else residue
        fastest += pieces.unresolved
    joined = Modes(imfs, residue, stderr, on_grid.efforts)
    _blank(joined, pieces.missing)
    return joined


def _side_by_side(pieces: Pieces, parts: Sequence[Modes], settings: EmdSettings) -> Modes:
    """On the grid. A stretch that is too short to sift is all residue."""
    count, n = pieces.bridged.shape
    most = max([settings.modes or 0, *(part.imfs.shape[1] for part in parts)])
    imfs = np.zeros((count, most, n), pieces.bridged.dtype)
    residue = pieces.bridged.copy()
    stderr = np.zeros(imfs.shape) if settings.has_errors else None
    efforts = None if settings.stop == "fixed" else np.tile([0.0, 1], (count, most, 1))
    for piece, part in zip(pieces.each, parts, strict=True):
        _, modes, length = part.imfs.shape
        rows = piece.rows[:, None]
        places = piece.starts[:, None] + np.arange(length)
        imfs[rows, :modes, places] = part.imfs.swapaxes(1, 2)
        residue[rows, places] = part.residue
        if stderr is not None:
            stderr[rows, :, places] = part.stderr.swapaxes(1, 2)
        if efforts is not None and part.efforts is not None:  # a mode has its stretches' worst
            np.maximum.at(efforts[:, :modes, 0], piece.rows, part.efforts[..., 0])
            np.minimum.at(efforts[:, :modes, 1], piece.rows, part.efforts[..., 1])
    whole = Modes(imfs, residue, stderr, efforts)
    _blank(whole, np.isnan(pieces.bridged))
    return whole


def _blank(modes: Modes, missing: np.ndarray) -> None:
    for values in (modes.imfs, modes.residue[:, None], modes.stderr):
        if values is not None:
            np.copyto(values, np.nan, where=missing[:, None])
