"""Which modes stand out from noise."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.containers import Reading
from gpuemd.engine.labels import as_numpy
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.methods.mask_sift import masked
from gpuemd.engine.modes.surrogates import Null, lag_one, null_of
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, by_signal, of_series
from gpuemd.engine.signals import prepare
from gpuemd.plots.modes import plot_significance
from gpuemd.validate import choice, number, whole

BATCH_SAMPLES = 2**20  # of noises at once, so that memory does not grow with their number
USUAL_MODE = 0.8  # the share of noises that must have a mode, for it to be tested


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
    fs: float = FROM_TIMES,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> pd.DataFrame:
    """Test whether each mode has more energy, for its period, than noise (Wu and Huang 2004).

    The noises are shuffled copies of the signal, so they have its spikes, skew and ties. A trend of
    up to third degree stays in place, and is not tested. They are decomposed with the settings of
    `d`. Each mode is held against the most extreme mode of each noise, which allows for testing
    them all.

    Parameters
    ----------
    d : Decomposition or xarray.Dataset
        Of a real series without gaps, by any method but `memd` and `rolling`.
    noise : {"white", "red"}
        Red noise is a first-order autoregression, fitted to each signal, with its shocks shuffled.
    level : float
        The chance that pure noise gives any significant mode.
    surrogates : int
        The number of noises. The least possible ``p`` is 1 over one more.
    fs : float
        As for `instantaneous`.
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
    imfs = by_signal(d := of_series(d))
    clock = replace(d._signals.clock, order=None)
    fs = rate_of(fs, clock)
    level = number("level", level, 1e-6, 0.5)
    red = choice("noise", noise, ("white", "red")) == "red"
    surrogates = whole("surrogates", surrogates, max(19, int(np.ceil(1 / level)) - 1), 10**7)
    if d.settings.method == "memd" or np.iscomplexobj(imfs) or not np.isfinite(imfs).all():
        raise ValueError("significance needs modes of real signals without gaps, and not memd's.")
    count, modes, n = imfs.shape
    rng = np.random.default_rng(whole("seed", seed, 0, 2**64 - 1))
    signals = d._signals.on_host()
    if not signals.rows.size:  # the modes of an ensemble sum to the signal and a little noise
        residue = signals.clock.sorted(as_numpy(d.residue)).reshape(count, n)
        signals = prepare(imfs.sum(axis=1) + residue)
    t = clock.seconds(n, fs)
    tables = []
    size = max(1, BATCH_SAMPLES // n)
    with progress(surrogates * count, "significance") as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A mode reaches")  # of a noise, which nobody asked for
        for k in range(count if modes else 0):
            x = signals.rows[k]
            scale = signals.scale.item(k)
            parts = []
            null = null_of(x, t, red)
            for done in range(0, surrogates, size):
                noises = null.draw(min(size, surrogates - done), rng)
                found = _as(d, k, noises, Reading(-1, clock=clock), backend, threads)
                parts.append(_describe(found, noises, null))
                advance(len(noises))
            own = _describe(imfs[k, None] / (scale or 1), x[None], null)[:, 0]
            p, limit = _test(own, np.concatenate(parts, axis=1), red, level)
            period = np.exp(own[1]) * t[-1] / (n - 1)
            columns = {"period": period, "energy": (imfs[k] ** 2).mean(axis=1)}
            limit *= (scale * null.detrended(x).std()) ** 2
            columns |= {"limit": limit, "p": p, "significant": p <= level}
            tables.append(pd.DataFrame({"signal": k, "mode": np.arange(1, modes + 1), **columns}))
    names = (["signal"] if len(d._signals.shape) > 1 else []) + [
        "mode",
        "period",
        "energy",
        "limit",
        "p",
        "significant",
    ]
    return Significance(pd.concat(tables, ignore_index=True) if tables else None, columns=names)


def _as(
    d: Decomposition,
    k: int,
    noises: np.ndarray,
    reading: Reading,
    backend: str,
    threads: int | None,
) -> Any:
    """The modes of `noises`, found as those of signal `k` of `d` were."""
    s = replace(d.settings, modes=d.imfs.shape[-2], shared_noise=False)
    if s.method != "mask_sift":
        return decompose(noises, s, backend, threads, reading).imfs
    masks, options = d._masking or (None, {"amplitude": 1.0, "phases": 4})
    masks = None if masks is None else masks.reshape(-1, d.imfs.shape[-2])[k]
    method = partial(
        masked, masks, 1.0, options["amplitude"], options["phases"], False, backend, threads
    )
    return apply(method, noises, s, reading).imfs


def _describe(imfs: np.ndarray, x: np.ndarray, null: Null) -> np.ndarray:
    """The logs of each mode's share of energy and period, and the lag-one correlation.

    The shape is (3, signal, mode). An empty mode gives NaN.
    """
    x = null.detrended(x)
    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.log(((imfs / x.std(axis=1)[:, None, None]) ** 2).mean(axis=2))
        period = np.log(2 * imfs.shape[2] / np.diff(imfs > 0).sum(axis=2))
    figures = np.array(np.broadcast_arrays(energy, period, lag_one(x)[:, None]))
    return np.where(np.isfinite(figures).all(axis=0), figures, np.nan)


def _test(
    own: np.ndarray, null: np.ndarray, red: bool, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's p, and the share of energy at which that would reach `level`."""
    rows = np.concatenate([own[:, None], null], axis=1)
    expected = np.full(rows.shape[1:], np.nan)
    spread = np.ones(rows.shape[2])
    for mode in np.flatnonzero(np.isfinite(null[0]).mean(axis=0) >= USUAL_MODE):
        # The signal is fitted with the noises, so that it is treated just as they are.
        # Red noise was fitted to the signal, so each noise is judged by its own redness too.
        energy, *others = rows[: 2 + red, :, mode]
        design = np.c_[np.ones(len(energy)), *others]
        known = np.isfinite(energy)
        expected[:, mode] = design @ np.linalg.lstsq(design[known], energy[known])[0]
        spread[mode] = np.percentile((energy - expected[:, mode])[known], 95)
    scores = np.nan_to_num((rows[0] - expected) / spread, nan=-np.inf)
    extremes = np.sort(scores[1:].max(axis=1))
    p = (1 + len(extremes) - np.searchsorted(extremes, scores[0])) / (1 + len(extremes))
    return p, np.exp(expected[0] + spread * extremes[-int(level * (1 + len(extremes)))])
