"""Gives results the caller's own shape, order, labels and kind of array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine import coordinates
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
        source = signals.labels
        return [coordinates.restored(source.get_index(d), source[d].attrs) for d in source.dims]
    sizes = zip(signals.shape, default_dims(signals), strict=True)
    return [pd.RangeIndex(size, name=name) for size, name in sizes]


def mode_numbers(signals: Signals, count: int) -> list[int]:
    return list(signals.picked or range(1, count + 1))


def mode_index(signals: Signals, count: int) -> pd.Index:
    """For a table with a row for each mode of each signal."""
    import pandas as pd

    modes = pd.Index(mode_numbers(signals, count), dtype=int, name="mode")
    leading = [axis.to_flat_index() for axis in axes_of(signals)[:-1]]
    return pd.MultiIndex.from_product([*leading, modes]) if leading else modes


def labelled(values: Any, signals: Signals, by_mode: bool) -> xr.DataArray:
    """`values` with the input's dimensions and coordinates, or with default ones."""
    import xarray as xr

    source = signals.labels
    if source is None:
        dims = default_dims(signals)
        coords: dict[Any, Any] = {}
        attrs = {}
        if signals.frame is not None:
            axes = zip(dims, axes_of(signals), strict=True)
            coords = {dim: (dim, *coordinates.plain(axis)) for dim, axis in axes}
    else:
        dims = list(source.dims)
        coords = dict(source.coords)
        attrs = source.attrs
    if by_mode:
        dims.insert(-signals.dimensions, "mode")
        coords["mode"] = np.array(mode_numbers(signals, values.shape[-1 - signals.dimensions]), int)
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
