"""Any method on any input: arrays and tables, with or without gaps, at once or lazily."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.devices import at, library_of, module_of, on_host
from gpuemd.engine.labels import bare
from gpuemd.engine.pieces import Modes, Pieces, cut, join
from gpuemd.engine.result import Decomposition, efforts_of, result_of
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import (
    Signals,
    check_shape,
    numbers,
    prepare,
    without_samples,
)

Method = Callable[[Signals, EmdSettings], Decomposition]
Arrays = tuple[Any, Any, Any]  # the modes, the residue and the errors
BLOCK_BYTES = 2**24  # of a lazy result's chunk, so that a few at once take little memory
OVERSHOOT = 3  # times a signal's range; the modes of ordinary signals stay under one


def apply(
    method: Method,
    x: Any,
    settings: EmdSettings,
    reading: Reading,
    in_pieces: Callable[[Pieces, Signals], Decomposition] | None = None,
) -> Decomposition:
    """Run `method`, and give the result in the kind of container that `x` is.

    A signal with gaps or uneven times goes to `in_pieces`, if that is given.
    """
    array, about = time_last(x, reading)
    if library_of(array) == "dask" and settings.method != "memd":
        return _lazily(method, array, about, settings, reading)
    array = numbers(array)
    clock = about.get("clock", Signals.clock)
    gaps = reading.nan_policy == "omit"
    if gaps:
        with at(about.get("home")):
            gaps = not module_of(array).isfinite(array).all()
    if not gaps and clock.places is None:
        return checked(method, prepare(array, settings.modes, **about), settings)
    check_shape(array.shape)
    if not gaps:
        prepare(array)  # which refuses missing samples
    rows = on_host(array).reshape(-1, array.shape[-1])
    pieces = cut(rows, np.arange(len(rows)), settings, clock)
    whole = without_samples(array.shape, **about)
    if in_pieces is not None:
        return in_pieces(pieces, whole)
    return joined(pieces, _of_each(method, pieces, settings), whole, settings)


def _of_each(method: Method, pieces: Pieces, settings: EmdSettings) -> list[Decomposition]:
    return [checked(method, piece.signals, settings_of(pieces, settings)) for piece in pieces.each]


def settings_of(pieces: Pieces, settings: EmdSettings) -> EmdSettings:
    """For each piece. All stretches of an ensemble get as many modes as the whole would."""
    is_ensemble = settings.method in ("eemd", "ceemd")
    return with_known_modes(settings, pieces.bridged.shape[1]) if is_ensemble else settings


def _join(pieces: Pieces, parts: list[Decomposition], settings: EmdSettings) -> Modes:
    arrays = [Modes(d.imfs, d.residue, d.stderr, efforts_of(d)) for d in parts]
    return join(pieces, arrays, settings_of(pieces, settings))


def joined(
    pieces: Pieces, parts: list[Decomposition], whole: Signals, settings: EmdSettings
) -> Decomposition:
    """The result for the `whole` signals, from that of each piece."""
    modes = _join(pieces, parts, settings)
    backend = parts[-1].backend if parts else "none"
    arrays = modes.imfs, modes.residue, modes.stderr
    return result_of(arrays, modes.efforts, whole, settings, backend)


def assemble(
    arrays: Arrays,
    shape: tuple[int, ...],
    about: dict[str, Any],
    settings: EmdSettings,
    backend: str,
    efforts: np.ndarray | None = None,
) -> Decomposition:
    """A result from its modes, residue and errors, where no one set of signals gave them."""
    return result_of(arrays, efforts, without_samples(shape, **about), settings, backend)


def checked(method: Method, signals: Signals, settings: EmdSettings) -> Decomposition:
    """A spline swings wide where a long stretch has no extremum. Added noise prevents that."""
    d = method(signals, settings)
    if settings.noise or not d.imfs.shape[-2]:
        return d
    usual = 2 * OVERSHOOT  # deviations, as a range is at least two
    if d._peak < math.inf and d._peak <= usual * signals.scale.item():
        return d
    with at(signals.home):
        imfs = bare(d.imfs).real.reshape(len(signals.rows), -1)
        scale = on_host(signals.scale[:, 0])
        reach = np.maximum(on_host(imfs.max(axis=1)), -on_host(imfs.min(axis=1)))
        if (reach <= usual * scale).all():
            return d
        rows = signals.rows.view(float)
        span = on_host(rows.max(axis=1) - rows.min(axis=1)) * scale
    if (wild := (reach > OVERSHOOT * span) & (span > 0)).any():
        warnings.warn(
            f"A mode reaches {(reach[wild] / span[wild]).max():,.0f} times the signal's range: the "
            "envelopes overshoot where it has few extrema, as in a flat stretch. Pass "
            "envelope='pchip', use eemd, or cut that stretch out.",
            RuntimeWarning,
            stacklevel=5,
        )
    return d


def with_known_modes(settings: EmdSettings, n: int) -> EmdSettings:
    """The settings with a number of modes that does not depend on the samples."""
    return replace(settings, modes=settings.modes or max(1, int(math.log2(n)) - 1))


def _lazily(
    method: Method, array: Any, about: dict[str, Any], settings: EmdSettings, reading: Reading
) -> Decomposition:
    """A Dask graph with whole signals in each chunk. A signal's noise follows its place."""
    check_shape(array.shape)
    *leading, n = array.shape
    settings = with_known_modes(settings, n)
    modes = settings.modes or 0
    clock = about.get("clock", Signals.clock)
    depth = modes * (1 + settings.has_errors) + 1
    # Chunks only get smaller, from the first axis on, so that each is read in few pieces.
    sizes = list(array.chunksize[:-1])
    room = max(1, BLOCK_BYTES // (8 * depth * n))
    for k, size in enumerate(sizes):
        sizes[k] = min(size, max(1, room // math.prod(sizes[k + 1 :])))
    array = array.rechunk((*sizes, n))

    def block(values: Any, block_info: Any) -> np.ndarray:
        place = np.ix_(*(np.arange(*span) for span in block_info[0]["array-location"][:-1]))
        streams = np.ravel_multi_index(place, leading).ravel() if leading else np.zeros(1, int)
        rows = numbers(on_host(values)).reshape(-1, n)
        if reading.nan_policy == "omit" or clock.places is not None:
            if reading.nan_policy != "omit":
                prepare(rows)
            pieces = cut(rows, streams, settings, clock)
            found: Any = _join(pieces, _of_each(method, pieces, settings), settings)
        else:
            found = checked(method, prepare(rows, modes, streams=streams), settings)
        parts = [found.imfs, found.residue[:, None]]
        parts += [] if found.stderr is None else [found.stderr]
        return np.concatenate(parts, axis=1).reshape(*values.shape[:-1], depth, n)

    chunks = (*array.chunks[:-1], (depth,), (n,))
    meta = np.empty((0,) * (array.ndim + 1), np.result_type(array.dtype, float))
    rows = array.map_blocks(block, new_axis=len(leading), chunks=chunks, meta=meta)
    errors = rows[..., modes + 1 :, :].real if settings.has_errors else None
    arrays = rows[..., :modes, :], rows[..., modes, :], errors
    return assemble(arrays, array.shape, about, settings, "dask")
