"""Ensembles that grow: more members, merged slices, and a size to reach an error."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from gpuemd.engine.batching import by_member
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.containers import Reading
from gpuemd.engine.devices import at, on_host
from gpuemd.engine.methods.decompose import decompose_prepared, from_sums, interrupt
from gpuemd.engine.methods.inputs import apply, checked, joined, settings_of
from gpuemd.engine.pieces import Pieces
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, of_series
from gpuemd.engine.saved import INPUT
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals
from gpuemd.validate import number, positive

MAX_TOLERANCE_MEMBERS = 10**7

COARSE_MEMBERS = 4000  # with more, the largest error falls under the coarse grids' own difference
PILOT_MEMBERS = 16  # fewer say too little about their own error


@dataclass(frozen=True, eq=False)
class _Tally:
    """The members that are finished."""

    sums: list[Sums]  # for each piece, or for the whole
    backend: str
    members: tuple[range, ...]


def converge(
    d: Decomposition, tolerance: float, backend: str, threads: int | None
) -> Decomposition:
    """Add members until no standard error exceeds `tolerance` standard deviations."""
    while True:
        parts = zip(_signals_of(d), _sums_of(d), strict=True)
        worst = max((_largest_error(*part, d.members) for part in parts), default=0)
        needed = d.members * (worst / tolerance) ** 2
        if MAX_TOLERANCE_MEMBERS >= needed > COARSE_MEMBERS and not _is_exact(d):
            d = _run_again(d, replace(d.settings, exact=True), backend, threads)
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


def _largest_error(signals: Signals, sums: Sums, members: int) -> float:
    with at(signals.home):
        largest = on_host(sums.stderr(members, signals.shape[-1]).max(axis=(1, 2)))
    return float(largest[on_host(signals.scale)[:, 0] > 0].max(initial=0))


def _is_exact(d: Decomposition) -> bool:
    return all(make_plan(d.settings, signals.shape[-1]).exact for signals in _signals_of(d))


def _signals_of(d: Decomposition) -> list[Signals]:
    """What was sifted: the signals, or each of their pieces."""
    return [d._signals] if d._pieces is None else [piece.signals for piece in d._pieces.each]


def _sums_of(d: Decomposition) -> list[Sums]:
    """For each of `_signals_of`."""
    return list(d._sums_by_piece) if d._sums is None else [d._sums]


def _run_again(
    d: Decomposition, settings: EmdSettings, backend: str, threads: int | None
) -> Decomposition:
    if d._pieces is None:
        return decompose_prepared(d._signals, settings, backend, threads)
    return _in_rounds(d._pieces, d._signals, settings, backend, threads)


def _in_rounds(
    pieces: Pieces, whole: Signals, settings: EmdSettings, backend: str, threads: int | None
) -> Decomposition:
    """All pieces take a round of members before any takes the next, so Ctrl-C leaves them level."""
    own = settings_of(pieces, settings)
    members = range(own.first_member, own.first_member + own.members)
    plan = make_plan(own, pieces.bridged.shape[1])
    work = len(pieces.bridged) * own.copies * plan.sifting.sifts * sum(plan.lengths)
    method = partial(decompose_prepared, name=backend, threads=threads)
    done: _Tally | None = None
    try:
        with progress(len(members), own.method) as advance:
            for part in by_member.rounds(members, by_member.ROUND_WORK // work):
                some = replace(own, members=len(part), first_member=part.start)
                sums = []
                ran_on = "none"
                for k, piece in enumerate(pieces.each):
                    d = checked(method, piece.signals, some)
                    sums += _sums_of(d) if done is None else [done.sums[k] + _sums_of(d)[0]]
                    ran_on = d.backend
                done = _Tally(sums, ran_on, (range(members.start, part.stop),))
                advance(len(part))
    except KeyboardInterrupt:
        if done is None:
            raise KeyboardInterrupt from None  # and not one piece's own, with its partial
        raise interrupt(_result_of(done, pieces, whole, settings)) from None
    assert done is not None
    return _result_of(done, pieces, whole, settings)


def _result_of(
    tally: _Tally, pieces: Pieces | None, whole: Signals, settings: EmdSettings
) -> Decomposition:
    members = sum(map(len, tally.members))
    settings = replace(settings, members=members, first_member=tally.members[0].start)
    if pieces is None:
        return from_sums(whole, settings, tally.backend, tally.sums[0], tally.members)
    parts = [
        from_sums(piece.signals, settings, tally.backend, sums)
        for piece, sums in zip(pieces.each, tally.sums, strict=True)
    ]
    d = joined(pieces, parts, whole, settings)
    return replace(d, _pieces=pieces, _sums_by_piece=tuple(tally.sums), _members=tally.members)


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
        return merge(d, _run_again(d, more, backend, threads))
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
    first = results[0]
    for d in results[1:]:
        if not _are_of_one_signal(first, d):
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
    backend = "+".join(sorted({name for d in results for name in d.backend.split("+")}))
    by_piece = zip(*map(_sums_of, results), strict=True)
    sums = [reduce(Sums.__add__, (own.moved(on_host) for own in piece)) for piece in by_piece]
    tally = _Tally(sums, backend, tuple(ranges))
    return _result_of(tally, first._pieces, first._signals.on_host(), first.settings)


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


def _are_of_one_signal(a: Decomposition, b: Decomposition) -> bool:
    ours = [signals.on_host() for signals in _signals_of(a)]
    theirs = [signals.on_host() for signals in _signals_of(b)]
    is_alike = a._signals.shape == b._signals.shape and len(ours) == len(theirs)
    return is_alike and all(map(_same, ours, theirs))


def _same(a: Signals, b: Signals) -> bool:
    """But for the rounding that saving brings, which grows with the offset."""
    if a.shape != b.shape:
        return False
    difference = (a.offset - b.offset) + (a.scale * a.rows - b.scale * b.rows)
    return bool((np.abs(difference) <= 1e-12 * a.scale + 1e-14 * np.abs(a.offset)).all())


def _growing(d: Any) -> Decomposition:
    result = of_series(d)
    if result._members:
        return result
    is_whole = result._signals.clock.places is None and result._signals.picked is None
    is_saved_ensemble = result.settings.method in ("eemd", "ceemd") and result is not d
    if is_saved_ensemble and is_whole and INPUT not in d and d["residue"].notnull().all():
        raise ValueError(
            "This Dataset lacks the signal that it was made from, so it cannot grow. Add that with "
            f"dataset.assign({INPUT}=(dataset.residue.dims, x))."
        )
    raise ValueError(
        "Only results of eemd and ceemd can be extended or merged: only their members are "
        "independent. For the other methods, and for results that are lazy, cut from a larger one, "
        "or reopened with gaps or uneven times, run again with more members."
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
    if tolerance is not None:
        tolerance = number("tolerance", tolerance, 1e-9)
        settings = replace(settings, members=max(settings.members, PILOT_MEMBERS))
    method = partial(decompose_prepared, name=backend, threads=threads)
    in_rounds = partial(_in_rounds, settings=settings, backend=backend, threads=threads)
    d = apply(method, x, settings, reading, in_rounds)
    if tolerance is None:
        return d
    if not d._members:
        raise ValueError("tolerance needs a signal in memory. Load it, or give members instead.")
    return converge(d, tolerance, backend, threads)
