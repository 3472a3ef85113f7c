"""The steps from settings to a result, which every method shares."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpuemd.engine.backends import Work, run_on
from gpuemd.engine.backends.base import Backend
from gpuemd.engine.backends.cpu import SHARED, SHORT, SHORT_WORK, sift_short
from gpuemd.engine.batching.by_member import Interrupted, checked_members, sum_ensemble
from gpuemd.engine.batching.by_stage import decompose_in_stages
from gpuemd.engine.batching.plain import sift_each
from gpuemd.engine.batching.plan import Plan, make_plan
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.batching.together import AXES, PlaneBackend
from gpuemd.engine.containers import Reading
from gpuemd.engine.devices import at, home_of
from gpuemd.engine.machine import most_threads
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.native import BackendUnavailable
from gpuemd.engine.result import Decomposition, result_of
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals

T = TypeVar("T")
# These size a job whose rules and caps allow many more.
USUAL_SIFTS = 20
USUAL_MODES = 10


def decompose(
    x: Any,
    settings: EmdSettings,
    backend: str = "auto",
    threads: int | None = None,
    reading: Reading | None = None,
) -> Decomposition:
    """Decompose `x` by plain EMD or by any of the four ensembles."""
    method = partial(decompose_prepared, name=backend, threads=threads)
    return apply(method, x, settings, reading or Reading())


def work_of(
    count: int,
    copies: int,
    plan: Plan,
    threads: int | None,
    checked: int = 0,
    on_device: bool = False,
) -> Work:
    """For so many `copies` of `count` signals, and so many more that are `checked`."""
    slots = count * copies
    n = plan.lengths[0]
    modes = min(plan.modes, USUAL_MODES)
    threads = most_threads(threads)
    return Work(
        (slots + count * checked) * sum(plan.lengths[:modes]) / modes,
        min(plan.sifting.sifts, USUAL_SIFTS) * modes,
        plan.dtype,
        threads if n >= SHARED else min(threads, slots),
        on_device,
        count * checked * n,
    )


def with_backend(
    job: Callable[[Backend, Signals], T],
    signals: Signals,
    copies: int,
    plan: Plan,
    name: str,
    threads: int | None,
    checked: int = 0,
) -> T:
    """Run `job` on the backend that suits so many copies of each signal, with signals that it can
    reach. Signals on a GPU make that the current one."""
    on_device = home_of(signals.rows) is not None
    work = work_of(len(signals.rows), copies, plan, threads, checked, on_device)

    def run(backend: Backend) -> T:
        leaves = work.on_device and not backend.on_device
        return job(backend, signals.on_host() if leaves else signals)

    with at(signals.home):
        return run_on(name, work, run)


def decompose_prepared(
    signals: Signals, settings: EmdSettings, name: str, threads: int | None
) -> Decomposition:
    """Decompose signals that are checked and normalised already."""
    plane = signals.rows.dtype.kind == "c"
    settings = replace(settings, exact=True) if plane and settings.noise else settings
    plan = make_plan(settings, signals.shape[-1])
    if (
        name in ("auto", "cpu")
        and not plane
        and (d := _short_emd(signals, settings, plan, threads))
    ):
        return d

    def job(backend: Backend, signals: Signals) -> Decomposition:
        backend = PlaneBackend(backend, plan, threads) if plane else backend
        if settings.method == "emd":
            fixed = settings.modes is not None
            found = sift_each(signals.rows, signals.scale, plan, fixed, backend, threads)
            residue = found.residue
            residue *= signals.scale
            residue += signals.offset
            arrays = found.imfs, residue, None
            return result_of(
                arrays, found.efforts, signals, settings, backend.name, _peak=found.peak
            )
        streams = np.arange(len(signals.rows)) if signals.streams is None else signals.streams
        if settings.shared_noise:
            streams = np.zeros_like(streams)
        how = signals.rows, streams, settings, plan, backend, threads
        if settings.method in ("ceemdan", "iceemdan"):
            imfs, rest, efforts = decompose_in_stages(*how)
            return result_of(
                in_units(signals, imfs, rest), efforts, signals, settings, backend.name
            )
        try:
            return from_sums(signals, settings, backend.name, sum_ensemble(*how))
        except Interrupted as stop:
            finished = replace(settings, members=stop.members)
            raise interrupt(from_sums(signals, finished, backend.name, stop.sums)) from None

    copies = settings.members * settings.copies * (2 * AXES if plane else 1)
    checked = checked_members(settings, plan) * settings.copies if settings.has_errors else 0
    return with_backend(job, signals, copies, plan, name, threads, checked)


def _short_emd(
    signals: Signals, settings: EmdSettings, plan: Plan, threads: int | None
) -> Decomposition | None:
    """Batches and threads would take several times as long as the sifts of one short signal."""
    count, n = signals.rows.shape
    sifting = plan.sifting
    if not (settings.method == "emd" and sifting.stop == "fixed" and signals.home is None):
        return None
    if count > 1 or n > SHORT or n * sifting.sifts * plan.modes > SHORT_WORK:
        return None
    most_threads(threads)
    room = settings.modes or n.bit_length() + 2
    units = (signals.offset.item(), signals.scale.item())
    try:
        rows, found, peak = sift_short(signals.rows, *units, sifting, room)
    except BackendUnavailable:
        return None
    if found == room and not settings.modes:  # there may be more
        return None
    arrays = rows[None, : settings.modes or found], rows[-1:], None
    return result_of(arrays, None, signals, settings, "cpu", _peak=peak)


def interrupt(partial: Decomposition) -> KeyboardInterrupt:
    """Ctrl-C still stops the program, but it carries what was finished."""
    error: Any = KeyboardInterrupt(
        f"{partial.members:,} members are finished. Their result is this error's `partial`: in a "
        "notebook, sys.last_value.partial. gpuemd.extend goes on from it."
    )
    error.partial = partial
    return error


@contextmanager
def without_partial() -> Iterator[None]:
    """For work on a part of the user's job, whose finished members are no result of the whole."""
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt from None


def from_sums(
    signals: Signals,
    settings: EmdSettings,
    backend: str,
    sums: Sums,
    members: tuple[range, ...] = (),
) -> Decomposition:
    """The result that these sums amount to. `members` is needed where they are not one run."""
    n = signals.shape[-1]
    count = settings.members
    imfs, residue = sums.means(count, n, signals.scale)
    if settings.method == "ceemd":
        # The pairs' noise cancels but for float32 rounding, which belongs with the fastest mode.
        imfs[:, 0] += signals.scale * signals.rows - residue - imfs.sum(axis=1)
    arrays = imfs, signals.offset + residue, sums.stderr(count, n, signals.scale)
    efforts = None if sums.efforts is None else sums.efforts / count
    members = members or (range(settings.first_member, settings.first_member + count),)
    return result_of(arrays, efforts, signals, settings, backend, _sums=sums, _members=members)


def in_units(signals: Signals, imfs: Any, residue: Any) -> tuple[Any, Any, None]:
    imfs *= signals.scale[:, None]
    return imfs, signals.offset + signals.scale * residue, None
