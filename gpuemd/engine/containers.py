"""The caller's own container: where its time lies, and the labels to give back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import TIMES, Clock, clock_of
from gpuemd.engine.coordinates import restored
from gpuemd.engine.devices import at, home_of, library_of, module_of
from gpuemd.engine.signals import numbers, real_array
from gpuemd.validate import choice, whole

# An axis looks like channels if it is this short, and another is this many times as long.
SHORT_AXIS = 256
MUCH_LONGER = 8
COLOURS = 4  # red, green, blue and opacity


@dataclass(frozen=True)
class Reading:
    """How to take the input. See `gpuemd.eemd`."""

    axis: int | None = None
    dim: str | None = None
    nan_policy: str = "raise"
    times: str = "auto"
    clock: Clock | None = None  # for a bare array whose times are known

    def __post_init__(self) -> None:
        choice("nan_policy", self.nan_policy, ("raise", "omit"))
        choice("times", self.times, TIMES)
        if self.axis is not None and self.dim is not None:
            raise ValueError("Pass either axis or dim, not both.")


def time_last(x: Any, reading: Reading) -> tuple[Any, dict[str, Any]]:
    """The bare array, with time last and in order, and the fields of `Signals` for `x`."""
    array, about = _bare(x, reading)
    if "clock" not in about:
        return array, about
    with at(about.get("home")):
        return about["clock"].sorted(array), about


def _bare(x: Any, reading: Reading) -> tuple[Any, dict[str, Any]]:
    library = library_of(x)
    if library == "xarray" and hasattr(x, "dtype"):
        labels = x.transpose(..., _time_dimension(x, reading)) if x.ndim else x
        refuse_mode(labels)
        clock = clock_along(labels, reading.times)
        return labels.data, {"labels": labels, "home": home_of(labels.data), "clock": clock}
    if reading.dim is not None:
        raise ValueError("dim names a dimension of an xarray DataArray. For this input, use axis.")
    if library == "pandas" and hasattr(x, "axes"):
        if x.ndim == 2 and (bad := [c for c, kind in x.dtypes.items() if kind.kind not in "biufc"]):
            raise ValueError(
                f"The column {bad[0]!r} does not hold numbers. Drop it, or make it the index."
            )
        x = x.T if _axis(x.ndim, reading.axis or 0) else x
        clock = clock_of(x.index, reading=reading.times)
        return numbers(x).T, {"frame": tuple(x.axes), "clock": clock}
    array = x if library == "dask" and hasattr(x, "chunks") else numbers(x)
    if reading.axis is not None:
        array = module_of(array).moveaxis(array, _axis(array.ndim, reading.axis), -1)
    else:
        _doubt_the_axis(array.shape, "axis")
    return array, {"home": home_of(x), **({"clock": reading.clock} if reading.clock else {})}


def image_last(
    x: Any, axes: Sequence[int] | None, dims: Sequence[str] | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """As `time_last`, for the two or three axes of an image or a volume."""
    labelled = library_of(x) == "xarray" and hasattr(x, "dtype")
    array = real_array(x.data if labelled else x)
    if dims is not None:
        if axes is not None or not labelled or not set(dims) <= set(x.dims):
            raise ValueError("dim names dimensions of an xarray DataArray, in place of axis.")
        axes = [x.dims.index(dim) for dim in dims]
    axes = [_axis(array.ndim, k) for k in (range(array.ndim) if axes is None else np.ravel(axes))]
    if len(axes) not in (2, 3) or len(set(axes)) < len(axes):
        raise ValueError(
            f"meemd needs the two axes of an image or the three of a volume, not {tuple(axes)} of "
            f"{array.shape}. Name them with axis= or dim=. For a series, use eemd."
        )
    order = [*(k for k in range(array.ndim) if k not in axes), *axes]
    if min(sides := [array.shape[k] for k in axes]) <= COLOURS:
        raise ValueError(
            f"An image or a volume of {tuple(sides)} is too thin. If an axis holds colours, name "
            "the other two with axis=, as axis=(0, 1)."
        )
    about: dict[str, Any] = {"home": home_of(x.data if labelled else x), "dimensions": len(axes)}
    if labelled:
        refuse_mode(x)
        about["labels"] = x.transpose(*(x.dims[k] for k in order))
    elif library_of(x) == "pandas":
        about["frame"] = tuple(x.axes[k] for k in order[::-1])
    return array.transpose(order), about


def refuse_mode(labels: Any) -> None:
    if "mode" in labels.dims or "mode" in labels.coords:
        raise ValueError("The signal already has a 'mode' coordinate. Rename or drop it.")


def clock_along(labels: Any, times: str) -> Clock:
    """From the coordinate of a DataArray's last dimension."""
    if not labels.ndim or (dim := labels.dims[-1]) not in labels.indexes:
        return Clock()
    attrs = labels[dim].attrs
    return clock_of(restored(labels.indexes[dim], attrs), attrs.get("units"), times)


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
            stacklevel=7,
        )
