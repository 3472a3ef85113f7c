"""The Hilbert-Huang spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.machine import require_memory
from gpuemd.engine.modes.analytic import TRANSFORMS, analytic
from gpuemd.engine.modes.bins import bins_up_to
from gpuemd.engine.modes.given import by_signal, modes_of
from gpuemd.engine.result import Decomposition, one_signal
from gpuemd.engine.time_axis import TimeAxis, drawn_rate, time_axis
from gpuemd.engine.units import frequency_unit
from gpuemd.plots.modes import plot_spectrum
from gpuemd.validate import choice, positive, whole


@dataclass(frozen=True, eq=False)
class _Drawing:
    """The bins' edges, as a figure has them: on the signal's dates, and in a unit that suits it."""

    time: TimeAxis
    frequency: np.ndarray
    unit: str
    scale: str


@dataclass(frozen=True, eq=False, repr=False)
class HilbertSpectrum:
    """Energy over time and frequency.

    Attributes
    ----------
    power : ndarray, shape (..., frequency, time)
        The modes' power in each bin, in the signal's unit squared.
    frequency : ndarray
        The bins' centres, in cycles for each `unit`.
    time : ndarray
        The bins' centres, in `unit` from the first sample.
    unit : str
        Of time.
    """

    power: np.ndarray
    frequency: np.ndarray
    time: np.ndarray
    _samples: Any = None  # in each bin of time, for each signal
    unit: str = "s"
    _drawing: _Drawing | None = None

    def __repr__(self) -> str:
        return (
            f"<Hilbert spectrum: {len(self.frequency)} frequencies up to "
            f"{self.frequency[-1]:.3g} {frequency_unit(self.unit)}, "
            f"{len(self.time)} times up to {self.time[-1]:.3g} {self.unit}>"
        )

    def marginal(self) -> np.ndarray:
        """The marginal spectrum: each frequency's mean power over time, as (..., frequency).

        It sums to the modes' power, in the signal's unit squared. Gaps do not count as time.

        Examples
        --------
        >>> import numpy as np, gpuemd
        >>> d = gpuemd.emd(3 * np.sin(2 * np.pi * 5.5 * np.arange(2000) / 100))
        >>> print(gpuemd.hilbert_spectrum(d, fs=100, bins=50).marginal()[5].round(1))
        4.5
        """
        samples = np.ones(len(self.time)) if self._samples is None else self._samples[..., None, :]
        return (self.power * samples).sum(axis=-1) / samples.sum(axis=-1).clip(1)

    def plot(self, ax: Any = None, *, index: Any = ()) -> Any:
        """Draw the spectrum of the signal at `index` on `ax`, and return the axes."""
        plain = _Drawing(TimeAxis(self.time, "Time (s)"), self.frequency, self.unit, "linear")
        drawn = self._drawing or plain
        return plot_spectrum(
            ax,
            drawn.time.values,
            drawn.frequency,
            one_signal(self.power, index, 2),
            xlabel=drawn.time.title,
            ylabel=f"Frequency ({frequency_unit(drawn.unit)})",
            yscale=drawn.scale,
        )


def hilbert_spectrum(
    d: Decomposition,
    fs: float = FROM_TIMES,
    *,
    fmax: float | None = None,
    bins: int = 200,
    time_bins: int = 2000,
    method: str = "hilbert",
    fmin: float | None = None,
    scale: str = "linear",
    unit: str | None = None,
) -> HilbertSpectrum:
    """The Hilbert-Huang spectrum: each mode's power, placed at its instantaneous frequency.

    Parameters
    ----------
    d, fs, method, unit
        As for `instantaneous`.
    fmin, fmax : float, optional
        The ends of the frequency axis. The defaults are zero and half the sampling rate. For a
        complex signal the axis starts as far below zero.
    scale : {"linear", "log"}
        Logarithmic bins give each octave the same room, and start at one cycle in the record.
        They count a rotation in either direction.
    bins : int
        The number of frequency bins.
    time_bins : int
        The most time bins. Longer signals are averaged over time.

    Returns
    -------
    HilbertSpectrum

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(np.sin(2 * np.pi * 5.5 * np.arange(1000) / 100))
    >>> spectrum = gpuemd.hilbert_spectrum(d, fs=100, bins=50)
    >>> print(spectrum.frequency[spectrum.power.sum(axis=1).argmax()])
    5.5
    """
    d = modes_of(d)
    signals = d._signals
    clock = signals.clock
    rate = rate_of(fs, clock, unit)
    method = choice("method", method, TRANSFORMS)
    imfs = by_signal(d)
    count, modes, n = imfs.shape
    t = clock.grid_times(n, rate.fs)  # even, so that each point stands for the same time
    is_complex = np.iscomplexobj(imfs)
    fmax = rate.fs / 2 if fmax is None else positive("fmax", fmax)
    fmin = -fmax if fmin is None and is_complex and scale != "log" else fmin
    rows = bins_up_to(fmax, whole("bins", bins, 1, 10**6), scale, t[-1], fmin)
    times = min(len(t), whole("time_bins", time_bins, 1, 2**30))
    require_memory(16 * count * rows.count * times, "This spectrum")
    edges = np.linspace(0, t[-1], times + 1)
    if clock.times is None:
        column = np.arange(n) * times // n
        centres = np.bincount(column, t) / np.bincount(column)
    else:
        column = np.minimum(t / t[-1] * times, times - 1).astype(int)
        centres = (edges[:-1] + edges[1:]) / 2
    power = np.zeros(count * rows.count * times)
    is_known = np.zeros((count, len(t)), bool)
    for k in range(modes):
        mode = analytic(imfs[:, k], clock, method)
        frequency = np.abs(mode.frequency) if is_complex and scale == "log" else mode.frequency
        row = rows.of(rate.fs * frequency)
        cell = (np.arange(count)[:, None] * rows.count + row) * times + column
        power += np.bincount(cell[row >= 0], mode.amplitude[row >= 0] ** 2, len(power))
        is_known |= np.isfinite(frequency)
    samples = np.array([np.bincount(column, own, times) for own in is_known])
    power = power.reshape(count, rows.count, times) / samples.clip(1)[:, None]
    power /= 1 if is_complex else 2  # a real wave's power is half its amplitude's square
    drawn = drawn_rate(signals, fs, unit)
    axis = time_axis(signals, fs, unit).at(np.interp(edges, clock.elapsed(n, rate.fs), range(n)))
    return HilbertSpectrum(
        power.reshape(*signals.shape[:-1], rows.count, times),
        rows.centres,
        centres,
        samples.reshape(*signals.shape[:-1], times),
        rate.unit,
        _Drawing(axis, rows.edges * drawn.fs / rate.fs, drawn.unit, scale),
    )
