"""Multivariate EMD."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpuemd.engine.backends.base import Batch
from gpuemd.engine.backends.philox import white_noise
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import choose_backend, in_units
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import prepare, real_array
from gpuemd.engine.validate import positive, whole

LARGER = 4  # batches, as each gets one sift at a time and not ten
MOST_CHANNELS = 1024
LEAST_SIFTED = 0.5  # of the directions; where fewer still turn, what is left is the residue


def memd(
    x: Any,
    directions: int = 64,
    sifts: int | None = None,
    modes: int | None = None,
    *,
    noise_channels: int = 0,
    noise: float = 0.2,
    seed: int | None = 0,
    backend: str = "auto",
    threads: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
) -> Decomposition:
    """Multivariate EMD (Rehman and Mandic 2010): the channels' modes line up.

    The channels are projected in many directions. Each projection's extrema give every channel a
    pair of envelopes, and a sift subtracts the mean of them all. Channels are first brought to
    one spread, so their units do not matter.

    Parameters
    ----------
    x : array_like, shape (channel, time)
        Without missing samples.
    directions : int
        Take several times as many as there are channels.
    noise_channels : int
        Channels of white noise to sift beside the others, and then drop. They hold each mode to
        one octave (Rehman and Mandic 2011).
    noise : float
        Their standard deviation, as a share of a channel's.
    modes : int, optional
        By default, modes are taken until most projections have fewer than three extrema.
    sifts, seed, backend, threads, axis, dim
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
    settings = EmdSettings("memd", 1, 0.0, sifts, modes, seed=seed)
    assert settings.seed is not None
    array, about = time_last(x, Reading(axis, dim))
    if array.ndim != 2 or len(array) > MOST_CHANNELS:
        raise ValueError(
            f"memd needs (channel, time), with up to {MOST_CHANNELS:,} channels, not {array.shape}."
        )
    if not np.isfinite(array := real_array(array)).all():
        raise ValueError("memd needs every channel at every time. Interpolate or cut out the NaN.")
    signals = replace(prepare(array, modes), **about)
    (channels, n), directions = signals.shape, whole("directions", directions, 1, 100_000)
    extra = np.arange(whole("noise_channels", noise_channels, 0, MOST_CHANNELS))
    rest = signals.rows
    if len(extra):
        rest = np.r_[rest, positive("noise", noise) * white_noise(settings.seed, extra, n)]
    require_memory(16 * directions * n, "This many directions")
    plan = make_plan(settings, n)
    chosen, threads = choose_backend(backend, threads, rest.size * directions, plan)
    runner, xp = Runner(chosen, plan, len(rest) * directions, threads, LARGER), chosen.xp
    pointing, rest = xp.asarray(_spread_evenly(directions, len(rest))), xp.asarray(rest)

    imfs: list[np.ndarray] = []
    expected = plan.sifting.sifts * (modes or plan.modes // 3)
    # The projections are small, and BLAS's idle threads would spin against ours.
    with threadpool_limits(1, "blas"), progress(expected, "memd") as advance:
        for _ in range(plan.modes):
            h = rest
            for _ in range(plan.sifting.sifts):
                if (sifted := _sift(h, pointing, runner)) is None:
                    break
                h = sifted
                advance(1)
            if h is rest:
                break
            rest = rest - h
            imfs.append(chosen.to_host(h)[:channels])
    found = np.zeros((channels, modes or len(imfs), n))
    for k, imf in enumerate(imfs):
        found[:, k] = imf
    arrays = in_units(signals, found, chosen.to_host(rest)[:channels])
    return Decomposition(*arrays, settings, chosen.name, signals)


def _sift(h: Any, pointing: Any, runner: Runner) -> Any:
    """One sift of all channels, or None. A slot is one channel in one direction."""
    xp, directions, guides = runner.backend.xp, len(pointing), pointing @ h
    total, sifted = xp.zeros(h.shape), []

    def task(batch: Batch, span: range) -> tuple[slice, Any, int]:
        first, last = span[0] // directions, span[-1] // directions
        sums, count = xp.zeros((last + 1 - first, h.shape[1])), 0
        for piece in spans(span, batch.capacity):
            touched, rows, which = slot_layout(piece, directions)
            count += batch.sift_by(guides, which, h[touched], rows, runner.plan.sifting.tie)
            batch.add(batch.mode, rows, 1, sums[touched.start - first : touched.stop - first], None)
        return slice(first, last + 1), sums, count

    def collect(result: tuple[slice, Any, int]) -> None:
        total[result[0]] += result[1]
        sifted.append(result[2])

    runner.map(task, collect)
    share = sum(sifted) / runner.slots
    return None if share < LEAST_SIFTED else h - (h - total / directions) / share


def _spread_evenly(count: int, dimensions: int) -> np.ndarray:
    """Unit vectors, from a Halton sequence. Scrambling keeps it even in many dimensions."""
    from scipy import stats

    points = stats.norm.ppf(stats.qmc.Halton(dimensions, seed=0).random(count))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
