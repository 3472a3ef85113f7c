"""A row of figures for each mode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpuemd.engine.clock import FROM_TIMES
from gpuemd.engine.labels import axes_of
from gpuemd.engine.modes.analytic import frequency_and_amplitude
from gpuemd.engine.result import Decomposition, by_signal, of_series
from gpuemd.needs import naming_packages

if TYPE_CHECKING:
    import pandas as pd


@naming_packages()
def mode_table(d: Decomposition, fs: float = FROM_TIMES) -> pd.DataFrame:
    """One row for each mode, numbered from 1.

    Parameters
    ----------
    d, fs
        As for `instantaneous`.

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

    frequency, amplitude = frequency_and_amplitude(d := of_series(d), fs)
    frequency, amplitude, imfs = map(np.nan_to_num, (frequency, amplitude, by_signal(d)))
    scale = amplitude.max(axis=(1, 2), keepdims=True, initial=np.finfo(float).tiny)
    imfs = imfs / scale
    weight = (amplitude / scale) ** 2
    products = imfs @ imfs.conj().transpose(0, 2, 1)
    energy = np.diagonal(products, axis1=1, axis2=2).real
    with np.errstate(invalid="ignore", divide="ignore"):
        cosines = np.nan_to_num(np.abs(products) / np.sqrt(energy[:, None] * energy[..., None]))
        columns = {
            "mean_frequency": (frequency * weight).sum(axis=2) / weight.sum(axis=2),
            "energy_share": energy / energy.sum(axis=1, keepdims=True),
            "orthogonality": (cosines * (1 - np.eye(energy.shape[1]))).max(axis=2, initial=0),
        }
    leading = [axis.to_flat_index() for axis in axes_of(d._signals)[:-1]]
    index = pd.MultiIndex.from_product(
        [*leading, pd.RangeIndex(1, energy.shape[1] + 1, name="mode")]
    )
    return pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()},
        index=index if leading else index.get_level_values("mode"),
    )
