"""Ensemble EMD of images and volumes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from gpuemd.engine.batching.runner import spans
from gpuemd.engine.containers import Reading, image_last
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import decompose_prepared, without_partial
from gpuemd.engine.methods.inputs import apply, assemble, with_known_modes
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, efforts_of
from gpuemd.engine.settings import EmdSettings, Threshold
from gpuemd.engine.signals import Signals, check_shape, prepare

BATCH_SAMPLES = 2**17  # of lines at once: enough to fill a backend, in a few megabytes a mode


def meemd(
    x: Any,
    members: int = 100,
    noise: float = 0.2,
    sifts: int | None = None,
    modes: int | None = None,
    seed: int | None = 0,
    backend: str = "auto",
    threads: int | None = None,
    *,
    stop: str = "fixed",
    threshold: Threshold = None,
    envelope: str = "cubic",
    ends: str = "linear",
    exact: bool = False,
    axis: Sequence[int] | None = None,
    dim: Sequence[str] | None = None,
    nan_policy: str = "raise",
) -> Decomposition:
    """Multidimensional ensemble EMD (Wu, Huang and Chen 2009), of an image or a volume.

    Each line along the last axis is decomposed, then each of its modes along the axis before, and
    so on. A part belongs to the finest scale that it has along any axis.

    Parameters
    ----------
    x : array_like, shape (y, x) or (z, y, x)
    members : int
        For each line. They run as complementary pairs, so an odd number is rounded up.
    noise : float
        As a share of the standard deviation of the whole image, and then of each part.
    modes : int, optional
        The default is ``floor(log2(the longest side)) - 1``.
    axis : sequence of int, optional
    dim : sequence of str, optional
        The two or three axes of one image or volume, which leaves the others a batch. By default
        they are all of them. In the result they are last.
    sifts, seed, backend, threads, stop, threshold, envelope, ends, exact, nan_policy
        As for `eemd`.

    Returns
    -------
    Decomposition
        ``imfs`` is (..., mode, y, x). The modes and the residue sum to `x`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> y, x = np.mgrid[:64, :96]
    >>> fine, coarse = np.sin(1.9 * x + y), 3 * np.sin(x / 9) * np.cos(y / 7)
    >>> d = gpuemd.meemd(fine + coarse, members=10)
    >>> d.imfs.shape, bool(np.corrcoef(d.imfs[0].ravel(), fine.ravel())[0, 1] > 0.95)
    ((5, 64, 96), True)
    """
    settings = EmdSettings(
        method="meemd",
        members=members,
        noise=noise,
        sifts=sifts,
        modes=modes,
        stop=stop,
        threshold=threshold,
        seed=seed,
        exact=exact,
        shared_noise=False,
        envelope=envelope,
        ends=ends,
    )
    reading = Reading(-1, None, nan_policy)
    array, about = image_last(x, axis, dim)
    sides = array.shape[-about["dimensions"] :]
    check_shape(array.shape)
    settings = with_known_modes(
        replace(settings, members=settings.members + settings.members % 2), max(sides)
    )
    assert settings.modes is not None and settings.seed is not None
    if nan_policy == "raise" and not np.isfinite(array).all():
        prepare(array)  # which names the first
    require_memory(8 * array.size * (2 * len(sides) * settings.modes), "This decomposition")
    images = array.reshape(-1, *sides).astype(float)
    parts = np.zeros((len(images), settings.modes + 1, *sides))
    efforts = np.zeros((len(images), settings.modes, 3))
    seeds = count(settings.seed)
    backends = set()

    def along(values: np.ndarray, axis: int, modes: int) -> np.ndarray:
        """So many modes of every line, and then what is left, each like `values`."""
        lines = np.moveaxis(values, axis, -1)
        rows = lines.reshape(-1, lines.shape[-1])
        found = np.empty((modes + 1, *rows.shape))
        # Noise sized to each line's own spread would leave stripes.
        spread = np.ma.masked_invalid(values.reshape(len(values), -1)).std(axis=1).filled(0)
        image_of = np.arange(len(rows)) * len(values) // len(rows)
        for piece in spans(range(len(rows)), max(1, BATCH_SAMPLES // rows.shape[1])):
            own: dict[str, Any] = {
                "members": settings.members // 2,
                "modes": modes,
                "seed": next(seeds) % 2**64,
            }
            method = partial(_at_scale, spread[image := image_of[piece]], backend, threads)
            d = apply(method, rows[piece], replace(settings, method="ceemd", **own), reading)
            found[:, piece.start : piece.stop] = np.asarray(d).swapaxes(0, 1)
            backends.add(d.backend)
            if (effort := efforts_of(d)) is not None:
                np.add.at(efforts[:, :modes], image, np.dstack([effort, np.ones(effort.shape[:2])]))
        return np.moveaxis(found.reshape(-1, *lines.shape), -1, axis)

    def share_out(values: np.ndarray, axis: int, scale: int) -> None:
        """`values` has this scale so far. Along a further axis only finer ones need parting."""
        if scale == 0 or axis < -len(sides):
            parts[:, scale] += values
            return
        for k, part in enumerate(along(values, axis, scale)):
            share_out(part, axis - 1, k)
            advance(axis == -1)

    with progress(settings.modes + 1, "meemd") as advance, without_partial():
        share_out(images, -1, settings.modes)
    ruled = None if stop == "fixed" else efforts[..., :2] / efforts[..., 2:]
    arrays = parts[:, :-1], parts[:, -1], None
    return assemble(
        arrays, array.shape, about, settings, "+".join(sorted(backends - {"none"})), ruled
    )


def _at_scale(
    spread: np.ndarray, name: str, threads: int | None, lines: Signals, settings: EmdSettings
) -> Decomposition:
    """Decompose the lines as if each had this standard deviation."""
    scale = spread[slice(None) if lines.streams is None else lines.streams, None]
    rows = lines.rows * (lines.scale / (scale + (scale == 0)))
    return decompose_prepared(replace(lines, rows=rows, scale=scale), settings, name, threads)
