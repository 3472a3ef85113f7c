"""From whatever the caller passed to rows of zero mean and unit variance."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.machine import require_memory

MIN_SAMPLES = 4
MAX_SAMPLES = 2**30


@dataclass(frozen=True, eq=False)
class Signals:
    """The caller's signals, as ``offset + scale * rows``. A constant signal has scale 0."""

    rows: np.ndarray
    offset: np.ndarray
    scale: np.ndarray
    shape: tuple[int, ...]
    labels: Any = None  # the xarray input, for its dimensions and coordinates
    on_device: bool = False
    frame: Any = None  # the pandas input's axes: its time index, and then any columns
    streams: np.ndarray | None = None  # each row's stream of noise, if not its own number


def library_of(x: object) -> str:
    """The package that defines `x`'s type. This avoids importing it to find out."""
    return type(x).__module__.partition(".")[0]


def real_array(x: Any, name: str = "The signal") -> np.ndarray:
    """`x` as a NumPy array of real numbers. Missing values become NaN. It may be a view."""
    if library_of(x) == "cupy":
        x = x.get()
    elif library_of(x) == "pandas" and all(t.kind in "iuf" for t in np.ravel([x.dtypes])):
        x = x.to_numpy(dtype=float, na_value=np.nan)
    elif isinstance(x, np.ma.MaskedArray) and x.dtype.kind in "iuf":
        x = np.ma.filled(x.astype(float), np.nan)
    try:
        array = np.asarray(x)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Cut them to one length.") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass its real and imaginary parts separately.")
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        try:
            array = array.astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be an array of real numbers.") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}. Convert it to float first.")
    return array


def prepare(x: Any, modes: int | None = None) -> Signals:
    """Check `x`, and that a result with this many modes fits in memory, and normalise it.

    Time is its last axis.
    """
    array = real_array(x)
    check_shape(array.shape)
    n = array.shape[-1]
    # The modes, their errors and their sums, and a few copies of the signal.
    require_memory(8 * array.size * (3 * (modes or int(math.log2(n))) + 6), "This decomposition")
    rows = np.array(array, dtype=float, order="C").reshape(-1, n)
    bad = ~np.isfinite(rows)
    if bad.any():
        first = tuple(int(i) for i in np.unravel_index(int(bad.argmax()), array.shape))
        raise ValueError(
            f"The signal has {bad.sum():,} NaN or infinite samples, the first at index "
            f"{first[0] if len(first) == 1 else first}. Pass nan_policy='omit' to work around "
            "them, or cut them out."
        )
    # Scaling by a power of two is exact, and keeps the squares from overflowing.
    exponent = np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]
    np.ldexp(rows, -exponent, out=rows)
    constant = np.ptp(rows, axis=1, keepdims=True) == 0
    mean = np.where(constant, rows[:, :1], rows.mean(axis=1, keepdims=True))
    rows -= mean
    spread = rows.std(axis=1, keepdims=True)
    rows /= np.where(constant, 1, spread)
    offset, scale = np.ldexp(mean, exponent), np.ldexp(spread, exponent)
    return Signals(rows, offset, scale, array.shape, None, library_of(x) == "cupy")


def check_shape(shape: tuple[int, ...]) -> None:
    if not shape:
        raise ValueError("The signal is a single number. Pass an array of samples.")
    if 0 in shape:
        raise ValueError(f"The signal is empty: its shape is {shape}. Pass some samples.")
    if shape[-1] < MIN_SAMPLES:
        hint = (
            " If time is not the last axis, pass axis= or transpose it." if len(shape) > 1 else ""
        )
        raise ValueError(
            f"The signal is too short: {shape[-1]} samples, and EMD needs {MIN_SAMPLES}.{hint}"
        )
    if shape[-1] > MAX_SAMPLES:
        raise ValueError(
            f"The signal has {shape[-1]:,} samples ({8 * shape[-1] / 1e9:,.0f} GB of memory a "
            f"mode), and the limit is {MAX_SAMPLES:,}. Split it."
        )
