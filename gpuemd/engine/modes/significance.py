"""Which modes stand out from noise."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gpuemd.engine.batching.runner import spans
from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.decompose import decompose, without_partial
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.methods.mask_sift import masked
from gpuemd.engine.methods.vmd import vmd_prepared
from gpuemd.engine.modes.colours import COLOURS, Colour
from gpuemd.engine.modes.given import NO_BACKEND, by_signal, modes_of, signals_of
from gpuemd.engine.modes.ranking import Figures, figures_of, rank
from gpuemd.engine.modes.surrogates import null_of
from gpuemd.engine.modes.table import periods_of
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition
from gpuemd.engine.signals import MIN_SAMPLES, prepare
from gpuemd.engine.time_axis import drawn_rate
from gpuemd.plots.modes import plot_significance
from gpuemd.validate import choice, number, whole

BATCH_SAMPLES = 2**20  # of noises at once, so that memory does not grow with their number
TONE_SHARE = 0.5  # of its energy, for a mode to be a tone's own, and not what sifting spilt of it


class Significance(pd.DataFrame):
    """A table with a figure of its own."""

    def plot(self, ax: Any = None) -> Any:
        """Draw each mode's energy against its period, with the limit, and return the axes."""
        period = self["period"] * self.attrs.get("to_drawn_unit", 1)
        return plot_significance(ax, self.assign(period=period), self.attrs.get("drawn_unit"))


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
    unit: str | None = None,
) -> pd.DataFrame:
    """Test whether each mode has more energy, for its period, than noise (Wu and Huang 2004).

    The noises are made from the signal's own shuffled shocks, so they have its spikes, skew and
    ties. A trend of up to third degree stays in place, and is not tested. Sure tones are taken out
    before the noise is fitted, so a strong cycle does not hide itself. The noises are decomposed
    with the settings of `d`. Each mode is held against the most extreme mode of each noise, which
    allows for testing them all.

    Parameters
    ----------
    d : Decomposition, or modes
        All the modes of a real series, by any method but `memd` and `rolling`. Bare modes are
        taken for those of `emd`, and their sum for the signal.
    noise : {"white", "red", "power_law"}
        Red noise is a first-order autoregression. A power law is 1/f noise of any exponent, as in
        brain signals and climate. Either is fitted to each signal.
    level : float
        The chance that pure noise gives any significant mode.
    surrogates : int
        The number of noises. The least possible ``p`` is 1 over one more.
    fs, unit
        As for `instantaneous`.
    seed, backend, threads
        As for `eemd`.

    Returns
    -------
    pandas.DataFrame
        ``mode``, from 1; ``period`` as in `mode_table`; ``energy``, the mean square;
        ``limit``, the energy that would be significant; ``p``; and ``significant``. A batch also
        has ``signal``, counted from 0, and an empty one has NaN. ``plot()`` draws the table.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> x = np.random.default_rng(0).standard_normal(1000) + np.sin(np.arange(1000) / 4)
    >>> table = gpuemd.significance(gpuemd.emd(x))
    >>> bool(table.period[table.significant].between(12, 50).all() and table.significant.any())
    True
    """
    d = modes_of(d)
    clock = d._signals.clock
    rate = rate_of(fs, clock, unit)
    level = number("level", level, 1e-6, 0.5)
    colour = COLOURS[choice("noise", noise, tuple(COLOURS))]
    surrogates = whole("surrogates", surrogates, max(19, int(np.ceil(1 / level)) - 1), 10**7)
    rng = np.random.default_rng(whole("seed", seed, 0, 2**64 - 1))
    imfs = by_signal(d)
    signals = _testable_signals(d, imfs)
    count, modes, n = imfs.shape
    t = clock.elapsed(n, rate.fs)
    weights = clock.weights(n)
    rows = np.full((count, modes, 3), np.nan)
    with (
        progress(surrogates * count, "significance") as advance,
        warnings.catch_warnings(),
        without_partial(),
        threadpool_limits(1, "blas"),  # whose idle threads would spin against ours
    ):
        warnings.filterwarnings("ignore", "A mode reaches")  # of a noise, which nobody asked for
        test = _Test(colour, level, surrogates, rng, advance)
        for k in range(count if modes else 0):
            known = np.isfinite(signals[k])
            if known.sum() < MIN_SAMPLES:  # land, in a grid of the sea
                advance(surrogates)
                continue
            sift = partial(_modes_as_of, d, k, known, backend, threads)
            rows[k] = _tested(
                signals[k, known], imfs[k][:, known], t[known], weights[known], sift, test
            )
    table = Significance(rows.reshape(-1, 3), columns=["energy", "limit", "p"])
    table.insert(0, "period", periods_of(imfs, clock, rate.fs).ravel())
    table["significant"] = table["p"] <= level
    table.insert(0, "mode", np.tile(np.arange(1, modes + 1), count))
    if len(d._signals.shape) > 1:
        table.insert(0, "signal", np.repeat(np.arange(count), modes))
    drawn = drawn_rate(d._signals, fs, unit)
    table.attrs = {"drawn_unit": drawn.unit, "to_drawn_unit": rate.fs / drawn.fs}
    return table


