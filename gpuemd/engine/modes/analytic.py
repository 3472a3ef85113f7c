"""Each mode's instantaneous frequency and amplitude."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuemd.engine.modes.carrier import by_carrier
from gpuemd.engine.result import Decomposition, by_signal, like_input
from gpuemd.engine.validate import choice, positive

TRANSFORMS = ("hilbert", "normalised", "quadrature")


def instantaneous(d: Decomposition, fs: float = 1.0, *, method: str = "hilbert") -> tuple[Any, Any]:
    """Each mode's instantaneous frequency and amplitude.

    Parameters
    ----------
    d : Decomposition
    fs : float
        The sampling rate, in Hz.
    method : {"hilbert", "normalised", "quadrature"}
        The plain Hilbert transform gives negative frequencies where a mode's amplitude changes
        fast. The normalised transform and direct quadrature (Huang et al. 2009) first divide the
        mode by its envelope, and never do. Quadrature is the most local, and the noisiest.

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
    frequency, amplitude = frequency_and_amplitude(d, fs, method)
    return like_input(frequency, d._signals), like_input(amplitude, d._signals)


def frequency_and_amplitude(
    d: Decomposition, fs: float, method: str = "hilbert"
) -> tuple[np.ndarray, np.ndarray]:
    """Frequency and amplitude, each (signal, mode, time), and NaN where the modes are."""
    from scipy.signal import hilbert

    fs, imfs = positive("fs", fs), by_signal(d)
    choice("method", method, TRANSFORMS)
    frequency, amplitude = np.empty(imfs.shape), np.empty(imfs.shape)
    for k in range(imfs.shape[1]):
        mode = np.nan_to_num(imfs[:, k])
        if method == "hilbert":
            analytic = hilbert(mode)
            amplitude[:, k] = np.abs(analytic)
            frequency[:, k] = np.gradient(np.unwrap(np.angle(analytic)), axis=1)
        else:
            for signal, row in enumerate(mode):
                frequency[signal, k], amplitude[signal, k] = by_carrier(row, method == "quadrature")
    frequency *= fs / (2 * np.pi)
    missing = np.isnan(imfs)
    frequency[missing] = amplitude[missing] = np.nan
    return frequency, amplitude
