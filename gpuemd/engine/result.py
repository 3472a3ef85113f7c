"""The result of a decomposition."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals, library_of, real_array
from gpuemd.engine.validate import positive
from gpuemd.plots.modes import plot_modes

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """The modes of a signal, in the signal's own unit and kind of array.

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
        The backend that ran.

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

    @property
    def members(self) -> int:
        """The number of members behind the mean: pairs, for `ceemd`."""
        return self.settings.members

    def __repr__(self) -> str:
        s = self.settings
        size = f", {s.members:,} {'pairs' if s.copies == 2 else 'members'}, noise {s.noise:g}"
        return (
            f"<{s.method} of shape {self._signals.shape}: {self.imfs.shape[-2]} modes"
            f"{'' if s.method == 'emd' else size}, on {self.backend}>"
        )

    def to_xarray(self) -> xr.Dataset:
        """The result as a Dataset, with the input's labels, and modes numbered from 1."""
        import xarray as xr

        arrays = {"imfs": self.imfs, "residue": self.residue, "stderr": self.stderr}
        return xr.Dataset(
            {
                name: labelled(on_host(values), self._signals, by_mode=name != "residue")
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


def labelled(values: Any, signals: Signals, by_mode: bool) -> xr.DataArray:
    """`values` with the input's dimensions and coordinates, or with default ones."""
    import xarray as xr

    source = signals.labels
    if source is None:
        dims = [*(f"dim_{i}" for i in range(len(signals.shape) - 1)), "time"]
        coords, attrs = {}, {}
    else:
        dims, coords, attrs = list(source.dims), dict(source.coords), source.attrs
    if by_mode:
        dims.insert(-1, "mode")
        coords["mode"] = np.arange(1, values.shape[-2] + 1)
    return xr.DataArray(values, dims=dims, coords=coords, attrs=attrs)


def like_input(values: np.ndarray, signals: Signals) -> Any:
    """(signal, [mode,] time) values in the input's shape and kind of array."""
    by_mode = values.ndim == 3
    result = values.reshape(*signals.shape[:-1], *values.shape[1:])
    if signals.on_device:
        import cupy

        result = cupy.asarray(result)
    return result if signals.labels is None else labelled(result, signals, by_mode)
