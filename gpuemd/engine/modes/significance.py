"""Which modes stand out from noise."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.methods.mask_sift import mask_sift
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, by_signal, on_host
from gpuemd.engine.validate import choice, number, positive, whole
from gpuemd.plots.modes import plot_significance

BATCH_SAMPLES = 2**20  # of noises at once, so that memory does not grow with their number
USUAL_MODE = 0.8  # the share of noises that must have a mode, for it to be tested
REDDEST = 0.999  # lag-one correlation; at 1 the noise has no variance to compare with


class Significance(pd.DataFrame):
    """A table with a figure of its own."""

    def plot(self, ax: Any = None) -> Any:
        """Draw each mode's energy against its period, with the limit, and return the axes."""
        return plot_significance(ax, self)


def significance(
    d: Decomposition,
    noise: str = "white",
    *,
    level: float = 0.05,
    surrogates: int = 399,
    fs: float = 1.0,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> pd.DataFrame:
    """Test whether each mode has more energy, for its period, than noise (Wu and Huang 2004).

    Noises of the signal's length and variance are decomposed with the settings of `d`. Each mode is
    held against the most extreme mode of each noise, which allows for testing them all.

    Parameters
    ----------
    d : Decomposition
        Of any method but `memd` and `rolling`, and without gaps.
    noise : {"white", "red"}
        Red noise is a first-order autoregression, fitted to each signal.
    level : float
        The chance that pure noise gives any significant mode.
    surrogates : int
        The number of noises. The least possible ``p`` is 1 over one more.
    fs : float
        The sampling rate, in Hz.
    seed, backend, threads
        As for `eemd`.

    Returns
    -------
    pandas.DataFrame
        ``mode``, from 1; ``period`` in seconds, from zero crossings; ``energy``, the mean square;
        ``limit``, the energy that would be significant; ``p``; and ``significant``. A batch also
        has ``signal``, counted from 0. ``plot()`` draws the table.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> x = np.random.default_rng(0).standard_normal(1000) + np.sin(np.arange(1000) / 4)
    >>> table = gpuemd.significance(gpuemd.emd(x))
    >>> bool(table.period[table.significant].between(12, 50).all() and table.significant.any())
    True
    """
    imfs, fs, level = by_signal(d), positive("fs", fs), number("level", level, 1e-6, 0.5)
    red = choice("noise", noise, ("white", "red")) == "red"
    surrogates = whole("surrogates", surrogates, max(19, int(np.ceil(1 / level)) - 1), 10**7)
    if d.settings.method == "memd" or not np.isfinite(imfs).all():
        raise ValueError("significance needs modes of whole signals without gaps, and not memd's.")
    (count, modes, n), rng = imfs.shape, np.random.default_rng(whole("seed", seed, 0, 2**64 - 1))
    x = imfs.sum(axis=1) + on_host(d.residue).reshape(count, n)
    tables, null, size = [], None, max(1, BATCH_SAMPLES // n)
    alike = not red and d.masks is None  # then one set of noises serves the whole batch
    with progress(surrogates * (1 if alike else count), "significance") as advance:
        for k in range(count if modes else 0):
            if null is None or not alike:
                parts = []
                for done in range(0, surrogates, size):
                    noises = _noises(x[k], min(size, surrogates - done), red, rng)
                    parts.append(_describe(_as(d, k, noises, backend, threads), noises))
                    advance(len(noises))
                null = np.concatenate(parts, axis=1)
            own = _describe(imfs[k, None], x[k, None])[:, 0]
            p, limit = _test(own, null, red, level)
            variance = x[k].var()
            columns = {"period": np.exp(own[1]) / fs, "energy": (imfs[k] ** 2).mean(axis=1)}
            columns |= {"limit": variance * limit, "p": p, "significant": p <= level}
            tables.append(pd.DataFrame({"signal": k, "mode": np.arange(1, modes + 1), **columns}))
    names = ["signal"] * (len(d._signals.shape) > 1) + [
        "mode",
        "period",
        "energy",
        "limit",
        "p",
        "significant",
    ]
    return Significance(pd.concat(tables, ignore_index=True) if tables else None, columns=names)


def _as(d: Decomposition, k: int, noises: np.ndarray, backend: str, threads: int | None) -> Any:
    """The modes of `noises`, found as those of signal `k` of `d` were."""
    s = replace(d.settings, modes=d.imfs.shape[-2], shared_noise=False)
    if s.method != "mask_sift":
        return decompose(noises, s, backend, threads, Reading(axis=-1)).imfs
    masks = None if d._masking is None else d._masking[0].reshape(-1, d.imfs.shape[-2])[k]
    options = {} if d._masking is None else d._masking[1]
    return mask_sift(
        noises, masks, sifts=s.sifts, modes=s.modes, stop=s.stop, threshold=s.threshold or None,
        backend=backend, threads=threads, axis=-1, **options,
    ).imfs  # fmt: skip


def _lag_one(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=-1, keepdims=True)
    x = x / (np.abs(x).max(axis=-1, keepdims=True) + np.finfo(float).tiny)
    return (x[..., 1:] * x[..., :-1]).sum(axis=-1) / ((x**2).sum(axis=-1) + np.finfo(float).tiny)


def _noises(like: np.ndarray, count: int, red: bool, rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal((count, len(like)))
    if not red:
        return white
    found = float(_lag_one(like))
    memory = np.clip(found + (1 + 4 * found) / len(like), -REDDEST, REDDEST)  # less its known bias
    white[:, 0] /= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], white)


def _describe(imfs: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The logs of each mode's share of energy and period, and the lag-one correlation.

    The shape is (3, signal, mode). An empty mode gives NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.log(((imfs / x.std(axis=1)[:, None, None]) ** 2).mean(axis=2))
        period = np.log(2 * imfs.shape[2] / np.diff(imfs > 0).sum(axis=2))
    figures = np.array(np.broadcast_arrays(energy, period, _lag_one(x)[:, None]))
    return np.where(np.isfinite(figures).all(axis=0), figures, np.nan)


def _test(
    own: np.ndarray, null: np.ndarray, red: bool, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's p, and the share of energy at which that would reach `level`."""
    rows = np.concatenate([own[:, None], null], axis=1)
    expected, spread = np.full(rows.shape[1:], np.nan), np.ones(rows.shape[2])
    for mode in np.flatnonzero(np.isfinite(null[0]).mean(axis=0) >= USUAL_MODE):
        # Red noise was fitted to the signal, so each noise is judged by its own redness too.
        energy, *others = rows[: 2 + red, :, mode]
        design, known = np.c_[np.ones(len(energy)), *others], np.isfinite(energy)
        known[0] = False
        expected[:, mode] = design @ np.linalg.lstsq(design[known], energy[known])[0]
        spread[mode] = np.percentile((energy - expected[:, mode])[known], 95)
    scores = np.nan_to_num((rows[0] - expected) / spread, nan=-np.inf)
    extremes = np.sort(scores[1:].max(axis=1))
    p = (1 + len(extremes) - np.searchsorted(extremes, scores[0])) / (1 + len(extremes))
    return p, np.exp(expected[0] + spread * extremes[-int(level * (1 + len(extremes)))])
