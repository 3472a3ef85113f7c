"""Any method on any input: arrays and tables, with or without gaps, at once or lazily."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.machine import require_memory
from gpuemd.engine.result import Decomposition, like_input
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import MIN_SAMPLES, Signals, check_shape, library_of, prepare, real_array

Method = Callable[[Signals, EmdSettings], Decomposition]
LONGEST_BRIDGE = 5  # missing samples; a line across more would bend the fast modes around it
BLOCK_BYTES = 2**24  # of a lazy result's chunk, so that a few at once take little memory


def apply(method: Method, x: Any, settings: EmdSettings, reading: Reading) -> Decomposition:
    """Run `method`, and give the result in the kind of container that `x` is."""
    array, about = time_last(x, reading)
    if library_of(array) == "dask":
        return _lazily(method, array, about, settings, reading)
    if reading.nan_policy == "omit" and not np.isfinite(array := real_array(array)).all():
        check_shape(array.shape)
        rows = array.reshape(-1, array.shape[-1])
        *arrays, backend = _around_gaps(method, rows, np.arange(len(rows)), settings)
        return assemble(arrays, array.shape, about, settings, backend)
    return method(replace(prepare(array, settings.modes), **about), settings)


def assemble(
    arrays: Any, shape: tuple[int, ...], about: dict[str, Any], settings: EmdSettings, backend: str
) -> Decomposition:
    """A result from its modes, residue and errors, where no one set of signals gave them."""
    signals = Signals(np.empty((0, 0)), np.empty(0), np.empty(0), shape, **about)
    imfs, residue, stderr = (
        None if values is None else like_input(values, signals, by_mode=k != 1)
        for k, values in enumerate(arrays)
    )
    return Decomposition(imfs, residue, stderr, settings, backend, signals)


def with_known_modes(settings: EmdSettings, n: int) -> EmdSettings:
    """The settings with a number of modes that does not depend on the samples."""
    return replace(settings, modes=settings.modes or max(1, int(math.log2(n)) - 1))


def _has_errors(settings: EmdSettings) -> bool:
    return settings.method in ("eemd", "ceemd") and settings.members > 1


def _around_gaps(
    method: Method, rows: np.ndarray, streams: np.ndarray, settings: EmdSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, str]:
    """Decompose each stretch between long gaps by itself. Stretches of one length are a batch."""
    (count, n), missing = rows.shape, ~np.isfinite(rows)
    if settings.method in ("eemd", "ceemd"):
        settings = with_known_modes(settings, n)
    require_memory(8 * rows.size * (2 * (settings.modes or math.log2(n)) + 3), "This decomposition")
    residue, stretches = rows.astype(float), defaultdict(list)
    for row in np.flatnonzero(~missing.all(axis=1)):
        known = np.flatnonzero(~missing[row])
        residue[row] = np.interp(np.arange(n), known, rows[row, known])
        for part in np.split(known, np.flatnonzero(np.diff(known) > LONGEST_BRIDGE + 1) + 1):
            if (length := part[-1] + 1 - part[0]) >= MIN_SAMPLES:
                stretches[length].append((row, part[0]))
    imfs, backend = np.zeros((count, settings.modes or 0, n)), "none"
    stderr = np.zeros(imfs.shape) if _has_errors(settings) else None
    for length, places in stretches.items():
        own, starts = np.array(places).T
        at = own[:, None], starts[:, None] + np.arange(length)
        d = method(replace(prepare(residue[at], settings.modes), streams=streams[own]), settings)
        if (more := d.imfs.shape[1] - imfs.shape[1]) > 0:
            imfs = np.pad(imfs, ((0, 0), (0, more), (0, 0)))
        imfs[at[0], : d.imfs.shape[1], at[1]] = d.imfs.swapaxes(1, 2)
        residue[at], backend = d.residue, d.backend
        if stderr is not None:
            stderr[at[0], :, at[1]] = d.stderr.swapaxes(1, 2)
    for values in (imfs, residue[:, None], stderr):
        if values is not None:
            np.copyto(values, np.nan, where=missing[:, None])
    return imfs, residue, stderr, backend


def _lazily(
    method: Method, array: Any, about: dict[str, Any], settings: EmdSettings, reading: Reading
) -> Decomposition:
    """A Dask graph with whole signals in each chunk. A signal's noise follows its place."""
    check_shape(array.shape)
    *leading, n = array.shape
    settings = with_known_modes(settings, n)
    modes = settings.modes or 0
    depth = modes * (1 + _has_errors(settings)) + 1
    # Chunks only get smaller, from the first axis on, so that each is read in few pieces.
    sizes, room = list(array.chunksize[:-1]), max(1, BLOCK_BYTES // (8 * depth * n))
    for k, size in enumerate(sizes):
        sizes[k] = min(size, max(1, room // math.prod(sizes[k + 1 :])))
    array = array.rechunk((*sizes, n))

    def block(values: Any, block_info: Any) -> np.ndarray:
        place = np.ix_(*(np.arange(*span) for span in block_info[0]["array-location"][:-1]))
        streams = np.ravel_multi_index(place, leading).ravel() if leading else np.zeros(1, int)
        rows = real_array(values).reshape(-1, n)
        if reading.nan_policy == "omit":
            imfs, residue, stderr, _ = _around_gaps(method, rows, streams, settings)
        else:
            d = method(replace(prepare(rows, modes), streams=streams), settings)
            imfs, residue, stderr = d.imfs, d.residue, d.stderr
        parts = [imfs, residue[:, None], *([] if stderr is None else [stderr])]
        return np.concatenate(parts, axis=1).reshape(*values.shape[:-1], depth, n)

    chunks, meta = (*array.chunks[:-1], (depth,), (n,)), np.empty((0,) * (array.ndim + 1))
    rows = array.map_blocks(block, new_axis=len(leading), chunks=chunks, meta=meta)
    errors = rows[..., modes + 1 :, :] if _has_errors(settings) else None
    arrays = rows[..., :modes, :], rows[..., modes, :], errors
    return assemble(arrays, array.shape, about, settings, "dask")
