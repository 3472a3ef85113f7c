"""Multivariate EMD."""

import itertools
import math
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpuemd.engine.backends.base import Backend
from gpuemd.engine.backends.philox import white_noise
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.batching.together import Together
from gpuemd.engine.containers import Reading
from gpuemd.engine.devices import beside, module_of
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import in_units, with_backend
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, result_of
from gpuemd.engine.settings import EmdSettings, Threshold, refuse_times
from gpuemd.engine.signals import Signals
from gpuemd.validate import positive, whole

MOST_CHANNELS = 1024


def memd(
    x: Any,
    directions: int = 64,
    sifts: int | None = None,
    modes: int | None = None,
    *,
    noise_channels: int = 0,
    noise: float = 0.2,
    seed: int | None = 0,
    stop: str = "fixed",
    threshold: Threshold = None,
    envelope: str = "cubic",
    backend: str = "auto",
    threads: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Decomposition:
    """Multivariate EMD (Rehman and Mandic 2010): the channels' modes line up.

    The channels are projected in many directions. Each projection's extrema give every channel a
    pair of envelopes, and a sift subtracts the mean of them all. Channels are first brought to
    one spread, so their units do not matter.

    Parameters
    ----------
    x : array_like, shape (channel, time)
    directions : int
        Take several times as many as there are channels.
    noise_channels : int
        Channels of white noise to sift beside the others, and then drop. They hold each mode to
        one octave (Rehman and Mandic 2011).
    noise : float
        Their standard deviation, as a share of a channel's.
    modes : int, optional
        By default, modes are taken until most projections have fewer than three extrema.
    stop, threshold
        As for `eemd`, with sizes taken over all channels, and the S-number in the median direction.
    nan_policy : {"raise", "omit"}
        With ``"omit"``, a long gap in any channel splits them all.
    sifts, seed, envelope, backend, threads, axis, dim, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        ``imfs`` is (channel, mode, time). The modes and the residue sum to `x`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(1000)
    >>> d = gpuemd.memd([np.sin(t / 2) + np.sin(t / 20), np.sin(t / 20)], modes=2)
    >>> (d.imfs.std(axis=-1) > 0.5).tolist()
    [[True, True], [False, True]]
    """
    refuse_times("memd", "directions", directions)
    settings = EmdSettings(
        method="memd",
        sifts=sifts,
        modes=modes,
        stop=stop,
        threshold=threshold,
        seed=seed,
        envelope=envelope,
    )
    shape = np.shape(x) if hasattr(x, "shape") else np.shape(np.asarray(x, object))
    if len(shape) != 2:
        raise ValueError(f"memd needs (channel, time), not {tuple(shape)}.")
    extra = whole("noise_channels", noise_channels, 0, MOST_CHANNELS)
    options = whole("directions", directions, 1, 100_000), extra, extra and positive("noise", noise)
    reading = Reading(axis, dim, nan_policy, times)
    return apply(partial(_run, *options, backend, threads), x, settings, reading)


def _run(
    directions: int, extra: int, noise: float, name: str, threads: int | None, signals: Signals,
    settings: EmdSettings,
) -> Decomposition:  # fmt: skip
    channels, n = signals.rows.shape
    plan = make_plan(settings, signals.shape[-1])
    if channels > MOST_CHANNELS or signals.rows.dtype.kind == "c":
        raise ValueError(
            f"memd needs (channel, time), with up to {MOST_CHANNELS:,} real channels, not "
            f"{signals.shape} of {signals.rows.dtype}. For a complex signal, use emd."
        )
    require_memory(16 * directions * n, "This many directions")

    def job(backend: Backend, signals: Signals) -> Decomposition:
        xp = backend.xp
        pointing = _spread_evenly(directions, channels + extra)
        together = Together(pointing, 1, plan, backend, threads)
        rest = xp.asarray(signals.rows)
        if extra:
            added = noise * white_noise(settings.seed or 0, np.arange(extra), n)
            rest = xp.concatenate([rest, xp.asarray(added)])
        imfs = []
        efforts = np.tile([0, 1], (channels, plan.modes, 1))
        # The projections are small, and BLAS's idle threads would spin against ours.
        with (
            threadpool_limits(1, "blas"),
            progress(settings.modes or plan.modes // 3, "memd") as advance,
        ):
            for mode in range(plan.modes):
                h, efforts[:, mode] = together.first_mode(rest[None].copy(), plan.sifting)
                if not efforts[0, mode, 0]:
                    break
                rest = rest - h[0]
                imfs.append(beside(signals.rows, h[0, :channels]))
                advance(1)
        found = module_of(signals.rows).zeros((channels, settings.modes or len(imfs), n))
        for k, imf in enumerate(imfs):
            found[:, k] = imf
        arrays = in_units(signals, found, beside(found, rest[:channels]))
        ruled = None if settings.stop == "fixed" else efforts[:, : found.shape[1]]
        return result_of(arrays, ruled, signals, settings, backend.name)

    return with_backend(job, signals, directions, plan, name, threads)


def _spread_evenly(count: int, dimensions: int) -> np.ndarray:
    """Unit vectors, from a Halton sequence. Scrambling its digits (Owen 2017) keeps it even in many
    dimensions. These are SciPy's points for a seed of 0, which a lean install lacks."""
    rng = np.random.default_rng(0)
    points = np.zeros((count, dimensions))
    primes = (k for k in itertools.count(2) if all(k % j for j in range(2, math.isqrt(k) + 1)))
    for column, base in zip(points.T, primes, strict=False):
        left = np.arange(count)
        share = 1.0
        for _ in range(math.ceil(54 / math.log2(base)) - 1):  # as many as float64 holds
            left, digit = np.divmod(left, base)
            column += rng.permutation(base)[digit] * (share := share / base)
    points = np.vectorize(NormalDist().inv_cdf)(points)
    return points / np.linalg.norm(points, axis=1, keepdims=True)
