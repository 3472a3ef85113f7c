"""Denoising by thresholds on the modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.batching.runner import spans
from gpuemd.engine.clock import Clock
from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.gaps import known_stretches
from gpuemd.engine.methods.decompose import decompose_prepared
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.modes.noise_level import MAD, noise_level
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, result_of
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import MIN_SAMPLES, Signals, library_of, prepare, real_array
from gpuemd.validate import number, whole

# White noise's mode k, from the second, has the first one's energy / BETA / RHO ** k (Flandrin et
# al. 2005).
BETA = 0.719
RHO = 2.01
FIRST_MODE = 1.05  # of white noise's size, the most that its first mode seems: mostly it is 0.96
USUAL_STRENGTH = 0.7
PROBE = 0.5  # of the noise's size. Less would move too few intervals across their threshold
BENEFIT_OF_DOUBT = 1.3  # as that share is an estimate. Only at twice the best does removing harm
BATCH_SAMPLES = 2**19  # of copies at once, so that memory does not grow with their number


def denoise(
    x: Any,
    strength: float = 0.7,
    copies: int = 20,
    *,
    seed: int | None = 0,
    backend: str = "auto",
    threads: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Any:
    """Remove white noise by interval thresholding (Kopsinis and McLaughlin 2009).

    Between two zero crossings, a mode is kept whole if it stands out from noise, and is otherwise
    dropped. The noise's size is measured past any tones and jumps, and what is dropped is given
    back as far as it was no noise. So a signal with little noise comes back nearly as it is.

    Parameters
    ----------
    strength : float
        The thresholds, as a share of the largest value that so many samples of noise would reach.
    copies : int
        The result is the mean of so many copies, each with the first mode's noise shifted in time.
    x, seed, backend, threads, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    array like `x`
        In its own shape and container.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> clean = np.sin(np.linspace(0, 6, 4000) ** 2)
    >>> x = clean + 0.5 * np.random.default_rng(0).standard_normal(4000)
    >>> bool(np.std(gpuemd.denoise(x) - clean) < 0.1)
    True
    """
    strength = number("strength", strength, 0, 100)
    copies = whole("copies", copies, 1, 10**6)
    reading = Reading(axis, dim, nan_policy, times)
    clock = time_last(x, reading)[1]["clock"] if library_of(x) in ("pandas", "xarray") else Clock()
    if clock.times is not None:  # the noise is white in the samples, so it is measured there
        reading = replace(reading, times="even")

    def method(signals: Signals, settings: EmdSettings) -> Decomposition:
        signals = signals.on_host()
        rows = real_array(signals.rows)
        count = len(signals.rows)
        streams = range(count) if signals.streams is None else signals.streams
        clean = np.zeros(rows.shape)
        # A stretch between missing samples has lost its place among the times, and counts as even.
        is_uneven = clock.times is not None and len(clock.times) == rows.shape[1]
        with progress(count * copies, "denoise") as advance:
            for own in spans(range(count), max(1, BATCH_SAMPLES // (copies * rows.shape[1]))):
                seeds = [[settings.seed or 0, streams[k]] for k in own]
                level = noise_level(rows[own], clock.times if is_uneven else None)
                threshold = partial(_thresholded, level, strength, copies, seeds, backend, threads)
                threshold = partial(_by_the_grid, threshold, clock) if is_uneven else threshold
                removed = rows[own] - threshold(rows[own])
                share = _share_of_noise(rows[own], removed, level, threshold, seeds)
                # A caller who asks for more strength wants smoothness, even at the signal's cost.
                share *= BENEFIT_OF_DOUBT * max(1, strength / USUAL_STRENGTH) ** 2
                clean[own] = rows[own] - share.clip(0, 1) * removed
                advance(len(own) * copies)
        arrays = np.zeros((count, 1, rows.shape[1])), signals.offset + signals.scale * clean, None
        return result_of(arrays, None, signals, settings, backend)

    out = apply(method, x, EmdSettings(modes=1, seed=seed), reading).residue
    if library_of(x) == "xarray":
        return out.transpose(*x.dims).rename(x.name)
    if library_of(x) == "pandas":
        out = out.T if (axis or 0) % x.ndim == 0 else out
        return type(x)(out, *x.axes, **({"name": x.name} if x.ndim == 1 else {}))
    for k in range(out.ndim - 1, (-1 if axis is None else axis) % out.ndim, -1):
        out = out.swapaxes(k, k - 1)
    return out


def _by_the_grid(
    threshold: Callable[[np.ndarray], np.ndarray], clock: Clock, rows: np.ndarray
) -> np.ndarray:
    even = clock.to_grid(rows)
    for part in known_stretches(even[0]):
        if len(part) >= MIN_SAMPLES:
            even[:, part] = threshold(even[:, part])
    return clock.from_grid(even)


def _share_of_noise(
    rows: np.ndarray,
    removed: np.ndarray,
    level: np.ndarray,
    threshold: Callable[[np.ndarray], np.ndarray],
    seeds: list[list[int]],
) -> np.ndarray:
    """The share of `removed` whose removal leaves the least error, by Stein's estimate.

    A little noise of our own is added, to see how much of any noise the thresholds take.
    """
    probe = np.array([np.random.default_rng([*s, 1]).standard_normal(rows.shape[1]) for s in seeds])
    probed = rows + PROBE * level * probe
    taken = np.mean(probe * (probed - threshold(probed) - removed), axis=1, keepdims=True) / PROBE
    return level * taken / (np.mean(removed**2, axis=1, keepdims=True) + np.finfo(float).tiny)


def _thresholded(
    level: np.ndarray,
    strength: float,
    copies: int,
    seeds: list[list[int]],
    backend: str,
    threads: int | None,
    rows: np.ndarray,
) -> np.ndarray:
    rngs = [np.random.default_rng(seed) for seed in seeds]
    count, n = rows.shape
    settings = EmdSettings()

    def sift(batch: np.ndarray, modes: int) -> Decomposition:
        return decompose_prepared(
            prepare(batch, modes), replace(settings, modes=modes), backend, threads
        )

    first = sift(rows, 1).imfs[:, 0]
    # The first mode is noise's only if it is no larger than the noise allows.
    size = np.median(np.abs(first), axis=1, keepdims=True) / MAD
    energy = np.minimum(size, FIRST_MODE * level) ** 2
    modes = max(1, n.bit_length() - 3)
    shares = np.r_[1, 1 / BETA / RHO ** np.arange(2, modes + 1)]
    limits = strength * np.sqrt(2 * np.log(n) * energy * shares)
    # What stands out in the first mode is the signal's, and stays where it is.
    noise = first - keep_intervals(first, np.sqrt(2 * np.log(n) * energy[:, 0]))
    total = np.zeros(rows.shape)
    for part in spans(range(copies), max(1, BATCH_SAMPLES // rows.size)):
        moved = [
            [np.roll(own, rng.integers(n) * bool(k)) for k in part]
            for own, rng in zip(noise, rngs, strict=True)
        ]
        d = sift(((rows - noise)[:, None] + moved).reshape(-1, n), modes)
        kept = keep_intervals(d.imfs.reshape(-1, n), np.repeat(limits, len(part), axis=0).ravel())
        total += (
            (kept.reshape(d.imfs.shape).sum(axis=1) + d.residue).reshape(count, -1, n).sum(axis=1)
        )
    return total / copies


def keep_intervals(modes: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Each row, with zeros between those of its zero crossings where it stays within its limit."""
    starts = np.ones(modes.shape, bool)
    starts[:, 1:] = np.diff(modes > 0)
    at = np.flatnonzero(starts)
    keep = np.maximum.reduceat(np.abs(modes).ravel(), at) > limits[at // modes.shape[1]]
    return modes * np.repeat(keep, np.diff(at, append=modes.size)).reshape(modes.shape)
