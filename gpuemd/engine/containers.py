"""The caller's own container: where its time lies, and the labels to give back."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.signals import library_of, real_array
from gpuemd.engine.validate import choice, whole

SHORT_AXIS, MUCH_LONGER = 256, 8  # samples, and times that: as channels are, beside their time


@dataclass(frozen=True)
class Reading:
    """How to take the input. See `gpuemd.eemd`."""

    axis: int | None = None
    dim: str | None = None
    nan_policy: str = "raise"

    def __post_init__(self) -> None:
        choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.axis is not None and self.dim is not None:
            raise ValueError("Pass either axis or dim, not both.")


def time_last(x: Any, reading: Reading) -> tuple[Any, dict[str, Any]]:
    """The bare array with time as its last axis, and the fields of `Signals` that describe `x`."""
    library = library_of(x)
    if library == "xarray" and hasattr(x, "dtype"):
        labels = x.transpose(..., _time_dimension(x, reading)) if x.ndim else x
        if "mode" in labels.dims or "mode" in labels.coords:
            raise ValueError("The signal already has a 'mode' coordinate. Rename or drop it.")
        return labels.data, {"labels": labels, "on_device": library_of(labels.data) == "cupy"}
    if reading.dim is not None:
        raise ValueError("dim names a dimension of an xarray DataArray. For this input, use axis.")
    if library == "pandas" and hasattr(x, "axes"):
        if x.ndim == 2 and (bad := [c for c, kind in x.dtypes.items() if kind.kind not in "biuf"]):
            raise ValueError(
                f"The column {bad[0]!r} does not hold numbers. Drop it, or make it the index."
            )
        x = x.T if _axis(x.ndim, reading.axis or 0) else x
        return real_array(x).T, {"frame": tuple(x.axes)}
    array = x if library == "dask" and hasattr(x, "chunks") else real_array(x)
    if reading.axis is not None:
        array = np.moveaxis(array, _axis(array.ndim, reading.axis), -1)
    else:
        _doubt_the_axis(array.shape, "axis")
    return array, {"on_device": library == "cupy"}


def _axis(dimensions: int, axis: int) -> int:
    return whole("axis", axis, -dimensions, dimensions - 1) % dimensions


def _time_dimension(x: Any, reading: Reading) -> Any:
    if reading.axis is not None:
        return x.dims[_axis(x.ndim, reading.axis)]
    if reading.dim is not None:
        if reading.dim not in x.dims:
            raise ValueError(f"dim must be one of {x.dims}, not {reading.dim!r}.")
        return reading.dim
    kinds = {dim: type(index).__name__ for dim, index in x.indexes.items() if dim in x.dims}
    dated = [dim for dim, kind in kinds.items() if kind in ("DatetimeIndex", "CFTimeIndex")]
    if "time" in x.dims or len(dated) == 1:
        return "time" if "time" in x.dims else dated[0]
    _doubt_the_axis(x.shape, "dim")
    return x.dims[-1]


def _doubt_the_axis(shape: tuple[int, ...], option: str) -> None:
    if len(shape) > 1 and 3 < shape[-1] <= SHORT_AXIS and max(shape) >= MUCH_LONGER * shape[-1]:
        warnings.warn(
            f"Time is taken to be the last axis of {shape}, which is much shorter than another. "
            f"Say which it is with {option}=.",
            stacklevel=5,
        )
