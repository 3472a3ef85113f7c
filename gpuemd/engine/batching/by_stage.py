"""CEEMDAN (Torres et al. 2011) and its improved form (Colominas et al. 2014).

Both take one mode at a time from the ensemble mean, after adding one mode of each member's noise.
"""

from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.batching.together import ANGLES, LEAST_SIFTED
from gpuemd.engine.devices import beside, module_of
from gpuemd.engine.grid import coarsen, refine
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings

GLANCE = 1024  # samples that nearly always show that a signal still has extrema


class NoiseModes:
    """Each member's noise modes, asked for in order.

    What is left of the noise is kept between stages, within a budget. Past it, the noise is
    drawn and sifted again, so that memory stops growing with the ensemble.
    """

    def __init__(self, settings: EmdSettings, plan: Plan, backend: Backend) -> None:
        assert settings.seed is not None
        self.seed = settings.seed
        self.plan = plan
        self.budget = backend.spare_bytes
        self.kept: dict[range, tuple[int, Any]] = {}

    def load(
        self, batch: Batch, piece: range, members: np.ndarray, streams: np.ndarray, mode: int
    ) -> tuple[Any, int]:
        """The batch's array that now holds this mode, and its length. Mode -1 is white noise."""
        done, rest = self.kept.pop(piece, (0, None))
        if rest is None or done > mode:
            batch.draw(self.seed, members, streams)
            done = 0
        else:
            batch.count, batch.n = rest.shape
            batch.residue[: batch.count, : batch.n] = rest
        if mode < 0:
            return batch.residue, batch.n
        for k in range(done, mode + 1):
            batch.peel(self.plan.sifting, self.plan.coarsens(k))
        if piece.stop * batch.n * batch.residue.itemsize <= self.budget:
            left = batch.residue[: batch.count, : batch.n]
            if rest is None or rest.shape[1] < batch.n:
                rest = left.copy()
            else:  # fresh memory for each stage would cost more than the copy
                rest[:, : batch.n] = left
            self.kept[piece] = mode + 1, rest[:, : batch.n]
        return batch.mode, self.plan.lengths[mode]


def decompose_in_stages(
    signals: Any,
    streams: np.ndarray,
    settings: EmdSettings,
    plan: Plan,
    backend: Backend,
    threads: int | None,
) -> tuple[Any, Any, np.ndarray | None]:
    """The modes, (signal, mode, time), and the residue of each row of `signals`, where those are.

    Under a stop rule, the members' mean `Batch.effort` comes third.
    Between stages, everything stays in the backend's own arrays.
    """
    improved = settings.method == "iceemdan"
    members = settings.members
    n = signals.shape[1]
    # Torres starts with the white noise, so each stage there is one noise mode behind.
    lag = 0 if improved else 1
    xp = backend.xp
    runner = Runner(backend, plan, len(signals) * members, threads)
    noise = NoiseModes(settings, plan, backend)
    gains = xp.asarray(np.full(runner.slots, settings.noise))

    with_effort = 0 if settings.stop == "fixed" else runner.slots
    no_sifts_and_converged = np.array([0, 1], np.int32)
    efforts = np.tile(no_sifts_and_converged, (with_effort, plan.modes, 1))

    def task(stage: int, unit: Any, batch: Batch, span: range) -> tuple[slice, Any]:
        first = span[0] // members
        last = span[-1] // members
        sums = xp.zeros((last + 1 - first, unit.shape[1]), unit.dtype)
        for piece in spans(span, batch.capacity):
            touched, rows, member = slot_layout(piece, members)
            source, length = noise.load(batch, piece, member, streams[touched][rows], stage - lag)
            own = slice(piece.start, piece.stop)
            # CEEMDAN brings each mode of the noise to unit spread, as libeemd does. The improved
            # form keeps the gain that does so for the first, as EMD-signal does.
            if (stage == 0) == improved:
                spread = batch.spread(source, length)
                gains[own] = settings.noise / xp.where(spread > 0, spread, 1)
            batch.mix(unit[touched], rows, gains[own], source)
            batch.peel(plan.sifting, False)
            if settings.stop != "fixed":
                efforts[piece.start : piece.stop, stage] = batch.effort()
            part = sums[touched.start - first : touched.stop - first]
            batch.add(batch.residue if improved else batch.mode, rows, 1, part, None)
            advance(len(piece) * unit.shape[1])
        return slice(first, last + 1), sums

    def collect(mean: Any, result: tuple[slice, Any]) -> None:
        rows, sums = result
        mean[rows] += sums / members

    imfs: list[Any] = []
    rest = whole = xp.asarray(signals)
    expected = plan.lengths[: settings.modes or plan.modes // 3]
    with progress(runner.slots * sum(expected), settings.method) as advance:
        for stage in range(plan.modes):
            going = _can_be_sifted(rest, plan.sifting.tie, xp)
            if not going.any():
                break
            centre = rest.mean(axis=1, keepdims=True)
            spread = rest.std(axis=1, keepdims=True)
            unit = (rest - centre) / xp.where(going, spread, 1)
            mean = xp.zeros(rest.shape, rest.dtype)
            runner.map(partial(task, stage, unit), partial(collect, mean))
            rest = centre + spread * mean if improved else rest - spread * mean
            if stage >= lag and plan.coarsens(stage - lag):
                rest = coarsen(rest, xp)
            rest = rest * going  # a finished signal stays finished; `whole` keeps its residue
            before = whole
            whole = xp.where(going, refine(rest, n, xp), whole)
            imfs.append(before - whole)
    modes = module_of(signals).zeros((len(signals), settings.modes or len(imfs), n), signals.dtype)
    for stage, imf in enumerate(imfs):
        modes[:, stage] = beside(modes, imf)
    efforts = efforts.reshape(-1, members, plan.modes, 2)[:, :, : modes.shape[1]].mean(axis=1)
    return modes, beside(modes, whole).copy(), efforts if len(efforts) else None


def _can_be_sifted(x: Any, tie: float, xp: Any) -> Any:
    """Whether each row has three extrema: whether four of its steps go up and down in turn."""
    if x.dtype.kind == "c":
        along = [_can_be_sifted((x * np.exp(-1j * angle)).real, tie, xp) for angle in ANGLES]
        return np.mean(along, axis=0) >= LEAST_SIFTED
    if x.shape[1] > GLANCE and (soon := _can_be_sifted(x[:, :GLANCE], tie, xp)).all():
        return soon
    step = x[:, 1:] - x[:, :-1]
    place = xp.arange(x.shape[1] - 1)
    up = step > tie
    down = step < -tie
    at = (up | down).argmax(axis=1)[:, None]
    rising = (up & (place == at)).any(axis=1, keepdims=True)
    for _ in range(3):
        rising = ~rising
        reversals = xp.where(rising, up, down) & (place > at)
        going = reversals.any(axis=1, keepdims=True)
        at = xp.where(going, reversals.argmax(axis=1)[:, None], x.shape[1])
    return going
