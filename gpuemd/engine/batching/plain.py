"""Plain EMD: there is nothing to sum, so each mode goes straight into the result."""

import math

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, spans
from gpuemd.engine.progress import progress


def sift_each(
    signals: np.ndarray,
    scale: np.ndarray,
    plan: Plan,
    fixed: bool,
    backend: Backend,
    threads: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The modes times `scale`, (signal, mode, time), and the residues.

    Unless their number is `fixed`, modes are taken until no signal has one left.
    """
    (count, n), xp = signals.shape, backend.xp
    runner = Runner(backend, plan, count, threads)
    # Noise gives about log2(n) modes. Pages that are never written cost no memory.
    room = plan.modes if fixed else min(plan.modes, int(math.log2(n)) + 4)
    imfs, residue = np.zeros((count, room, n)), np.empty_like(signals)
    beyond: dict[tuple[int, int, int], np.ndarray] = {}
    taken = [plan.modes if fixed else 0]

    def task(batch: Batch, span: range) -> int:
        most = 0
        for piece in spans(span, batch.capacity):
            own, size = slice(piece.start, piece.stop), len(piece)
            batch.count, batch.n = size, n
            batch.residue[:size, :n] = xp.asarray(signals[own])
            for mode in range(plan.modes):
                if not batch.peel(plan.sifting, False):
                    break
                out = imfs[own, mode] if mode < room else None
                out = np.multiply(backend.to_host(batch.mode[:size, :n]), scale[own], out=out)
                if mode >= room:
                    beyond[piece.start, piece.stop, mode] = out
                most = max(most, mode + 1)
                advance(size)
            residue[own] = backend.to_host(batch.residue[:size, :n])
        return most

    with progress(count * (plan.modes if fixed else plan.modes // 3), "emd") as advance:
        runner.map(task, taken.append)
    if beyond:
        imfs = np.pad(imfs, ((0, 0), (0, max(taken) - room), (0, 0)))
        for (start, stop, mode), values in beyond.items():
            imfs[start:stop, mode] = values
    return np.ascontiguousarray(imfs[:, : max(taken)]), residue