def _testable_signals(d: Decomposition, imfs: np.ndarray) -> np.ndarray:
    signals = signals_of(d)
    if signals is None:
        raise ValueError("significance needs all the modes. Test the whole, and pick its rows.")
    if d.settings.method == "memd" or d._is_rolling or np.iscomplexobj(imfs):
        raise ValueError("significance needs modes of real signals, and not memd's or rolling's.")
    if not np.isfinite(signals).any():
        raise ValueError("The modes hold no samples that are not NaN.")
    if d.backend == NO_BACKEND and imfs.shape[1] == 1:
        raise ValueError("This is one signal, and not modes. Pass gpuemd.emd(x), or its like.")
    return signals


@dataclass(frozen=True, eq=False)
class _Test:
    colour: Colour
    level: float
    surrogates: int
    rng: np.random.Generator
    advance: Callable[[float], None]


def _tested(
    x: np.ndarray,
    imfs: np.ndarray,
    t: np.ndarray,
    weights: np.ndarray,
    sift: Callable[[np.ndarray], np.ndarray],
    test: _Test,
) -> np.ndarray:
    """Each mode's energy, limit and p, for one signal's known samples."""
    normalised = prepare(x)
    scale = normalised.scale.item()
    if not scale:
        test.advance(test.surrogates)
        return np.tile([0, np.nan, 1], (len(imfs), 1))
    imfs = imfs / scale
    null = null_of(normalised.rows[0], t, test.colour)
    fit = test.colour.fit(null.detrended(null.rest)[None])
    # Sifting spills some of a strong tone into other modes, so they must stand out from it too.
    share = null.tones.share_of(imfs, weights)
    energy = np.average(imfs**2, axis=1, weights=weights)
    in_tones = share * energy
    is_tone = (share >= TONE_SHARE) | (in_tones == in_tones.max())  # it may be split
    variance = fit.variance * np.where(is_tone, 1, null.with_tones)
    own = figures_of(imfs[None], weights, variance, fit.shape)
    noises = []
    points = max(len(x), int(weights.sum()))  # of the grid on which uneven samples are sifted
    for batch in spans(range(test.surrogates), max(1, BATCH_SAMPLES // points)):
        drawn = null.draw(len(batch), test.rng)
        fit = test.colour.fit(null.detrended(drawn))
        noises.append(figures_of(sift(drawn), weights, fit.variance[:, None], fit.shape))
        test.advance(len(batch))
    ranked = rank(Figures.joined([own, *noises]), test.level)
    limit = np.exp(ranked.limit) * variance
    return np.c_[energy * scale**2, limit * scale**2, ranked.p]


def _modes_as_of(
    d: Decomposition,
    k: int,
    known: np.ndarray,
    backend: str,
    threads: int | None,
    noises: np.ndarray,
) -> np.ndarray:
    """The modes of `noises`, found as those of signal `k` of `d` were, with the same gaps."""
    modes = d.imfs.shape[-2]
    settings = replace(d.settings, modes=modes, shared_noise=False)
    reading = Reading(-1, nan_policy="omit", clock=replace(d._signals.clock, order=None))
    rows = np.full((len(noises), len(known)), np.nan)
    rows[:, known] = noises
    if settings.method == "vmd":
        found = apply(partial(vmd_prepared, name=backend, threads=threads), rows, settings, reading)
    elif settings.method == "mask_sift":
        masks, options = d._masking or (None, {"amplitude": 1.0, "phases": 4})
        masks = None if masks is None else masks.reshape(-1, modes)[k]
        method = partial(
            masked, masks, 1.0, options["amplitude"], options["phases"], False, backend, threads
        )
        found = apply(method, rows, settings, reading)
    else:
        found = decompose(rows, settings, backend, threads, reading)
    return np.asarray(found.imfs if known.all() else found.imfs[..., known])
