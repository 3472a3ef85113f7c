"""What comes after the modes: instantaneous frequency, the Hilbert-Huang spectrum, a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.machine import require_memory
from gpuemd.engine.result import Decomposition, like_input, on_host
from gpuemd.engine.validate import positive, whole

if TYPE_CHECKING:
    import pandas as pd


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
        from gpuemd.report.figures import plot_spectrum

        return plot_spectrum(self, ax, index)


def instantaneous(d: Decomposition, fs: float = 1.0) -> tuple[Any, Any]:
    """Each mode's instantaneous frequency and amplitude, from its analytic signal.

    Parameters
    ----------
    d : Decomposition
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    frequency, amplitude : arrays like ``d.imfs``
        In Hz, and in the signal's unit. The first and last cycle of a mode are unreliable.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(3 * np.sin(2 * np.pi * 5 * np.arange(1000) / 100))
    >>> frequency, amplitude = gpuemd.instantaneous(d, fs=100)
    >>> print(frequency[0, 500].round(1), amplitude[0, 500].round(1))
    5.0 3.0
    """
    frequency, amplitude = _analytic(d, fs)
    return like_input(frequency, d._signals), like_input(amplitude, d._signals)


def hilbert_spectrum(
    d: Decomposition,
    fs: float = 1.0,
    *,
    fmax: float | None = None,
    bins: int = 200,
    time_bins: int = 2000,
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
    frequency, amplitude = _analytic(d, fs)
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


def mode_table(d: Decomposition, fs: float = 1.0) -> pd.DataFrame:
    """One row for each mode, numbered from 1.

    Parameters
    ----------
    d : Decomposition
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    pandas.DataFrame
        ``mean_frequency`` in Hz, weighted by power; ``energy_share`` of all the modes' energy;
        and ``orthogonality``, the largest absolute cosine with another mode, where 0 is
        orthogonal. A batch is indexed by signal and mode.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(np.sin(2 * np.pi * 5 * np.arange(1000) / 100))
    >>> print(gpuemd.mode_table(d, fs=100).loc[1, "mean_frequency"].round(1))
    5.0
    """
    import pandas as pd

    frequency, amplitude = _analytic(d, fs)
    scale = np.where(d._signals.scale > 0, d._signals.scale, 1)[:, None]
    imfs, weight = on_host(d.imfs).reshape(frequency.shape) / scale, (amplitude / scale) ** 2
    products = imfs @ imfs.transpose(0, 2, 1)
    energy = np.diagonal(products, axis1=1, axis2=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        cosines = np.nan_to_num(np.abs(products) / np.sqrt(energy[:, None] * energy[..., None]))
        columns = {
            "mean_frequency": (frequency * weight).sum(axis=2) / weight.sum(axis=2),
            "energy_share": energy / energy.sum(axis=1, keepdims=True),
            "orthogonality": (cosines * (1 - np.eye(energy.shape[1]))).max(axis=2, initial=0),
        }
    source, leading = d._signals.labels, d._signals.shape[:-1]
    if source is None:
        levels = {f"dim_{i}": np.arange(size) for i, size in enumerate(leading)}
    else:
        levels = {dim: source[dim].to_numpy() for dim in source.dims[:-1]}
    levels["mode"] = np.arange(1, energy.shape[1] + 1)
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()},
        index=index if leading else index.get_level_values("mode"),
    )


def _analytic(d: Decomposition, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequency and amplitude, each (signal, mode, time)."""
    from scipy.signal import hilbert

    fs = positive("fs", fs)
    imfs = on_host(d.imfs)
    imfs = imfs.reshape(len(d._signals.rows), *imfs.shape[-2:])
    frequency, amplitude = np.empty(imfs.shape), np.empty(imfs.shape)
    for k in range(imfs.shape[1]):
        analytic = hilbert(imfs[:, k])
        amplitude[:, k] = np.abs(analytic)
        frequency[:, k] = np.gradient(np.unwrap(np.angle(analytic)), axis=1) * fs / (2 * np.pi)
    return frequency, amplitude
