"""CEEMDAN (Torres et al. 2011) and its improved form (Colominas et al. 2014).

Both take one mode at a time from the ensemble mean, after adding one mode of each member's noise.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch, Stage
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.batching.together import ANGLES, LEAST_SIFTED
from gpuemd.engine.devices import beside, module_of
from gpuemd.engine.grid import coarsen, refine
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings

GLANCE = 1024  # samples that nearly always show that a signal still has extrema


@dataclass(frozen=True, eq=False)
class _Kept:
    modes: int  # that are peeled off
    rest: Any


class NoiseModes:
    """Each member's noise modes, asked for in order.

    What is left of the noise is kept between stages, within a budget. Past it, the noise is
    drawn and sifted again, so that memory stops growing with the ensemble.
    """

    def __init__(self, settings: EmdSettings, plan: Plan, backend: Backend, slots: int) -> None:
        self.improved = settings.method == "iceemdan"
        # Torres starts with the white noise, so each stage there is one noise mode behind.
        self.lag = 0 if self.improved else 1
        self.level = settings.noise
        self.plan = plan
        self.backend = backend
        self.gains = backend.xp.asarray(np.full(slots, settings.noise))
        self.kept: dict[range, _Kept] = {}

    def stage(self, number: int, piece: range, dtype: np.dtype) -> Stage:
        """For these slots, whose noise is of that type."""
        modes = number + 1 - self.lag
        before = self.kept.pop(piece, _Kept(0, None))
        left = self.plan.lengths[modes]
        after = before.rest
        has_room = piece.stop * left * dtype.itemsize <= self.backend.spare_bytes
        if after is None and modes and has_room:
            after = self.backend.xp.empty((len(piece), left), dtype)
        if after is not None:
            self.kept[piece] = _Kept(modes, after)
        return Stage(
            lengths=self.plan.lengths[before.modes : modes + 1],
            kept=after,
            draws=before.rest is None,
            gains=self.gains[piece.start : piece.stop],
            # CEEMDAN brings each mode of the noise to unit spread, as libeemd does. The improved
            # form keeps the gain that does so for the first, as EMD-signal does.
            level=self.level if (number == 0) == self.improved else 0.0,
            adds_residue=self.improved,
        )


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
    members = settings.members
    n = signals.shape[1]
    seed = settings.seed or 0
    xp = backend.xp
    runner = Runner(backend, plan, len(signals) * members, threads)
    noise = NoiseModes(settings, plan, backend, runner.slots)

    with_effort = 0 if settings.stop == "fixed" else runner.slots
    no_sifts_and_converged = np.array([0, 1], np.int32)
    efforts = np.tile(no_sifts_and_converged, (with_effort, plan.modes, 1))

    def task(stage: int, unit: Any, batch: Batch, span: range) -> tuple[slice, Any]:
        first = span[0] // members
        last = span[-1] // members
        sums = xp.zeros((last + 1 - first, unit.shape[1]), unit.dtype)
        for piece in spans(span, batch.capacity):
            touched, rows, member = slot_layout(piece, members)
            keys = np.array((member, streams[touched][rows], rows), np.int64)
            step = noise.stage(stage, piece, batch.residue.dtype)
            part = sums[touched.start - first : touched.stop - first]
            effort = batch.add_stage(plan.sifting, step, seed, keys, unit[touched], part)
            if effort is not None:
                efforts[piece.start : piece.stop, stage] = effort
            advance(len(piece) * unit.shape[1])
        return slice(first, last + 1), sums

    def collect(total: Any, result: tuple[slice, Any]) -> None:
        rows, sums = result
        total[rows] += sums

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
            mean /= members
            rest = centre + spread * mean if noise.improved else rest - spread * mean
            if stage >= noise.lag and plan.coarsens(stage - noise.lag):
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
