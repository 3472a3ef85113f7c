"""EEMD and CEEMD: every member is sifted to the end, independently of the others."""

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings


def sum_ensemble(
    signals: np.ndarray,
    streams: np.ndarray,
    settings: EmdSettings,
    plan: Plan,
    backend: Backend,
    threads: int | None,
) -> Sums:
    """Sum the modes of all members of each row of `signals`, with noise from its stream."""
    assert settings.seed is not None
    seed, copies, xp = settings.seed, settings.copies, backend.xp
    per_signal = settings.members * copies
    runner = Runner(backend, plan, len(signals) * per_signal, threads)
    total = Sums.zeros(len(signals), plan.lengths)

    def task(batch: Batch, span: range) -> tuple[slice, Sums]:
        first, last = span[0] // per_signal, span[-1] // per_signal
        part = Sums.zeros(last + 1 - first, plan.lengths, xp)
        source = xp.asarray(signals[first : last + 1])
        for piece in spans(span, batch.capacity):
            touched, rows, copy = slot_layout(piece, per_signal)
            own = slice(touched.start - first, touched.stop - first)
            if settings.noise:
                batch.draw(seed, settings.first_member + copy // copies, streams[touched][rows])
            gains = settings.noise * np.where(copy % copies, -1.0, 1.0)
            batch.mix(source[own], rows, xp.asarray(gains), batch.residue)
            for mode in range(plan.modes):
                batch.peel(plan.sifting, plan.coarsens(mode))
                batch.add(batch.mode, rows, copies, part.modes[mode][own], part.squares[mode][own])
                advance(len(piece) * plan.lengths[mode])
            batch.add(batch.residue, rows, copies, part.residue[own], None)
        totals, powers = ([*map(backend.to_host, arrays)] for arrays in (part.modes, part.squares))
        return slice(first, last + 1), Sums(totals, powers, backend.to_host(part.residue))

    def collect(result: tuple[slice, Sums]) -> None:
        touched, part = result
        total.residue[touched] += part.residue
        for mode, values in enumerate(part.modes):
            total.modes[mode][touched] += values
            total.squares[mode][touched] += part.squares[mode]

    with progress(runner.slots * sum(plan.lengths[:-1]), settings.method) as advance:
        runner.map(task, collect)
    return total
