"""The result of a decomposition."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals, library_of, real_array
from gpuemd.engine.validate import positive
from gpuemd.plots.modes import plot_modes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """The modes of a signal, in the signal's own unit and kind of array.

    ``np.asarray(d)`` gives the modes and then the residue, as rows.

    Attributes
    ----------
    imfs : array, shape (..., mode, time)
        The modes, fastest first.
    residue : array, shape (..., time)
        What is left after the last mode.
    stderr : array like `imfs`, or None
        The standard error of the ensemble mean. It is None for `emd`, for one member, and for
        `ceemdan` and `iceemdan`, whose members are not independent.
    settings : EmdSettings
        The settings that made the result.
    backend : str
        The backend that ran, or ``"dask"`` for a lazy result.
    masks : ndarray of shape (..., mode), or None
        For `mask_sift` of a whole array, the masks' frequencies in Hz.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.eemd(np.sin(np.arange(500) / 5), modes=4)
    >>> d.to_xarray().imfs.dims
    ('mode', 'time')
    """

    imfs: Any
    residue: Any
    stderr: Any
    settings: EmdSettings
    backend: str
    _signals: Signals
    _sums: Sums | None = None
    _members: tuple[range, ...] = field(default=())
    masks: Any = None
    _masking: tuple[np.ndarray, dict[str, Any]] | None = None  # in cycles a sample, and the options

    @property
    def members(self) -> int:
        """The number of members behind the mean: pairs, for `ceemd`."""
        return self.settings.members

    def __repr__(self) -> str:
        s = self.settings
        size = f", {s.members:,} {'pairs' if s.copies == 2 else 'members'}, noise {s.noise:g}"
        return (
            f"<{s.method} of shape {self._signals.shape}: {self.imfs.shape[-2]} modes"
            f"{'' if s.members == 1 and not s.noise else size}, on {self.backend}>"
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        rows = on_host(self.imfs), on_host(self.residue)[..., None, :]
        return np.concatenate(rows, axis=-2, dtype=dtype)

    def to_pandas(self) -> pd.DataFrame:
        """A column for each mode, from 1, and ``"residue"``, on the input's own index.

        For several signals, the columns' first levels name the signal.
        """
        import pandas as pd

        rows, (*levels, index) = np.asarray(self), axes_of(self._signals)
        modes = pd.Index([*range(1, rows.shape[-2]), "residue"], name="mode")
        columns = modes
        if levels:
            places = np.indices(rows.shape[:-1]).reshape(rows.ndim - 1, -1)
            parts = [axis[at] for axis, at in zip([*levels, modes], places, strict=True)]
            columns = pd.MultiIndex.from_arrays([part.to_flat_index() for part in parts])
        return pd.DataFrame(rows.reshape(-1, len(index)).T, index, columns)

    def to_xarray(self) -> xr.Dataset:
        """The result as a Dataset, with the input's labels, and modes numbered from 1."""
        import xarray as xr

        arrays = {"imfs": self.imfs, "residue": self.residue, "stderr": self.stderr}
        return xr.Dataset(
            {
                name: labelled(_bare(values), self._signals, by_mode=name != "residue")
                for name, values in arrays.items()
                if values is not None
            },
            attrs={"settings": json.dumps(asdict(self.settings)), "backend": self.backend},
        )

    def plot(self, ax: Any = None, *, fs: float | None = None, index: Any = ()) -> Any:
        """Draw the modes, one above the other, with two standard errors around each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        fs : float, optional
            The sampling rate in Hz, for a time axis in seconds.
        index : int or tuple, optional
            Which signal of a batch to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        imfs, residue = one_signal(self.imfs, index, 2), one_signal(self.residue, index, 1)
        errors = None if self.stderr is None else one_signal(self.stderr, index, 2)
        return plot_modes(ax, imfs, residue, errors, None if fs is None else positive("fs", fs))


def one_signal(values: Any, index: Any, dimensions: int) -> np.ndarray:
    """The part of a batch's array at `index`, which must leave this many dimensions."""
    values = on_host(values)
    if (one := values[index]).ndim != dimensions:
        raise ValueError(
            f"This result is a batch of shape {values.shape[:-dimensions]}. Pick one signal with "
            "index=."
        )
    return one


def on_host(values: Any) -> np.ndarray:
    """One of a result's arrays as a NumPy array."""
    return real_array(values.data if library_of(values) == "xarray" else values)


def _bare(values: Any) -> Any:
    """As `on_host`, but a lazy array stays lazy."""
    data = values.data if library_of(values) == "xarray" else values
    return data if library_of(data) == "dask" else real_array(data)


def axes_of(signals: Signals) -> list[pd.Index]:
    """The labels along each of the input's axes, time last. Bare arrays get numbers."""
    import pandas as pd

    if signals.frame is not None:
        return list(signals.frame[::-1])
    if signals.labels is not None:
        return [signals.labels.get_index(dim) for dim in signals.labels.dims]
    names = [*(f"dim_{i}" for i in range(len(signals.shape) - 1)), "time"]
    return [pd.RangeIndex(size, name=name) for size, name in zip(signals.shape, names, strict=True)]


def labelled(values: Any, signals: Signals, by_mode: bool) -> xr.DataArray:
    """`values` with the input's dimensions and coordinates, or with default ones."""
    import xarray as xr

    source = signals.labels
    if source is None:
        dims = [*(f"dim_{i}" for i in range(len(signals.shape) - 1)), "time"]
        coords, attrs = {}, {}
        if signals.frame is not None:
            coords = {
                dim: np.asarray(axis) for dim, axis in zip(dims, axes_of(signals), strict=True)
            }
    else:
        dims, coords, attrs = list(source.dims), dict(source.coords), source.attrs
    if by_mode:
        dims.insert(-1, "mode")
        coords["mode"] = np.arange(1, values.shape[-2] + 1)
    return xr.DataArray(values, dims=dims, coords=coords, attrs=attrs)


def like_input(values: Any, signals: Signals, by_mode: bool | None = None) -> Any:
    """(signal, [mode,] time) values in the input's shape and kind of array."""
    by_mode = values.ndim == 3 if by_mode is None else by_mode
    result = values.reshape(*signals.shape[:-1], *values.shape[-1 - by_mode :])
    if signals.on_device:
        import cupy

        result = cupy.asarray(result)
    return result if signals.labels is None else labelled(result, signals, by_mode)


def by_signal(d: Decomposition) -> np.ndarray:
    """The modes as a NumPy array of (signal, mode, time)."""
    if not isinstance(d, Decomposition):
        raise ValueError("Expected a Decomposition, such as gpuemd.emd(x) gives.")
    return on_host(d.imfs).reshape(math.prod(d._signals.shape[:-1]), *d.imfs.shape[-2:])
