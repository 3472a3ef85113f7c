"""EEMD and CEEMD: every member is sifted to the end, independently of the others."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch, Members
from gpuemd.engine.batching.plan import Plan, make_plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.batching.sums import CORRECTED_FROM, Sums
from gpuemd.engine.devices import beside, module_of
from gpuemd.engine.grid import refine_all
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings

# Ctrl-C loses the round that is under way. One has at least so many samples times sifts, which take
# a core a second or two, and so many members. Later ones grow, to keep many cores busy.
ROUND_WORK = 2**30
ROUND_MEMBERS = 32
GROWTH = 1 / 16
CHECK_MEMBERS = 16  # a check costs four times its members, so about a tenth in all
CHECK_EVERY = 512  # members
CHECK_SAMPLES = 2**22  # of modes that are checked at once
LAST_MEMBER = 2**32  # checks count down from here, so their noise is none of the ensemble's


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the sums of the members that were finished."""

    def __init__(self, sums: Sums, members: int) -> None:
        self.sums = sums
        self.members = members


@dataclass(frozen=True, eq=False)
class _Part:
    """What one task gives."""

    signals: slice
    sums: Any
    efforts: list[tuple[np.ndarray, Any]]  # for each batch: its slots' signals, and their effort


@dataclass(frozen=True, eq=False)
class _Ensemble:
    settings: EmdSettings
    backend: Backend
    threads: int | None
    advance: Callable[[float], None]

    def add_up(
        self, signals: Any, streams: np.ndarray, firsts: np.ndarray, members: int, plan: Plan
    ) -> Sums:
        """Each row's members from its first on. The sums lie where `signals` do."""
        seed = self.settings.seed or 0
        noise = self.settings.noise
        copies = self.settings.copies
        xp = self.backend.xp
        per_signal = members * copies
        shape = (2, sum(plan.lengths))
        runner = Runner(self.backend, plan, len(signals) * per_signal, self.threads)
        whole = (len(signals), *shape)
        total: Any = None
        efforts = None if plan.sifting.stop == "fixed" else np.zeros((len(signals), plan.modes, 2))

        def task(batch: Batch, span: range) -> _Part:
            first = span[0] // per_signal
            last = span[-1] // per_signal
            part = xp.zeros((last + 1 - first, *shape), signals.dtype)
            source = xp.asarray(signals[first : last + 1])
            took = []
            for piece in spans(span, batch.capacity):
                touched, rows, copy = slot_layout(piece, per_signal)
                own = slice(touched.start - first, touched.stop - first)
                keys = firsts[touched][rows] + copy // copies, streams[touched][rows], rows
                gains = noise * (1.0 - 2 * (copy % copies))
                slots = Members(seed, np.array(keys, np.int64), gains, copies)
                effort = batch.add_members(
                    plan.sifting, plan.lengths, slots, source[own], part[own]
                )
                took.append((touched.start + rows, effort))
                self.advance(len(piece))
            return _Part(slice(first, last + 1), beside(signals, part), took)

        def collect(part: _Part) -> None:
            nonlocal total
            if total is None and len(part.sums) == len(signals):  # fresh memory is slow to touch
                total = part.sums
            else:
                total = module_of(signals).zeros(whole, signals.dtype) if total is None else total
                total[part.signals] += part.sums
            if efforts is not None:
                for rows, effort in part.efforts:
                    np.add.at(efforts, rows, effort / copies)

        runner.map(task, collect)
        return Sums.of_block(total, plan.lengths, efforts)

    def check(self, signals: Any, streams: np.ndarray, checks: range, plan: Plan) -> Any:
        """`Sums.gaps` of these checks, whose members are sifted both ways."""
        count, n = signals.shape
        xp = module_of(signals)
        exact = make_plan(replace(self.settings, exact=True), n)
        gaps = xp.zeros((count, 2, plan.modes, n))
        for piece in spans(range(count * len(checks)), max(1, CHECK_SAMPLES // (plan.modes * n))):
            touched, rows, number = slot_layout(piece, len(checks))
            rows = rows + touched.start
            firsts = LAST_MEMBER - CHECK_MEMBERS * (checks[0] + number + 1)
            full = self.add_up(signals[rows], streams[rows], firsts, CHECK_MEMBERS, exact)
            coarse = self.add_up(signals[rows], streams[rows], firsts, CHECK_MEMBERS, plan)
            gap = (refine_all(full.modes, n, xp) - refine_all(coarse.modes, n, xp)) / CHECK_MEMBERS
            for signal in range(touched.start, touched.stop):
                own = gap[slice(*rows.searchsorted([signal, signal + 1]).tolist())]
                gaps[signal, 0] += own.sum(axis=0)
                gaps[signal, 1] += (own * own).sum(axis=0)
        return gaps


def sum_ensemble(
    signals: Any,
    streams: np.ndarray,
    settings: EmdSettings,
    plan: Plan,
    backend: Backend,
    threads: int | None,
) -> Sums:
    """Sum the modes of all members of each row of `signals`, with noise from its stream."""
    count = len(signals)
    slots = len(signals) * settings.copies
    members = range(settings.first_member, settings.first_member + settings.members)
    least = ROUND_WORK // (slots * plan.sifting.sifts * sum(plan.lengths))
    if backend.on_device:  # a round fills a batch
        least = max(least, backend.capacity(plan.lengths[0], plan.dtype, 2**30) // slots)
    coarse = plan.lengths[-2] < plan.lengths[0]
    checked = 2 * checked_members(settings, plan)
    # One assignment sets the sums and their count, so that Ctrl-C cannot come between the two.
    finished: Interrupted | None = None
    with progress(slots * (len(members) + checked), settings.method) as advance:
        ensemble = _Ensemble(settings, backend, threads, advance)
        try:
            for part in rounds(members, least):
                sums = ensemble.add_up(signals, streams, np.full(count, part[0]), len(part), plan)
                if coarse and (checks := checks_of(part)):
                    gaps = ensemble.check(signals, streams, checks, plan)
                    sums = replace(sums, checks=len(checks), gaps=gaps)
                if finished is not None:
                    sums = finished.sums + sums
                finished = Interrupted(sums, part.stop - members.start)
        except KeyboardInterrupt:
            if finished is not None:
                raise finished from None
            raise
    assert finished is not None
    return finished.sums


def checked_members(settings: EmdSettings, plan: Plan) -> int:
    """How many further members are sifted both on the coarse grids and exactly."""
    members = range(settings.first_member, settings.first_member + settings.members)
    return CHECK_MEMBERS * len(checks_of(members)) if plan.lengths[-2] < plan.lengths[0] else 0


def checks_of(members: range) -> range:
    """The checks that fall to these members. The first that needs any brings all earlier ones."""
    if members.stop <= CORRECTED_FROM:
        return range(0)
    start = 0 if members.start <= CORRECTED_FROM else members.start
    return range(math.ceil(start / CHECK_EVERY), math.ceil(members.stop / CHECK_EVERY))


def rounds(members: range, least: int) -> Iterator[range]:
    """`members`, in growing rounds of about so many at first."""
    done = 0
    while done < len(members):
        size = max(least, ROUND_MEMBERS, int(GROWTH * done)) // ROUND_MEMBERS * ROUND_MEMBERS
        size = size if len(members) - done > 1.5 * size else len(members)
        yield members[done : done + size]
        done += size
