"""EMD, EEMD and CEEMD: every member is sifted to the end, independently of the others."""

from collections.abc import Callable

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings


def sum_ensemble(
    signals: np.ndarray, settings: EmdSettings, plan: Plan, backend: Backend, threads: int | None
) -> Sums:
    """Sum the modes of all members of each row of `signals`. Plain EMD is an ensemble of one."""
    assert settings.seed is not None
    seed, copies, xp = settings.seed, settings.copies, backend.xp
    per_signal = settings.members * copies
    runner = Runner(backend, plan, len(signals) * per_signal, threads)
    plain = settings.method == "emd"
    open_ended = plain and settings.modes is None
    total = Sums([], [], np.zeros((len(signals), plan.lengths[-1])))

    def grow(sums: Sums, mode: int, zeros: Callable[..., np.ndarray] = np.zeros) -> None:
        if mode == len(sums.modes):
            shape = len(sums.residue), plan.lengths[mode]
            sums.modes.append(zeros(shape))
            if not plain:
                sums.squares.append(zeros(shape))

    def task(batch: Batch, span: range) -> tuple[slice, Sums]:
        first, last = span[0] // per_signal, span[-1] // per_signal
        part = Sums([], [], xp.zeros((last + 1 - first, plan.lengths[-1])))
        for piece in spans(span, batch.capacity):
            touched, rows, copy = slot_layout(piece, per_signal)
            own = slice(touched.start - first, touched.stop - first)
            if settings.noise:
                batch.draw(seed, settings.first_member + copy // copies)
            gains = settings.noise * np.where(copy % copies, -1.0, 1.0)
            batch.mix(signals[touched], rows, gains, batch.residue)
            for mode in range(plan.modes):
                if not batch.peel(plan.sifting, plan.coarsens(mode)) and open_ended:
                    break
                grow(part, mode, xp.zeros)
                squares = None if plain else part.squares[mode][own]
                batch.add(batch.mode, rows, copies, part.modes[mode][own], squares)
                advance(len(piece) * plan.lengths[mode])
            batch.add(batch.residue, rows, copies, part.residue[own], None)
        totals, powers = ([*map(backend.to_host, arrays)] for arrays in (part.modes, part.squares))
        return slice(first, last + 1), Sums(totals, powers, backend.to_host(part.residue))

    def collect(result: tuple[slice, Sums]) -> None:
        touched, part = result
        total.residue[touched] += part.residue
        for mode, values in enumerate(part.modes):
            grow(total, mode)
            total.modes[mode][touched] += values
            if not plain:
                total.squares[mode][touched] += part.squares[mode]

    expected = plan.lengths[: plan.modes // 3 if open_ended else -1]
    with progress(runner.slots * sum(expected), settings.method) as advance:
        runner.map(task, collect)
    return total
