"""The result of a decomposition."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine import saved
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.clock import FROM_TIMES
from gpuemd.engine.devices import library_of
from gpuemd.engine.labels import as_numpy, axes_of, bare, like_input, mode_numbers
from gpuemd.engine.pieces import Pieces
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import Signals
from gpuemd.engine.time_axis import time_axis
from gpuemd.needs import naming_packages
from gpuemd.plots.card import card
from gpuemd.plots.modes import plot_images, plot_modes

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
        The modes, fastest first. Those of `meemd` are (..., mode, y, x).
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
    sifts, converged : ndarray of shape (..., mode), or None
        Under a stop rule: each mode's sifts, and whether it ended before the cap. For an ensemble
        they are the members' mean, and the share of members. None for fixed sifts, and if lazy.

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
    sifts: Any = None
    converged: Any = None
    _peak: float = math.inf  # of the modes, where that came for free
    _pieces: Pieces | None = None  # with the sums of each, in place of `_sums`, if there are gaps
    _sums_by_piece: tuple[Sums, ...] = ()
    _is_rolling: bool = False

    @property
    def timing(self) -> str:
        """What the samples' times were taken to be, in words. ``times=`` overrules that."""
        return self._signals.clock.described()

    @property
    def members(self) -> int:
        """The number of members behind the mean: pairs, for `ceemd`."""
        return self.settings.members

    def __repr__(self) -> str:
        s = self.settings
        modes = self.imfs.shape[self._mode_axis]
        text = f"{s.method} of shape {self._signals.shape}: {modes} modes"
        capped = 0 if self.converged is None else np.count_nonzero(self.converged < 1)
        if capped:
            steps = "iterations" if s.method == "vmd" else "sifts"
            text += f" ({capped} ran into the cap of {s.sifts} {steps})"
        if s.members != 1 or s.noise:
            unit = "pairs" if s.copies == 2 else "members"
            text += f", {s.members:,} {unit}, noise {s.noise:g}"
        if self._signals.clock.unit != "samples":
            text += f", {self.timing}"
        return f"<{text}, on {self.backend}>"

    def _repr_html_(self) -> str:
        title = repr(self).strip("<>")
        lazy = library_of(bare(self.imfs)) == "dask"
        if lazy:
            return card(title, [], ["Nothing is computed yet."])

        def sizes(values: Any) -> list[str]:
            modes = np.moveaxis(as_numpy(values), self._mode_axis, 0)
            return [f"{np.sqrt(np.ma.masked_invalid(np.abs(m) ** 2).mean()):.3g}" for m in modes]

        columns = {"mode": [*map(str, self._mode_numbers)]}
        columns["r.m.s."] = sizes(self.imfs)
        if self.stderr is not None:
            columns["standard error"] = sizes(self.stderr)
        if self.sifts is not None:
            columns["most sifts"] = [f"{m.max():.3g}" for m in np.moveaxis(self.sifts, -1, 0)]
        return card(title, [[*columns], *zip(*columns.values(), strict=True)])

    @property
    def _mode_axis(self) -> int:
        return -1 - self._signals.dimensions

    @property
    def _mode_numbers(self) -> list[int]:
        return mode_numbers(self._signals, self.imfs.shape[self._mode_axis])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        rows = as_numpy(self.imfs), np.expand_dims(as_numpy(self.residue), self._mode_axis)
        return np.concatenate(rows, axis=self._mode_axis, dtype=dtype)

    @naming_packages()
    def to_pandas(self) -> pd.DataFrame:
        """A column for each mode, from 1, and ``"residue"``, on the input's own index.

        For several signals, the columns' first levels name the signal.
        """
        import pandas as pd

        rows = np.asarray(of_series(self))
        *levels, index = axes_of(self._signals)
        modes = pd.Index([*self._mode_numbers, "residue"], name="mode")
        columns = modes
        if levels:
            places = np.indices(rows.shape[:-1]).reshape(rows.ndim - 1, -1)
            parts = [axis[at] for axis, at in zip([*levels, modes], places, strict=True)]
            columns = pd.MultiIndex.from_arrays([part.to_flat_index() for part in parts])
        return pd.DataFrame(rows.reshape(-1, len(index)).T, index, columns)

    @naming_packages()
    def to_xarray(self) -> xr.Dataset:
        """The result as a Dataset, with the input's labels, and modes numbered from 1.

        It can be saved, as by ``to_zarr``. `extend`, `merge` and the functions of modes take the
        reopened Dataset as they take this.
        """
        return saved.to_dataset({f.name: getattr(self, f.name, None) for f in fields(self)})

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Decomposition:
        """The result that `to_xarray` or ``gpuemd decompose`` made this Dataset from.

        Examples
        --------
        >>> import numpy as np, gpuemd
        >>> saved = gpuemd.eemd(np.sin(np.arange(500) / 5), 40).to_xarray()
        >>> gpuemd.extend(gpuemd.Decomposition.from_xarray(saved), 60).members
        100
        """
        return cls(**saved.from_dataset(dataset))

    def plot(self, ax: Any = None, *, fs: float | None = None, index: Any = ()) -> Any:
        """Draw the modes, one above the other, with two standard errors around each.

        Those of an image stand side by side, and those of a volume as its middle slice.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        fs : float, optional
            The sampling rate in Hz, for a time axis in seconds. A labelled signal's own dates or
            numbers are used without it.
        index : int or tuple, optional
            Which signal of a batch to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        signals = self._signals
        dimensions = self._signals.dimensions
        imfs = one_signal(self.imfs, index, dimensions + 1)
        rows = np.concatenate([imfs, one_signal(self.residue, index, dimensions)[None]])
        names = [*map(str, self._mode_numbers), "residue"]
        if dimensions > 1:
            return plot_images(ax, rows[:, *(size // 2 for size in rows.shape[1:-2])], names)
        clock = signals.clock
        errors = None
        if self.stderr is not None:
            errors = clock.sorted(one_signal(self.stderr, index, 2))
        axis = time_axis(signals, FROM_TIMES if fs is None else fs, None)
        return plot_modes(ax, axis.values, clock.sorted(rows), errors, axis.title, names)


def result_of(
    arrays: tuple[Any, Any, Any],
    efforts: np.ndarray | None,
    signals: Signals,
    settings: EmdSettings,
    backend: str,
    **more: Any,
) -> Decomposition:
    """From the modes, the residue and the errors, with a row for each signal, in order of time."""
    imfs, residue, stderr = arrays
    if efforts is not None:
        efforts = efforts.reshape(*signals.shape[: -signals.dimensions], *efforts.shape[-2:])
        kinds = (float, float) if settings.members * settings.copies > 1 else (int, bool)
        more |= {
            "sifts": efforts[..., 0].astype(kinds[0]),
            "converged": efforts[..., 1].astype(kinds[1]),
        }
    imfs = like_input(imfs, signals, True)
    residue = like_input(residue, signals, False)
    stderr = None if stderr is None else like_input(stderr, signals, True)
    return Decomposition(imfs, residue, stderr, settings, backend, signals, **more)


def efforts_of(d: Decomposition) -> np.ndarray | None:
    return None if d.sifts is None else np.stack([d.sifts, d.converged], axis=-1)


def one_signal(values: Any, index: Any, dimensions: int) -> np.ndarray:
    """The part of a batch's array at `index`, which must leave this many dimensions."""
    values = as_numpy(values)
    if (one := values[index]).ndim != dimensions:
        raise ValueError(
            f"This result is a batch of shape {values.shape[:-dimensions]}. Pick one signal with "
            "index=."
        )
    return one


def of_series(d: Any) -> Decomposition:
    """`d`, or the result that it is the Dataset of. That of an image is refused."""
    if library_of(d) == "xarray" and hasattr(d, "data_vars"):
        d = Decomposition.from_xarray(d)
    if not isinstance(d, Decomposition):
        raise ValueError("Expected a Decomposition, such as gpuemd.emd(x) gives, or its Dataset.")
    if d._signals.dimensions > 1:
        raise ValueError("This needs the modes of a series, and meemd's are images. Use d.imfs.")
    return d
