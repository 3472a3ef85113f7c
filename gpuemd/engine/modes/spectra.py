"""The Hilbert-Huang spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.machine import require_memory
from gpuemd.engine.modes.analytic import frequency_and_amplitude
from gpuemd.engine.result import Decomposition, of_series, one_signal
from gpuemd.plots.modes import plot_spectrum
from gpuemd.validate import positive, whole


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
        The bins' centres, in seconds from the first sample.
    """

    power: np.ndarray
    frequency: np.ndarray
    time: np.ndarray
    _samples: Any = None  # in each bin of time, for each signal

    def __repr__(self) -> str:
        return (
            f"<Hilbert spectrum: {len(self.frequency)} frequencies up to "
            f"{self.frequency[-1]:.3g} Hz, {len(self.time)} times up to {self.time[-1]:.3g} s>"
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
        return plot_spectrum(ax, self.time, self.frequency, one_signal(self.power, index, 2))


def hilbert_spectrum(
    d: Decomposition,
    fs: float = FROM_TIMES,
    *,
    fmax: float | None = None,
    bins: int = 200,
    time_bins: int = 2000,
    method: str = "hilbert",
) -> HilbertSpectrum:
    """The Hilbert-Huang spectrum: each mode's power, placed at its instantaneous frequency.

    Parameters
    ----------
    d, fs
        As for `instantaneous`.
    fmax : float, optional
        The top of the frequency axis, in Hz. The default is half the sampling rate. For a
        complex signal the axis starts as far below zero.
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
    frequency, amplitude = frequency_and_amplitude(d := of_series(d), fs, method)
    fs = rate_of(fs, d._signals.clock)
    signals, _, n = frequency.shape
    fmax = fs / 2 if fmax is None else positive("fmax", fmax)
    fmin = -fmax if "complex" in str(d.imfs.dtype) else 0
    bins = whole("bins", bins, 1, 10**6)
    times = min(n, whole("time_bins", time_bins, 1, 2**30))
    require_memory(16 * signals * bins * times, "This spectrum")
    t = d._signals.clock.seconds(n, fs)
    if d._signals.clock.times is None:
        column = np.arange(n) * times // n
        centres = np.bincount(column, t) / np.bincount(column)
    else:
        column = np.minimum(t / t[-1] * times, times - 1).astype(int)
        centres = (np.arange(times) + 0.5) * t[-1] / times
    row = np.floor((frequency - fmin) / (fmax - fmin) * bins)
    cell = (np.arange(signals)[:, None, None] * bins + row) * times + column
    inside = (row >= 0) & (row < bins)
    power = np.bincount(cell[inside].astype(int), amplitude[inside] ** 2, signals * bins * times)
    samples = np.array([np.bincount(column, own, times) for own in np.isfinite(row).any(axis=1)])
    # A real wave's power is half its amplitude's square.
    power = power.reshape(signals, bins, times) / samples.clip(1)[:, None] / (1 if fmin else 2)
    return HilbertSpectrum(
        power.reshape(*d._signals.shape[:-1], bins, times),
        fmin + (np.arange(bins) + 0.5) * (fmax - fmin) / bins,
        centres,
        samples.reshape(*d._signals.shape[:-1], times),
    )
