"""Any method on any input: arrays and tables, with or without gaps, at once or lazily."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpuemd.engine.clock import Clock
from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.devices import at, library_of, module_of, on_host
from gpuemd.engine.gaps import LONGEST_BRIDGE, stretches
from gpuemd.engine.labels import bare
from gpuemd.engine.machine import require_memory
from gpuemd.engine.result import Decomposition, efforts_of, result_of
from gpuemd.engine.settings import MAX_MODES, EmdSettings
from gpuemd.engine.signals import MIN_SAMPLES, Signals, check_shape, numbers, prepare

Method = Callable[[Signals, EmdSettings], Decomposition]
Arrays = tuple[Any, Any, Any]  # the modes, the residue and the errors
BLOCK_BYTES = 2**24  # of a lazy result's chunk, so that a few at once take little memory
OVERSHOOT = 3  # times a signal's range; the modes of ordinary signals stay under one


def apply(method: Method, x: Any, settings: EmdSettings, reading: Reading) -> Decomposition:
    """Run `method`, and give the result in the kind of container that `x` is."""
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
        return _checked(method, prepare(array, settings.modes, **about), settings)
    check_shape(array.shape)
    if not gaps:
        prepare(array)  # which refuses missing samples
    rows = on_host(array).reshape(-1, array.shape[-1])
    arrays, efforts, backend = _on_grid(method, rows, np.arange(len(rows)), settings, clock)
    return assemble(arrays, array.shape, about, settings, backend, efforts)


def assemble(
    arrays: Arrays,
    shape: tuple[int, ...],
    about: dict[str, Any],
    settings: EmdSettings,
    backend: str,
    efforts: np.ndarray | None = None,
) -> Decomposition:
    """A result from its modes, residue and errors, where no one set of signals gave them."""
    signals = Signals(np.empty((0, 0)), np.empty(0), np.empty(0), shape, **about)
    return result_of(arrays, efforts, signals, settings, backend)


def _checked(method: Method, signals: Signals, settings: EmdSettings) -> Decomposition:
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


def _has_errors(settings: EmdSettings) -> bool:
    return settings.method in ("eemd", "ceemd") and settings.members > 1


def _on_grid(
    method: Method, rows: np.ndarray, streams: np.ndarray, settings: EmdSettings, clock: Clock
) -> tuple[Arrays, np.ndarray | None, str]:
    """Decompose rows that may have gaps or uneven times. The result is NaN where they are."""
    rows = rows.astype(np.result_type(rows, float))
    arrays, efforts, backend = _by_stretch(method, even := clock.to_grid(rows), streams, settings)
    imfs, residue, stderr = (None if a is None else clock.from_grid(a) for a in arrays)
    assert imfs is not None and residue is not None
    if clock.places is not None:  # what the grid cannot hold is faster than any mode
        (imfs[:, 0] if imfs.shape[1] else residue)[:] += rows - clock.from_grid(even)
    for values in (imfs, residue[:, None], stderr):
        if values is not None:
            np.copyto(values, np.nan, where=~np.isfinite(rows)[:, None])
    return (imfs, residue, None if stderr is None else np.abs(stderr)), efforts, backend


def _by_stretch(
    method: Method, rows: np.ndarray, streams: np.ndarray, settings: EmdSettings
) -> tuple[Arrays, np.ndarray | None, str]:
    """Decompose each stretch between long gaps by itself. Stretches of one length are a batch."""
    count, n = rows.shape
    usable = np.zeros(rows.shape, bool)
    if settings.method in ("eemd", "ceemd"):
        settings = with_known_modes(settings, n)
    require_memory(rows.nbytes * (2 * (settings.modes or math.log2(n)) + 3), "This decomposition")
    residue = rows.copy()
    batches = defaultdict(list)
    for row, known in enumerate(map(np.flatnonzero, np.isfinite(rows))):
        for part in map(known.__getitem__, stretches(known, LONGEST_BRIDGE + 1)):
            whole = np.arange(part[0], part[-1] + 1)
            residue[row, whole] = np.interp(whole, part, rows[row, part])
            usable[row, whole] = True
    if together := settings.method == "memd":  # its batch is all channels at one time
        usable &= usable.all(axis=0)
    for row, known in enumerate(map(np.flatnonzero, usable)):
        for part in map(known.__getitem__, stretches(known, 1)):
            if len(part) >= MIN_SAMPLES:
                batches[len(part), part[0] * together].append((row, part[0]))
    imfs = np.zeros((count, settings.modes or 0, n), rows.dtype)
    backend = "none"
    stderr = np.zeros(imfs.shape) if _has_errors(settings) else None
    efforts = np.tile([0.0, 1], (count, MAX_MODES, 1))
    for (length, _), places in batches.items():
        own, starts = np.array(places).T
        at = own[:, None], starts[:, None] + np.arange(length)
        d = _checked(method, prepare(residue[at], settings.modes, streams=streams[own]), settings)
        if (more := (modes := d.imfs.shape[1]) - imfs.shape[1]) > 0:
            imfs = np.pad(imfs, ((0, 0), (0, more), (0, 0)))
        imfs[at[0], :modes, at[1]] = d.imfs.swapaxes(1, 2)
        residue[at] = d.residue
        backend = d.backend
        if stderr is not None:
            stderr[at[0], :, at[1]] = d.stderr.swapaxes(1, 2)
        if (effort := efforts_of(d)) is not None:  # a mode has the worst of its stretches
            np.maximum.at(efforts[:, :modes, 0], own, effort[..., 0])
            np.minimum.at(efforts[:, :modes, 1], own, effort[..., 1])
    for values in (imfs, residue[:, None], stderr):
        if values is not None:
            np.copyto(values, np.nan, where=~usable[:, None])
    ruled = settings.stop != "fixed"
    return (imfs, residue, stderr), efforts[:, : imfs.shape[1]] if ruled else None, backend


def _lazily(
    method: Method, array: Any, about: dict[str, Any], settings: EmdSettings, reading: Reading
) -> Decomposition:
    """A Dask graph with whole signals in each chunk. A signal's noise follows its place."""
    check_shape(array.shape)
    *leading, n = array.shape
    settings = with_known_modes(settings, n)
    modes = settings.modes or 0
    clock = about.get("clock", Signals.clock)
    depth = modes * (1 + _has_errors(settings)) + 1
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
            imfs, residue, stderr = _on_grid(method, rows, streams, settings, clock)[0]
        else:
            d = _checked(method, prepare(rows, modes, streams=streams), settings)
            imfs = d.imfs
            residue = d.residue
            stderr = d.stderr
        parts = [imfs, residue[:, None], *([] if stderr is None else [stderr])]
        return np.concatenate(parts, axis=1).reshape(*values.shape[:-1], depth, n)

    chunks = (*array.chunks[:-1], (depth,), (n,))
    meta = np.empty((0,) * (array.ndim + 1), np.result_type(array.dtype, float))
    rows = array.map_blocks(block, new_axis=len(leading), chunks=chunks, meta=meta)
    errors = rows[..., modes + 1 :, :].real if _has_errors(settings) else None
    arrays = rows[..., :modes, :], rows[..., modes, :], errors
    return assemble(arrays, array.shape, about, settings, "dask")
