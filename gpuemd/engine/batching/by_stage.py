"""CEEMDAN (Torres et al. 2011) and its improved form (Colominas et al. 2014).

Both take one mode at a time from the ensemble mean, after adding one mode of each member's noise.
"""

from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.backends.envelopes import extrema
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.grid import coarsen, refine
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings

KEPT_NOISE_BYTES = 1e9


class NoiseModes:
    """Each member's noise modes, asked for in order.

    What is left of the noise is kept between stages, within a budget. Past it, the noise is
    drawn and sifted again, so that memory stops growing with the ensemble.
    """

    def __init__(self, settings: EmdSettings, plan: Plan) -> None:
        assert settings.seed is not None
        self.seed, self.plan = settings.seed, plan
        self.kept: dict[range, tuple[int, Any]] = {}

    def load(self, batch: Batch, piece: range, members: np.ndarray, mode: int) -> Any:
        """The batch's array that now holds this mode. Mode -1 is the white noise itself."""
        done, rest = self.kept.pop(piece, (0, None))
        groups = -(-len(piece) // batch.residue.shape[2])
        if rest is None or done > mode:
            batch.draw(self.seed, members)
            done = 0
        else:
            batch.count, batch.n = len(piece), rest.shape[1]
            batch.residue[:groups, : batch.n] = rest
        if mode < 0:
            return batch.residue
        for k in range(done, mode + 1):
            batch.peel(self.plan.sifting, self.plan.coarsens(k))
        if piece.stop * batch.n * batch.residue.itemsize <= KEPT_NOISE_BYTES:
            self.kept[piece] = mode + 1, batch.residue[:groups, : batch.n].copy()
        return batch.mode


def decompose_in_stages(
    signals: np.ndarray, settings: EmdSettings, plan: Plan, backend: Backend, threads: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The modes, (signal, mode, time), and the residue of each row of `signals`."""
    improved, members, n = settings.method == "iceemdan", settings.members, signals.shape[1]
    # Torres starts with the white noise, so each stage there is one noise mode behind.
    lag = 0 if improved else 1
    runner = Runner(backend, plan, len(signals) * members, threads)
    noise, gains = NoiseModes(settings, plan), np.full(runner.slots, settings.noise)

    def task(stage: int, unit: np.ndarray, batch: Batch, span: range) -> tuple[slice, np.ndarray]:
        first, last = span[0] // members, span[-1] // members
        sums = backend.xp.zeros((last + 1 - first, unit.shape[1]))
        for piece in spans(span, batch.capacity):
            touched, rows, member = slot_layout(piece, members)
            source = noise.load(batch, piece, member, stage - lag)
            if improved and stage == 0:
                # Each noise is scaled so that its first mode has unit spread, as in EMD-signal.
                spread = backend.to_host(source.std(axis=1, dtype=float)).ravel()[: len(piece)]
                gains[piece] = settings.noise / np.where(spread > 0, spread, 1)
            batch.mix(unit[touched], rows, gains[piece], source)
            batch.peel(plan.sifting, False)
            own = sums[touched.start - first : touched.stop - first]
            batch.add(batch.residue if improved else batch.mode, rows, 1, own, None)
            advance(len(piece) * unit.shape[1])
        return slice(first, last + 1), backend.to_host(sums)

    def collect(mean: np.ndarray, result: tuple[slice, np.ndarray]) -> None:
        mean[result[0]] += result[1] / members

    imfs: list[np.ndarray] = []
    rest = whole = signals
    expected = plan.lengths[: settings.modes or plan.modes // 3]
    with progress(runner.slots * sum(expected), settings.method) as advance:
        for stage in range(plan.modes):
            maxima, minima = extrema(rest, plan.sifting.tie)
            going = (maxima | minima).sum(axis=1, keepdims=True) >= 3
            if not going.any():
                break
            centre, spread = rest.mean(axis=1, keepdims=True), rest.std(axis=1, keepdims=True)
            unit, mean = (rest - centre) / np.where(going, spread, 1), np.zeros_like(rest)
            runner.map(partial(task, stage, unit), partial(collect, mean))
            rest = centre + spread * mean if improved else rest - spread * mean
            if stage >= lag and plan.coarsens(stage - lag):
                rest = coarsen(rest)
            rest[~going[:, 0]] = 0  # a finished signal stays finished; `whole` keeps its residue
            before, whole = whole, np.where(going, refine(rest, n), whole)
            imfs.append(before - whole)
    modes = np.zeros((len(signals), settings.modes or len(imfs), n))
    for stage, imf in enumerate(imfs):
        modes[:, stage] = imf
    return modes, whole.copy()
