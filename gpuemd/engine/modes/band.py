"""The sum of the modes in a range of periods."""

import math
import warnings
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.modes.given import by_signal, like_signal, modes_of
from gpuemd.engine.modes.table import periods_of
from gpuemd.engine.result import Decomposition
from gpuemd.validate import number, shown


def band(
    d: Decomposition,
    periods: tuple[float | None, float | None] = (None, None),
    fs: float = FROM_TIMES,
    *,
    unit: str | None = None,
) -> Any:
    """The sum of the modes whose period in `mode_table` lies in a range.

    The residue is never part of it, so ``band(d)`` is the signal without its trend.

    Parameters
    ----------
    periods : (float or None, float or None)
        The shortest and the longest, in `unit`. None leaves that end open.
    d, fs, unit
        As for `instantaneous`.

    Returns
    -------
    array like the signal
        In its unit and its container, with time last, or along a table's index. Each signal of a
        batch has its own modes picked.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(2000)
    >>> wave = np.sin(2 * np.pi * t / 47)
    >>> d = gpuemd.emd(wave + np.sin(2 * np.pi * t / 7) + t / 100)
    >>> bool(np.std(gpuemd.band(d, periods=(10, 100)) - wave) < 0.1)
    True
    """
    d = modes_of(d)
    rate = rate_of(fs, d._signals.clock, unit)
    shortest, longest = _range(periods)
    imfs = by_signal(d)
    period = periods_of(imfs, d._signals.clock, rate.fs)
    is_inside = (shortest <= period) & (period <= longest)
    if np.isfinite(period).any() and not is_inside.any():
        warnings.warn(
            f"No mode has a period from {shortest:g} to {longest:g}, so the band is zero. Theirs "
            f"are from {np.nanmin(period):.3g} to {np.nanmax(period):.3g} {rate.unit}. If you "
            "meant another unit, pass unit= or fs=.",
            stacklevel=2,
        )
    return like_signal((imfs * is_inside[..., None]).sum(axis=1), d)


def _range(periods: Any) -> tuple[float, float]:
    if np.shape(periods) != (2,):
        raise ValueError(f"periods must be the shortest and the longest, not {shown(periods)}.")
    first, last = periods
    shortest = 0 if first is None else number("The shortest period", first, 0)
    is_open = last is None or last == math.inf
    return shortest, math.inf if is_open else number("The longest period", last, shortest)
