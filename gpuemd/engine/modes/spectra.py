"""The Hilbert-Huang spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.machine import require_memory
from gpuemd.engine.modes.analytic import frequency_and_amplitude
from gpuemd.engine.result import Decomposition, one_signal
from gpuemd.engine.validate import positive, whole
from gpuemd.plots.modes import plot_spectrum


@dataclass(frozen=True, eq=False, repr=False)
class HilbertSpectrum:
    """Energy over time and frequency.

    Attributes
    ----------
    power : ndarray, shape (..., frequency, time)
        The modes' power in each bin, in the signal's unit squared.
    frequency : ndarray
        The bins' centres, in Hz.
    time : ndarray
        The bins' centres, in seconds.
    """

    power: np.ndarray
    frequency: np.ndarray
    time: np.ndarray

    def __repr__(self) -> str:
        return (
            f"<Hilbert spectrum: {len(self.frequency)} frequencies up to "
            f"{self.frequency[-1]:.3g} Hz, {len(self.time)} times up to {self.time[-1]:.3g} s>"
        )

    def plot(self, ax: Any = None, *, index: Any = ()) -> Any:
        """Draw the spectrum of the signal at `index` on `ax`, and return the axes."""
        return plot_spectrum(ax, self.time, self.frequency, one_signal(self.power, index, 2))


def hilbert_spectrum(
    d: Decomposition,
    fs: float = 1.0,
    *,
    fmax: float | None = None,
    bins: int = 200,
    time_bins: int = 2000,
    method: str = "hilbert",
) -> HilbertSpectrum:
    """The Hilbert-Huang spectrum: each mode's power, placed at its instantaneous frequency.

    Parameters
    ----------
    d : Decomposition
    fs : float
        The sampling rate, in Hz.
    fmax : float, optional
        The top of the frequency axis, in Hz. The default is half the sampling rate.
    bins : int
        The number of frequency bins.
    time_bins : int
        The most time bins. Longer signals are averaged over time.
    method : str
        As for `instantaneous`.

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
    frequency, amplitude = map(np.nan_to_num, frequency_and_amplitude(d, fs, method))
    fmax = fs / 2 if fmax is None else positive("fmax", fmax)
    signals, _, n = frequency.shape
    bins, times = whole("bins", bins, 1, 10**6), min(n, whole("time_bins", time_bins, 1, 2**30))
    require_memory(16 * signals * bins * times, "This spectrum")
    column = np.arange(n) * times // n
    row = np.floor(frequency / fmax * bins).astype(int)
    cell = (np.arange(signals)[:, None, None] * bins + row) * times + column
    inside = (row >= 0) & (row < bins)
    power = np.bincount(cell[inside], amplitude[inside] ** 2 / 2, signals * bins * times)
    samples = np.bincount(column)
    return HilbertSpectrum(
        power.reshape(*d._signals.shape[:-1], bins, times) / samples,
        (np.arange(bins) + 0.5) * fmax / bins,
        np.bincount(column, np.arange(n)) / samples / fs,
    )
