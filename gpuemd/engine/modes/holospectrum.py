"""The holospectrum: power over a carrier's frequency, and that of its modulation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.containers import Reading
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.modes.analytic import frequency_and_amplitude
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, of_series, one_signal
from gpuemd.engine.settings import EmdSettings
from gpuemd.plots.modes import plot_spectrum
from gpuemd.validate import positive, whole


@dataclass(frozen=True, eq=False, repr=False)
class Holospectrum:
    """The power of the modes' changes in amplitude.

    Attributes
    ----------
    power : ndarray, shape (..., modulation, carrier)
        The mean over time, in the signal's unit squared.
    modulation, carrier : ndarray
        The bins' centres, in Hz.
    """

    power: np.ndarray
    modulation: np.ndarray
    carrier: np.ndarray

    def __repr__(self) -> str:
        return (
            f"<Holospectrum: carriers up to {self.carrier[-1]:.3g} Hz, "
            f"modulations up to {self.modulation[-1]:.3g} Hz>"
        )

    def plot(self, ax: Any = None, *, index: Any = ()) -> Any:
        """Draw the spectrum of the signal at `index` on `ax`, and return the axes."""
        ax = plot_spectrum(ax, self.carrier, self.modulation, one_signal(self.power, index, 2))
        ax.set(xlabel="Carrier (Hz)", ylabel="Modulation (Hz)")
        return ax


def holospectrum(
    d: Decomposition,
    fs: float = FROM_TIMES,
    *,
    fmax: float | None = None,
    modulation_fmax: float | None = None,
    bins: int = 100,
    method: str = "hilbert",
    backend: str = "auto",
    threads: int | None = None,
) -> Holospectrum:
    """The holospectrum (Huang et al. 2016), from a second EMD of each mode's amplitude.

    Parameters
    ----------
    d, fs
        As for `instantaneous`.
    fmax, modulation_fmax : float, optional
        The tops of the two axes, in Hz. The defaults are half of `fs`, and a quarter of `fmax`.
    bins : int
        On each axis.
    method : str
        As for `instantaneous`.
    backend, threads
        As for `eemd`.

    Returns
    -------
    Holospectrum

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(5000) / 500
    >>> x = (1 + 0.5 * np.sin(2 * np.pi * 4.5 * t)) * np.sin(2 * np.pi * 42 * t)
    >>> h = gpuemd.holospectrum(gpuemd.emd(x), 500, fmax=80, bins=20)
    >>> row, column = np.unravel_index(h.power.argmax(), h.power.shape)
    >>> print(h.modulation[row], h.carrier[column])
    4.5 42.0
    """
    carriers, amplitudes = frequency_and_amplitude(d := of_series(d), fs, method)
    carriers = np.abs(carriers) if "complex" in str(d.imfs.dtype) else carriers
    fs = rate_of(fs, d._signals.clock)
    clock = replace(d._signals.clock, order=None)
    fmax = fs / 2 if fmax is None else positive("fmax", fmax)
    bins = whole("bins", bins, 1, 10**4)
    top = fmax / 4 if modulation_fmax is None else positive("modulation_fmax", modulation_fmax)
    count, modes, _ = carriers.shape
    require_memory(16 * count * bins**2, "This spectrum")
    power = np.zeros(count * bins**2)
    with progress(modes, "holospectrum") as advance:
        for k in range(modes):
            reading = Reading(-1, None, "omit", clock)
            second = decompose(amplitudes[:, k], EmdSettings(), backend, threads, reading)
            modulation, depth = frequency_and_amplitude(second, fs, method)
            row = np.floor(modulation / top * bins)
            column = np.floor(carriers[:, k, None] / fmax * bins)
            inside = (row >= 0) & (row < bins) & (column >= 0) & (column < bins)
            cell = (np.arange(count)[:, None, None] * bins + row) * bins + column
            power += np.bincount(cell[inside].astype(int), depth[inside] ** 2 / 2, len(power))
            advance(1)
    samples = np.isfinite(carriers).any(axis=1).sum(axis=1).clip(1)
    power = power.reshape(count, bins, bins) / samples[:, None, None]
    centres = (np.arange(bins) + 0.5) / bins
    return Holospectrum(
        power.reshape(*d._signals.shape[:-1], bins, bins), centres * top, centres * fmax
    )
