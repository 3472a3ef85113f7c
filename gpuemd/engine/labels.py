"""Gives results the caller's own shape, order, labels and kind of array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.devices import at, borrowed, library_of, on_host, sent_to
from gpuemd.engine.signals import Signals

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def bare(values: Any) -> Any:
    """One of a result's arrays without its labels: NumPy's, CuPy's or Dask's."""
    return borrowed(values.data if library_of(values) == "xarray" else values)


def as_numpy(values: Any) -> np.ndarray:
    return np.asarray(on_host(bare(values)))


def default_dims(signals: Signals) -> list[str]:
    own = ["time"] if signals.dimensions == 1 else ["z", "y", "x"][-signals.dimensions :]
    return [*(f"dim_{i}" for i in range(len(signals.shape) - len(own))), *own]


def axes_of(signals: Signals) -> list[pd.Index]:
    """The labels along each of the input's axes, time last. Bare arrays get numbers."""
    import pandas as pd

    if signals.frame is not None:
        return list(signals.frame[::-1])
    if signals.labels is not None:
        return [signals.labels.get_index(dim) for dim in signals.labels.dims]
    sizes = zip(signals.shape, default_dims(signals), strict=True)
    return [pd.RangeIndex(size, name=name) for size, name in sizes]


def labelled(values: Any, signals: Signals, by_mode: bool) -> xr.DataArray:
    """`values` with the input's dimensions and coordinates, or with default ones."""
    import xarray as xr

    source = signals.labels
    if source is None:
        dims = default_dims(signals)
        coords = {}
        attrs = {}
        if signals.frame is not None:
            coords = {
                dim: np.asarray(axis) for dim, axis in zip(dims, axes_of(signals), strict=True)
            }
    else:
        dims = list(source.dims)
        coords = dict(source.coords)
        attrs = source.attrs
    if by_mode:
        dims.insert(-signals.dimensions, "mode")
        coords["mode"] = np.arange(1, values.shape[-1 - signals.dimensions] + 1)
    return xr.DataArray(values, dims=dims, coords=coords, attrs=attrs)


def like_input(values: Any, signals: Signals, by_mode: bool) -> Any:
    """(signal, [mode,] time) values, in order of time, as the input was."""
    own = signals.dimensions
    result = values.reshape(signals.shape[:-own] + values.shape[-own - by_mode :])
    if signals.clock.order is not None:
        with at(signals.home):
            result = signals.clock.unsorted(result)
    result = result if signals.home is None else sent_to(signals.home, result)
    return result if signals.labels is None else labelled(result, signals, by_mode)
