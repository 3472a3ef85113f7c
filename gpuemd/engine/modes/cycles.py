"""A row of figures for each cycle of each mode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.labels import axes_of, mode_index
from gpuemd.engine.modes.analytic import bridged
from gpuemd.engine.modes.given import by_signal, modes_of
from gpuemd.engine.result import Decomposition
from gpuemd.needs import naming_packages

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "duration", "amplitude", "asymmetry", "peak_asymmetry")


@naming_packages()
def cycles(d: Decomposition, fs: float = FROM_TIMES, *, unit: str | None = None) -> pd.DataFrame:
    """One row for each whole cycle, from one rising zero crossing of its mode to the next.

    Crossings, peaks and troughs are placed between the samples. A cycle with a long gap in it is
    left out. Of a complex mode, the real part is taken.

    Parameters
    ----------
    d, fs, unit
        As for `instantaneous`.

    Returns
    -------
    pandas.DataFrame
        ``mode``, from 1; ``time`` of its start, from the first sample, and ``duration``, both in
        `unit`; ``amplitude``, half the way from its trough to its peak; ``asymmetry``, the share
        of it spent rising less that spent falling; and ``peak_asymmetry``, the share above zero
        less that below. Both are 0 for a sine. A labelled signal also has ``label``, that of the
        sample nearest the start, and a batch has ``signal``, counted from 0.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(3 * np.sin(2 * np.pi * 4 * np.arange(1000) / 100 + 1), modes=1)
    >>> print(gpuemd.cycles(d, fs=100)[["duration", "amplitude"]].median().round(2).tolist())
    [0.25, 3.0]
    """
    import pandas as pd

    d = modes_of(d)
    signals = d._signals
    clock = signals.clock
    fs = rate_of(fs, clock, unit).fs
    imfs = by_signal(d).real
    count, modes, n = imfs.shape
    t = clock.grid_times(n, fs)
    found = [_of_mode(mode, t) for own in imfs for mode in bridged(clock.to_grid(own, smooth=True))]
    table = pd.DataFrame(np.concatenate([np.empty((0, len(COLUMNS))), *found]), columns=COLUMNS)
    row = np.repeat(np.arange(count * modes), [len(own) for own in found])
    table.insert(0, "mode", mode_index(signals, modes).get_level_values("mode")[row])
    if len(signals.shape) > 1:
        table.insert(0, "signal", row // max(modes, 1))
    if signals.frame is not None or signals.labels is not None:
        nearest = np.interp(table["time"], clock.elapsed(n, fs), np.arange(n)).round().astype(int)
        table["label"] = axes_of(signals)[-1].to_flat_index()[clock.sorted(np.arange(n))[nearest]]
    return table


def _of_mode(mode: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A row of COLUMNS for each cycle of an even mode, whose points lie at the times `t`."""
    is_above = mode > 0
    halves = np.flatnonzero(np.diff(is_above)) + 1  # the first point of each half cycle
    halves = halves[1:] if len(halves) and not is_above[halves[0]] else halves
    if len(halves) < 3:
        return np.empty((0, len(COLUMNS)))
    halves = halves[: len(halves) - 1 + len(halves) % 2]  # so that the last one rises too
    points = np.arange(len(mode))
    crossings = np.interp(halves - mode[halves] / (mode[halves] - mode[halves - 1]), points, t)
    places, heights = _extremes(mode, halves)
    extremes = np.interp(places, points, t)
    start = crossings[:-1:2]
    duration = np.diff(crossings[::2])
    amplitude = (heights[::2] + heights[1::2]) / 2
    falling = extremes[1::2] - extremes[::2]
    above = crossings[1::2] - start
    asymmetry = 1 - 2 * falling / duration
    peak_asymmetry = 2 * above / duration - 1
    rows = np.c_[start, duration, amplitude, asymmetry, peak_asymmetry]
    return rows[np.isfinite(rows).all(axis=1)]


def _extremes(mode: np.ndarray, halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and the size of each half cycle's extreme, by a parabola. NaN if it has a gap."""
    size = np.abs(mode[halves[0] : halves[-1]])
    starts = halves[:-1] - halves[0]
    largest = np.maximum.reduceat(size, starts)
    half = np.repeat(np.arange(len(starts)), np.diff(halves))
    candidates = np.flatnonzero(~(size < largest[half]))
    at = halves[0] + candidates[half[candidates].searchsorted(np.arange(len(starts)))]
    slope = (mode[at + 1] - mode[at - 1]) / 2
    bend = mode[at + 1] - 2 * mode[at] + mode[at - 1]
    shift = -slope / np.where(bend == 0, np.inf, bend)
    return at + shift, largest + np.abs(slope * shift) / 2
