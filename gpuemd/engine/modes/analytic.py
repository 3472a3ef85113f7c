"""Each mode's instantaneous frequency and amplitude."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.result import Decomposition, like_input, on_host
from gpuemd.engine.validate import positive

if TYPE_CHECKING:
    pass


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
    frequency, amplitude = frequency_and_amplitude(d, fs)
    return like_input(frequency, d._signals), like_input(amplitude, d._signals)


def frequency_and_amplitude(d: Decomposition, fs: float) -> tuple[np.ndarray, np.ndarray]:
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
