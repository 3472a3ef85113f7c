"""Each mode's instantaneous frequency and amplitude."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, rate_of
from gpuemd.engine.gaps import LONGEST_BRIDGE, resample, stretches
from gpuemd.engine.labels import like_input
from gpuemd.engine.modes.carrier import by_carrier
from gpuemd.engine.result import Decomposition, by_signal, of_series
from gpuemd.engine.signals import MIN_SAMPLES
from gpuemd.needs import naming_packages
from gpuemd.validate import choice

TRANSFORMS = ("hilbert", "normalised", "quadrature")


def instantaneous(
    d: Decomposition, fs: float = FROM_TIMES, *, method: str = "hilbert"
) -> tuple[Any, Any]:
    """Each mode's instantaneous frequency and amplitude.

    Parameters
    ----------
    d : Decomposition or xarray.Dataset
        The Dataset is one from `Decomposition.to_xarray`, perhaps saved and reopened.
    fs : float
        The sampling rate, in Hz. By default it is that of a labelled signal's times, or else 1.
    method : {"hilbert", "normalised", "quadrature"}
        The plain Hilbert transform gives negative frequencies where a mode's amplitude changes
        fast. The normalised transform and direct quadrature (Huang et al. 2009) first divide the
        mode by its envelope, and never do. Quadrature is the most local, and the noisiest.

    Returns
    -------
    frequency, amplitude : arrays like ``d.imfs``
        In Hz, and in the signal's unit. The first and last cycle of a mode are unreliable, and
        so are those beside a long gap. A complex mode needs no transform, and its frequency is
        negative where it turns clockwise.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(3 * np.sin(2 * np.pi * 5 * np.arange(1000) / 100))
    >>> frequency, amplitude = gpuemd.instantaneous(d, fs=100)
    >>> print(frequency[0, 500].round(1), amplitude[0, 500].round(1))
    5.0 3.0
    """
    frequency, amplitude = frequency_and_amplitude(d := of_series(d), fs, method)
    return like_input(frequency, d._signals, True), like_input(amplitude, d._signals, True)


@naming_packages()
def frequency_and_amplitude(
    d: Decomposition, fs: float, method: str = "hilbert"
) -> tuple[np.ndarray, np.ndarray]:
    """Each is (signal, mode, time), in order of time, and NaN where the modes are."""
    clock = d._signals.clock
    imfs = by_signal(d)
    fs = rate_of(fs, clock)
    method = choice("method", method, TRANSFORMS)
    frequency = np.empty(imfs.shape)
    amplitude = np.empty(imfs.shape)
    for k in range(imfs.shape[1]):
        modes = clock.to_grid(imfs[:, k], smooth=True)
        both = _of_whole(modes, method) if np.isfinite(modes).all() else _with_gaps(modes, method)
        frequency[:, k], amplitude[:, k] = map(clock.from_grid, both)
    frequency *= fs / (2 * np.pi)
    missing = np.isnan(imfs)
    frequency[missing] = amplitude[missing] = np.nan
    return frequency, np.abs(amplitude, out=amplitude)


def _of_whole(modes: np.ndarray, method: str) -> tuple[np.ndarray, ...]:
    """Each row's frequency, in radians a sample, and its amplitude."""
    from scipy.signal import hilbert

    if method != "hilbert" and not np.iscomplexobj(modes):
        return tuple(np.stack([by_carrier(row, method == "quadrature") for row in modes], axis=1))
    analytic = modes if np.iscomplexobj(modes) else hilbert(modes)
    return np.gradient(np.unwrap(np.angle(analytic)), axis=1), np.abs(analytic)


def _with_gaps(modes: np.ndarray, method: str) -> tuple[np.ndarray, ...]:
    """Short gaps are bridged, and each stretch between long ones stands alone."""
    t = np.arange(modes.shape[1])
    both = np.full((2, *modes.shape), np.nan)
    for signal, row in enumerate(resample(modes, t, t, LONGEST_BRIDGE + 1, True)):
        known = t[np.isfinite(row)]
        for part in map(known.__getitem__, stretches(known, 1)):
            if len(part) >= MIN_SAMPLES:
                both[:, signal, part] = np.concatenate(_of_whole(row[None, part], method))
    return tuple(both)
