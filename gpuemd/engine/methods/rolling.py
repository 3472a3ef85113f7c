"""Modes from past samples alone."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuemd.engine import stamps
from gpuemd.engine.clock import TIMES, Clock, clock_of
from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.devices import on_host
from gpuemd.engine.labels import axes_of
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.by_name import ENSEMBLES, FAMILY
from gpuemd.engine.methods.decompose import without_partial
from gpuemd.engine.methods.inputs import assemble
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import MAX_MODES, EmdSettings
from gpuemd.engine.signals import MIN_SAMPLES, Signals, check_shape, numbers, without_samples
from gpuemd.validate import choice, whole

BATCH_SAMPLES = 2**20  # of windows at once: enough to fill a backend, in bounded memory


def rolling(
    x: Any,
    window: int,
    method: str | Callable[..., Decomposition] = "emd",
    *,
    modes: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
    times: str = "auto",
    **options: Any,
) -> Decomposition:
    """The modes at each time, from the window that ends there.

    A decomposition of a whole series lets its future shape its past, which flatters any forecast
    built on it. These modes are rougher, because each value lies at the end of its own window.

    Parameters
    ----------
    window : int
        In samples. Where their times are uneven, each window is put on an even grid of its own.
    method : str or function
        One of the decompositions, such as ``"ceemdan"`` or `gpuemd.ceemdan`.
    modes : int, optional
        The default is ``floor(log2(window)) - 1``, or the number of masks.
    x, axis, dim
        As for `eemd`.
    times : str
        As for `eemd`. ``"auto"`` looks for regular pauses in the first window alone, since later
        dates must not change earlier rows.
    **options
        For the method. Every window of one signal gets the same noise.

    Returns
    -------
    Decomposition
        NaN until the first window is full.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> x = np.random.default_rng(0).standard_normal(300).cumsum()
    >>> now, before = gpuemd.rolling(x, 100), gpuemd.rolling(x[:200], 100)
    >>> np.array_equal(now.imfs[:, :200], before.imfs, equal_nan=True)
    True
    """
    name = choice("method", getattr(method, "__name__", method), tuple(FAMILY))
    is_auto = choice("times", times, TIMES) == "auto"
    array, about = time_last(x, Reading(axis, dim, times="even" if is_auto else times))
    check_shape((array := numbers(on_host(array))).shape)
    n = array.shape[-1]
    rows = array.reshape(-1, array.shape[-1])
    window = whole("window", window, MIN_SAMPLES, n)
    if modes is None:
        masks = options.get("masks")
        modes = max(1, int(math.log2(window)) - 1) if masks is None else np.size(masks)
    modes = whole("modes", modes, 1, MAX_MODES)
    if options.get("nan_policy", "raise") == "raise" and not np.isfinite(rows).all():
        raise ValueError("The signal has NaN or infinite samples. Pass nan_policy='omit'.")
    require_memory(8 * rows.size * (modes + 2), "This decomposition")
    last = np.full((len(rows), modes + 1, n), np.nan, np.result_type(rows, float))
    spacing = _spacing(without_samples(array.shape, **about), window, times)
    about |= {"clock": spacing.whole}
    count = n - window + 1
    if name == "mask_sift":
        options = {"fs": spacing.fs} | options

    def windows(signal: int, start: int, size: int) -> np.ndarray:
        part = slice(start, start + size + window - 1)
        if spacing.times is None:
            return sliding_window_view(rows[signal, part], window)
        return _on_own_grids(rows[signal, part], spacing.times[part], window)

    seed = EmdSettings(seed=options.get("seed", 0)).seed or 0
    shared = options.pop("shared_noise", False)

    def run(batch: np.ndarray, signal: int) -> Decomposition:
        own = {"seed": (seed + (0 if shared else signal)) % 2**64, "shared_noise": True}
        return FAMILY[name](
            batch, modes=modes, axis=-1, **options | own if name in ENSEMBLES else options
        )

    size = max(1, BATCH_SAMPLES // window)
    with progress(len(rows) * count, "rolling") as advance, without_partial():
        if name == "memd":  # its batch is the channels
            for start in range(count):
                d = run(np.concatenate([windows(k, start, 1) for k in range(len(rows))]), 0)
                last[..., start + window - 1] = np.asarray(d)[..., -1]
                advance(len(rows))
        else:
            for signal, start in product(range(len(rows)), range(0, count, size)):
                ends = np.asarray(d := run(windows(signal, start, size), signal))[..., -1]
                last[signal, :, start + window - 1 :][:, : len(ends)] = ends.T
                advance(len(ends))
    settings = replace(d.settings, seed=seed, shared_noise=shared)
    d = assemble((last[:, :-1], last[:, -1], None), array.shape, about, settings, d.backend)
    return replace(d, _is_rolling=True)


@dataclass(frozen=True, eq=False)
class _Spacing:
    whole: Clock  # for the result
    fs: float = 1.0  # of the first window
    times: np.ndarray | None = None  # sorted, if any window may need a grid


def _spacing(signals: Signals, window: int, reading: str) -> _Spacing:
    """How the windows are read. Nothing in it depends on what comes after a window."""
    if (signals.frame is None and signals.labels is None) or reading == "rows":
        return _Spacing(signals.clock)
    index = axes_of(signals)[-1]
    labels = signals.labels
    unit = None if labels is None else labels[labels.dims[-1]].attrs.get("units")
    in_order = index[signals.clock.sorted(np.arange(len(index)))]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The signal's times have")  # no window is split at a gap
        first = clock_of(in_order[:window], unit, reading)
        times = stamps.times_of(in_order)
        if times is None or first.reading == "rows":
            return _Spacing(signals.clock)
        has_pauses = first.places is None and not stamps.is_even(times[:window])
        if reading == "even" or has_pauses:
            return _Spacing(signals.clock, first.fs)
        warnings.simplefilter("ignore")
        whole = replace(clock_of(index, unit, reading), order=signals.clock.order)
    is_exactly_even = np.ptp(np.diff(times)) == 0  # and so is each window, without a look at it
    return _Spacing(whole, first.fs, None if is_exactly_even else times)


def _on_own_grids(values: np.ndarray, times: np.ndarray, window: int) -> np.ndarray:
    """Each window, on an even grid if it is not even. One that repeats a time is left as it is."""
    windows = sliding_window_view(values, window).astype(np.result_type(values, float))
    own_times = sliding_window_view(times, window)
    is_rising = (np.diff(own_times) > 0).all(axis=1)
    for k in np.flatnonzero(is_rising & ~stamps.is_even(own_times)):
        grid = np.linspace(own_times[k, 0], own_times[k, -1], window)
        windows[k] = np.interp(grid, own_times[k], windows[k])
    return windows
