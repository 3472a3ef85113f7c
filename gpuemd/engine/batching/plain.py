"""Plain EMD: there is nothing to sum, so each mode goes straight into the result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, spans
from gpuemd.engine.devices import beside, module_of
from gpuemd.engine.progress import progress


@dataclass(frozen=True, eq=False)
class Sifted:
    """The arrays lie where the signals do."""

    imfs: Any  # (signal, mode, time), times the scale
    residue: Any
    efforts: np.ndarray | None  # under a stop rule, each mode's `Batch.effort`
    peak: float  # of the modes, where that came for free, and else infinite


def sift_each(
    signals: Any, scale: Any, plan: Plan, fixed: bool, backend: Backend, threads: int | None
) -> Sifted:
    """Unless their number is `fixed`, modes are taken until no signal has one left."""
    count, n = signals.shape
    xp = module_of(signals)
    sifting = plan.sifting
    runner = Runner(backend, plan, count, threads)
    # Noise gives about log2(n) modes. Pages that are never written cost no memory.
    room = plan.modes if fixed else min(plan.modes, int(math.log2(n)) + 4)
    imfs = xp.zeros((count, room, n), signals.dtype)
    residue = xp.empty((count, n), signals.dtype)
    efforts = None if sifting.stop == "fixed" else np.tile([0, 1], (count, plan.modes, 1))
    beyond: list[tuple[slice, Any]] = []
    peaks: list[float] = []
    taken = [plan.modes if fixed else 0]

    def task(batch: Batch, span: range) -> int:
        def take(out: Any, start: int) -> int:
            effort = None if efforts is None else efforts[own, start:]
            return start + batch.take_modes(sifting, scale[own], out, effort)

        most = 0
        for piece in spans(span, batch.capacity):
            own = slice(piece.start, piece.stop)
            size = len(piece)
            batch.count = size
            batch.n = n
            batch.residue[:size, :n] = beside(batch.residue, signals[own])
            if (found := take(imfs[own], 0)) == room < plan.modes:
                found = take(more := xp.zeros((size, plan.modes - room, n), imfs.dtype), room)
                beyond.append((own, more[:, : found - room]))
            most = max(most, found)
            residue[own] = beside(residue, batch.residue[:size, :n])
            peaks.append(batch.peak or math.inf)
            advance(size)
        return most

    with progress(count, "emd") as advance:
        runner.map(task, taken.append)
    if (modes := max(taken)) > room:
        imfs = xp.concatenate([imfs, xp.zeros((count, modes - room, n))], axis=1)
        for own, values in beyond:
            imfs[own, room : room + values.shape[1]] = values
    imfs = xp.ascontiguousarray(imfs[:, :modes])
    return Sifted(imfs, residue, None if efforts is None else efforts[:, :modes], max(peaks))
