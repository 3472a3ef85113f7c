"""A row of figures for each mode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, Clock, rate_of
from gpuemd.engine.labels import mode_index
from gpuemd.engine.modes.analytic import analytic
from gpuemd.engine.modes.given import by_signal, modes_of, signals_of
from gpuemd.engine.result import Decomposition
from gpuemd.needs import naming_packages

if TYPE_CHECKING:
    import pandas as pd


@naming_packages()
def mode_table(
    d: Decomposition, fs: float = FROM_TIMES, *, unit: str | None = None
) -> pd.DataFrame:
    """One row for each mode, numbered from 1. Uneven samples count by the time that they span.

    Parameters
    ----------
    d, fs, unit
        As for `instantaneous`.

    Returns
    -------
    pandas.DataFrame
        ``mean_frequency``, weighted by power; ``energy_share`` of all the modes' energy;
        ``orthogonality``, the largest absolute cosine with another mode, where 0 is orthogonal;
        ``period``, which is 1 over the mean frequency; and ``correlation`` with the signal, which
        is NaN where only some of its modes are given. A batch is indexed by signal and mode.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.emd(np.sin(2 * np.pi * 5 * np.arange(1000) / 100))
    >>> print(gpuemd.mode_table(d, fs=100).loc[1, "period"].round(2))
    0.2
    """
    import pandas as pd

    d = modes_of(d)
    clock = d._signals.clock
    fs = rate_of(fs, clock, unit).fs
    imfs = by_signal(d)
    frequency = fs * mean_frequency(imfs, clock)
    imfs = _of_unit_size(imfs, axis=(1, 2))
    weights = clock.weights(imfs.shape[2]) * np.isfinite(imfs).all(axis=1, keepdims=True)
    imfs = np.nan_to_num(imfs)
    products = (weights * imfs) @ imfs.conj().transpose(0, 2, 1)
    energy = np.diagonal(products, axis1=1, axis2=2).real
    with np.errstate(invalid="ignore", divide="ignore"):
        cosines = np.nan_to_num(np.abs(products) / np.sqrt(energy[:, None] * energy[..., None]))
        columns = {
            "mean_frequency": frequency,
            "energy_share": energy / energy.sum(axis=1, keepdims=True),
            "orthogonality": (cosines * (1 - np.eye(energy.shape[1]))).max(axis=2, initial=0),
            "period": 1 / np.abs(frequency),
            "correlation": _correlation(imfs, signals_of(d), weights),
        }
    index = mode_index(d._signals, imfs.shape[1])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def periods_of(imfs: np.ndarray, clock: Clock, fs: float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / np.abs(fs * mean_frequency(imfs, clock))


def mean_frequency(imfs: np.ndarray, clock: Clock) -> np.ndarray:
    """Weighted by power and by time, in cycles a step, as (signal, mode). NaN for an empty mode."""
    means = np.empty(imfs.shape[:2])
    for k in range(imfs.shape[1]):
        mode = analytic(_of_unit_size(imfs[:, k], axis=(1,)), clock)
        power = mode.amplitude**2
        with np.errstate(invalid="ignore"):
            means[:, k] = np.nansum(mode.frequency * power, axis=1) / np.nansum(power, axis=1)
    return means


def _of_unit_size(values: np.ndarray, axis: tuple[int, ...]) -> np.ndarray:
    """So that their squares do not overflow."""
    return values / np.fmax.reduce(
        np.abs(values), axis, keepdims=True, initial=np.finfo(float).tiny
    )


def _correlation(imfs: np.ndarray, signals: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    if signals is None:
        return np.full(imfs.shape[:2], np.nan)

    def mean(values: np.ndarray) -> np.ndarray:
        return (weights * values).sum(axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)

    x = np.nan_to_num(_of_unit_size(signals, axis=(1,)))[:, None]
    x = x - mean(x)
    imfs = imfs - mean(imfs)
    return mean((imfs * x.conj()).real) / np.sqrt(mean(np.abs(imfs) ** 2) * mean(np.abs(x) ** 2))
