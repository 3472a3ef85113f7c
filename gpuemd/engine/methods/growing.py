"""Ensembles that grow: more members, merged slices, and a size to reach an error."""

import math
from dataclasses import asdict, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.containers import Reading
from gpuemd.engine.devices import at, on_host
from gpuemd.engine.methods.decompose import decompose, decompose_prepared, from_sums, interrupt
from gpuemd.engine.result import Decomposition, of_series
from gpuemd.engine.saved import INPUT
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals
from gpuemd.validate import number, positive

MAX_TOLERANCE_MEMBERS = 10**7

COARSE_MEMBERS = 4000  # with more, the largest error falls under the coarse grids' own difference
PILOT_MEMBERS = 16  # fewer say too little about their own error


def converge(
    d: Decomposition, tolerance: float, backend: str, threads: int | None
) -> Decomposition:
    """Add members until no standard error exceeds `tolerance` standard deviations."""
    while True:
        assert d._sums is not None
        with at(d._signals.home):
            largest = on_host(d._sums.stderr(d.members, d._signals.shape[-1]).max(axis=(1, 2)))
        worst = largest[on_host(d._signals.scale)[:, 0] > 0].max(initial=0)
        needed = d.members * (worst / tolerance) ** 2
        if (
            MAX_TOLERANCE_MEMBERS >= needed > COARSE_MEMBERS
            and not make_plan(d.settings, d._signals.shape[-1]).exact
        ):
            d = decompose_prepared(d._signals, replace(d.settings, exact=True), backend, threads)
            continue
        if worst <= tolerance:
            return d
        if needed > MAX_TOLERANCE_MEMBERS:
            raise ValueError(
                f"tolerance={tolerance:g} needs about {needed:.1e} members, and the limit is "
                f"{MAX_TOLERANCE_MEMBERS:,}. Raise the tolerance, or ask for members directly."
            )
        # A small ensemble overstates its worst error, so close in by steps.
        target = min(4 * d.members, max(needed, 1.05 * d.members))
        d = extend(d, math.ceil(target) - d.members, backend=backend, threads=threads)


def extend(
    d: Decomposition, members: int, *, backend: str = "auto", threads: int | None = None
) -> Decomposition:
    """Add members to an `eemd` result, or pairs to a `ceemd` one.

    Parameters
    ----------
    d : Decomposition or xarray.Dataset
        The Dataset is one from `Decomposition.to_xarray`, perhaps saved and reopened.
    members : int
        How many to add.
    backend, threads
        As for `eemd`.

    Returns
    -------
    Decomposition
        What one run with all the members gives, bar rounding.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> gpuemd.extend(gpuemd.eemd(np.sin(np.arange(500) / 5), members=40), 60).members
    100
    """
    d = _growing(d)
    more = replace(d.settings, members=members, first_member=d._members[-1].stop)
    try:
        return merge(d, decompose_prepared(d._signals, more, backend, threads))
    except KeyboardInterrupt as stop:
        raise interrupt(merge(d, stop.partial) if hasattr(stop, "partial") else d) from None


def merge(*results: Decomposition) -> Decomposition:
    """Join `eemd` or `ceemd` results of one signal that were run over different members.

    Parameters
    ----------
    *results : Decomposition
        With the same settings and seed, and `first_member` set so that no member repeats.

    Returns
    -------
    Decomposition
        What one run with all the members gives, bar rounding.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> x = np.sin(np.arange(500) / 5)
    >>> gpuemd.merge(gpuemd.eemd(x, 40), gpuemd.eemd(x, 60, first_member=40)).members
    100
    """
    if not results:
        raise ValueError("merge needs at least one result.")
    results = tuple(map(_growing, results))
    sums = [d._sums.moved(on_host) for d in results if d._sums is not None]
    first = results[0]
    signals = results[0]._signals.on_host()
    for d in results[1:]:
        if not _same(signals, d._signals.on_host()):
            raise ValueError("These results are of different signals, so they cannot be merged.")
        for name, value in asdict(first.settings).items():
            if name not in ("members", "first_member") and value != getattr(d.settings, name):
                raise ValueError(
                    f"These results differ in {name} ({value!r} and {getattr(d.settings, name)!r})."
                    " Run them with the same settings, and a different first_member."
                )
    ranges = sorted((span for d in results for span in d._members), key=lambda span: span.start)
    for a, b in pairwise(ranges):
        if b.start < a.stop:
            raise ValueError(
                f"Member {b.start:,} is in more than one result, and would count twice. "
                f"Run the second with first_member={a.stop}."
            )
    settings = replace(first.settings, members=sum(map(len, ranges)), first_member=ranges[0].start)
    backend = "+".join(sorted({name for d in results for name in d.backend.split("+")}))
    return from_sums(signals, settings, backend, reduce(Sums.__add__, sums), tuple(ranges))


def ensemble_size(amplitude_ratio: float, noise: float = 1.6, error: float = 0.1) -> int:
    """The members that leave a weak component with a given share of noise (Abdulhay et al. 2022).

    Parameters
    ----------
    amplitude_ratio : float
        The signal's r.m.s. over the weak component's.
    noise : float
        The added noise, in standard deviations of the signal.
    error : float
        The noise left in the mean, as a share of the weak component's r.m.s.

    Returns
    -------
    int
        ``(noise * amplitude_ratio / error) ** 2``, rounded up.

    Examples
    --------
    >>> import gpuemd
    >>> gpuemd.ensemble_size(6)
    9216
    """
    root = positive("noise", noise) * positive("amplitude_ratio", amplitude_ratio)
    return max(1, math.ceil(round((root / positive("error", error)) ** 2, 6)))


def _same(a: Signals, b: Signals) -> bool:
    """But for the rounding that saving brings, which grows with the offset."""
    if a.shape != b.shape:
        return False
    difference = (a.offset - b.offset) + (a.scale * a.rows - b.scale * b.rows)
    return bool((np.abs(difference) <= 1e-12 * a.scale + 1e-14 * np.abs(a.offset)).all())


def _growing(d: Any) -> Decomposition:
    if (result := of_series(d))._sums is not None:
        return result
    if result.settings.method in ("eemd", "ceemd") and result is not d and INPUT not in d:
        raise ValueError(
            "This Dataset lacks the signal that it was made from, so it cannot grow. Add that with "
            f"dataset.assign({INPUT}=(dataset.residue.dims, x))."
        )
    raise ValueError(
        "Only results of eemd and ceemd can be extended or merged: only their members are "
        "independent. For the other methods, and for results that are lazy, cut from a larger one, "
        "or of signals with gaps or uneven times, run again with more members."
    )


def run_ensemble(
    x: Any,
    settings: EmdSettings,
    tolerance: float | None,
    backend: str,
    threads: int | None,
    reading: Reading,
) -> Decomposition:
    """An ensemble of the size in `settings`, or of the size that meets `tolerance`."""
    if tolerance is None:
        return decompose(x, settings, backend, threads, reading)
    tolerance = number("tolerance", tolerance, 1e-9)
    pilot = replace(settings, members=max(settings.members, PILOT_MEMBERS))
    if (d := decompose(x, pilot, backend, threads, reading))._sums is None:
        raise ValueError(
            "tolerance needs a signal in memory, with even times and no gaps. Give members instead."
        )
    return converge(d, tolerance, backend, threads)
