"""The steps from settings to a result, which every method shares."""

from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends import get_backend
from gpuemd.engine.backends.base import Backend
from gpuemd.engine.batching.by_member import sum_ensemble
from gpuemd.engine.batching.by_stage import decompose_in_stages
from gpuemd.engine.batching.plain import sift_each
from gpuemd.engine.batching.plan import Plan, make_plan
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.result import Decomposition, like_input
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals
from gpuemd.engine.validate import whole

USUAL_SIFTS, USUAL_MODES = 20, 10  # for sizing a job whose rules and caps allow many more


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


def choose_backend(
    name: str, threads: int | None, samples: int, plan: Plan
) -> tuple[Backend, int | None]:
    """The backend for sifting so many samples by `plan`, and the checked number of threads."""
    threads = None if threads is None else whole("threads", threads, 1, 100_000)
    sifts = min(plan.sifting.sifts, USUAL_SIFTS) * min(plan.modes, USUAL_MODES)
    return get_backend(name, samples, sifts), threads


def decompose_prepared(
    signals: Signals, settings: EmdSettings, name: str, threads: int | None
) -> Decomposition:
    """Decompose signals that are checked and normalised already."""
    plan, samples = make_plan(settings, signals.shape[-1]), signals.rows.size
    backend, threads = choose_backend(
        name, threads, samples * settings.members * settings.copies, plan
    )
    streams = np.arange(len(signals.rows)) if signals.streams is None else signals.streams
    streams = streams * (not settings.shared_noise)
    if settings.method == "emd":
        fixed = settings.modes is not None
        imfs, residue = sift_each(signals.rows, signals.scale, plan, fixed, backend, threads)
        residue = signals.offset + signals.scale * residue
        arrays = like_input(imfs, signals), like_input(residue, signals), None
        return Decomposition(*arrays, settings, backend.name, signals)
    if settings.method in ("ceemdan", "iceemdan"):
        imfs, residue = decompose_in_stages(signals.rows, streams, settings, plan, backend, threads)
        return Decomposition(*in_units(signals, imfs, residue), settings, backend.name, signals)
    sums = sum_ensemble(signals.rows, streams, settings, plan, backend, threads)
    members = range(settings.first_member, settings.first_member + settings.members)
    return from_sums(signals, settings, backend.name, sums, (members,))


def from_sums(
    signals: Signals, settings: EmdSettings, backend: str, sums: Sums, members: tuple[range, ...]
) -> Decomposition:
    """The result that these sums over these members amount to."""
    n = signals.shape[-1]
    imfs, residue = sums.means(settings.members, n)
    if settings.method == "ceemd":
        # The pairs' noise cancels but for float32 rounding, which belongs with the fastest mode.
        imfs[:, 0] += signals.rows - residue - imfs.sum(axis=1)
    arrays = in_units(signals, imfs, residue, sums.stderr(settings.members, n))
    return Decomposition(*arrays, settings, backend, signals, sums, members)


def in_units(
    signals: Signals, imfs: np.ndarray, residue: np.ndarray, stderr: np.ndarray | None = None
) -> tuple[Any, Any, Any]:
    imfs *= signals.scale[:, None]
    if stderr is not None:
        stderr *= signals.scale[:, None]
    return (
        like_input(imfs, signals),
        like_input(signals.offset + signals.scale * residue, signals),
        None if stderr is None else like_input(stderr, signals),
    )
