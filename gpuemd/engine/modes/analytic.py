"""Each mode's instantaneous phase, frequency and amplitude."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, Clock, rate_of
from gpuemd.engine.gaps import LONGEST_BRIDGE, known_stretches, resample
from gpuemd.engine.labels import like_input
from gpuemd.engine.modes.carrier import by_carrier
from gpuemd.engine.modes.given import by_signal, modes_of
from gpuemd.engine.result import Decomposition
from gpuemd.engine.signals import MIN_SAMPLES
from gpuemd.needs import naming_packages
from gpuemd.validate import choice

TRANSFORMS = ("hilbert", "normalised", "quadrature")


@dataclass(frozen=True, eq=False)
class Analytic:
    """One mode of each signal, as (signal, point of the even grid). NaN where it is missing."""

    phase: np.ndarray  # in radians, unwrapped
    frequency: np.ndarray  # in cycles a step of the grid
    amplitude: np.ndarray


def instantaneous(
    d: Decomposition, fs: float = FROM_TIMES, *, method: str = "hilbert", unit: str | None = None
) -> tuple[Any, Any]:
    """Each mode's instantaneous frequency and amplitude.

    Parameters
    ----------
    d : Decomposition, or modes
        Or its Dataset, perhaps saved and reopened, or its table. Or an array of
        (..., mode, time), or a DataArray with a ``mode`` dimension.
    fs : float
        The sampling rate, in samples for each `unit`. By default it is that of a labelled signal's
        times, or else 1.
    method : {"hilbert", "normalised", "quadrature"}
        The plain Hilbert transform gives negative frequencies where a mode's amplitude changes
        fast. The normalised transform and direct quadrature (Huang et al. 2009) first divide the
        mode by its envelope, and never do. Quadrature is the most local, and the noisiest.
    unit : str, optional
        The unit of time of all arguments and results, such as ``"years"``. The default is seconds,
        and so Hz. Dates, and numbers that state their unit, are converted to it. An index of plain
        numbers is taken to be in it already.

    Returns
    -------
    frequency, amplitude : arrays like ``d.imfs``
        In cycles for each `unit`, and in the signal's unit. The first and last cycle of a mode are
        unreliable, and so are those beside a long gap. A complex mode needs no transform, and its
        frequency is negative where it turns clockwise.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(3 * np.sin(2 * np.pi * 5 * np.arange(1000) / 100))
    >>> frequency, amplitude = gpuemd.instantaneous(d, fs=100)
    >>> print(frequency[0, 500].round(1), amplitude[0, 500].round(1))
    5.0 3.0
    """
    d = modes_of(d)
    clock = d._signals.clock
    fs = rate_of(fs, clock, unit).fs
    method = choice("method", method, TRANSFORMS)
    imfs = by_signal(d)
    frequency = np.empty(imfs.shape)
    amplitude = np.empty(imfs.shape)
    for k in range(imfs.shape[1]):
        mode = analytic(imfs[:, k], clock, method)
        frequency[:, k] = fs * clock.from_grid(mode.frequency)
        amplitude[:, k] = np.abs(clock.from_grid(mode.amplitude))
    frequency[np.isnan(imfs)] = amplitude[np.isnan(imfs)] = np.nan
    return like_input(frequency, d._signals, True), like_input(amplitude, d._signals, True)


def phase(d: Decomposition, *, method: str = "hilbert") -> Any:
    """Each mode's instantaneous phase, in radians.

    Parameters
    ----------
    d, method
        As for `instantaneous`.

    Returns
    -------
    array like ``d.imfs``
        From -π to π. It is 0 at a peak and ±π at a trough, so a mode is its amplitude times the
        cosine of its phase. `numpy.unwrap` makes it continuous.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(np.cos(2 * np.pi * np.arange(1000) / 40))
    >>> print(np.degrees(gpuemd.phase(d)[0, [505, 525, 530]]).round())
    [-135.   45.   90.]
    """
    d = modes_of(d)
    clock = d._signals.clock
    method = choice("method", method, TRANSFORMS)
    imfs = by_signal(d)
    angles = np.empty(imfs.shape)
    for k in range(imfs.shape[1]):
        unwrapped = clock.from_grid(analytic(imfs[:, k], clock, method).phase)
        angles[:, k] = (unwrapped + np.pi) % (2 * np.pi) - np.pi
    angles[np.isnan(imfs)] = np.nan
    return like_input(angles, d._signals, True)


@naming_packages()
def analytic(modes: np.ndarray, clock: Clock, method: str = "hilbert") -> Analytic:
    """From (signal, time) in order of time. Each stretch between long gaps stands alone."""
    even = clock.to_grid(modes, smooth=True)
    if np.isfinite(even).all():
        return _of_whole(even, method)
    found = Analytic(*np.full((3, *even.shape), np.nan))
    for signal, row in enumerate(bridged(even)):
        for part in known_stretches(row):
            if len(part) >= MIN_SAMPLES:
                own = _of_whole(row[None, part], method)
                found.phase[signal, part] = own.phase
                found.frequency[signal, part] = own.frequency
                found.amplitude[signal, part] = own.amplitude
    return found


def bridged(modes: np.ndarray) -> np.ndarray:
    """Even modes, with their short gaps filled smoothly."""
    t = np.arange(modes.shape[-1])
    return modes if np.isfinite(modes).all() else resample(modes, t, t, LONGEST_BRIDGE + 1, True)


def _of_whole(modes: np.ndarray, method: str) -> Analytic:
    from scipy.signal import hilbert

    if method != "hilbert" and not np.iscomplexobj(modes):
        rows = [by_carrier(row, method == "quadrature") for row in modes]
        angle, amplitude = np.stack(rows, axis=1)
    else:
        turning = modes if np.iscomplexobj(modes) else hilbert(modes)
        angle = np.unwrap(np.angle(turning))
        amplitude = np.abs(turning)
    return Analytic(angle, np.gradient(angle, axis=1) / (2 * np.pi), amplitude)
