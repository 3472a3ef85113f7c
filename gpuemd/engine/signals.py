"""From whatever the caller passed to rows of zero mean and unit variance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuemd.engine.clock import Clock
from gpuemd.engine.devices import Home, at, borrowed, home_of, library_of, module_of, on_host
from gpuemd.engine.machine import require_memory
from gpuemd.engine.native import try_call

MIN_SAMPLES = 4
MAX_SAMPLES = 2**30


@dataclass(frozen=True, eq=False)
class Signals:
    """The caller's signals, as ``offset + scale * rows``, in the order of time.

    A constant signal has scale 0. The three arrays stay on a GPU, if the caller's was on one.
    """

    rows: Any
    offset: Any
    scale: Any
    shape: tuple[int, ...]
    labels: Any = None  # the xarray input, for its dimensions and coordinates
    home: Home | None = None
    frame: Any = None  # the pandas input's axes: its time index, and then any columns
    streams: np.ndarray | None = None  # each row's stream of noise, if not its own number
    clock: Clock = Clock()  # noqa: RUF009
    dimensions: int = 1  # the last axes of `shape` that make one signal: two for an image
    picked: tuple[int, ...] | None = None  # the modes' numbers, if they are only some of them

    def on_host(self) -> "Signals":
        rows, offset, scale = map(on_host, (self.rows, self.offset, self.scale))
        return replace(self, rows=rows, offset=offset, scale=scale)


def without_samples(shape: tuple[int, ...], **about: Any) -> Signals:
    """The shape and the labels alone, for a result that no one set of rows gave."""
    return Signals(np.empty((0, 0)), np.empty(0), np.empty(0), shape, **about)


def real_array(x: Any, name: str = "The signal") -> np.ndarray:
    """`x` as a NumPy array of real numbers. Missing values become NaN. It may be a view."""
    if (array := numbers(on_host(x), name)).dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass its real and imaginary parts separately.")
    return array


def numbers(x: Any, name: str = "The signal") -> Any:
    """As `real_array`, but it may be complex, and a real array on a GPU stays there."""
    if type(x) is np.ndarray and x.dtype.kind in "biufc":
        return x
    if library_of(x := borrowed(x)) == "cupy":
        return x.get() if x.dtype.kind == "c" else x
    if library_of(x) == "pandas" and all(t.kind in "iuf" for t in np.ravel([x.dtypes])):
        x = x.to_numpy(dtype=float, na_value=np.nan)
    elif isinstance(x, np.ma.MaskedArray) and x.dtype.kind in "iufc":
        x = np.ma.filled(x.astype(np.result_type(x, float)), np.nan)
    try:
        array = np.asarray(x)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Cut them to one length.") from None
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        try:
            array = array.astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be an array of real numbers.") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}. Convert it to float first.")
    return array


def prepare(x: Any, modes: int | None = None, **about: Any) -> Signals:
    """Check `x`, and that a result with this many modes fits in memory, and normalise it.

    Time is its last axis. `about` has further fields of `Signals`.
    """
    array = numbers(x)
    check_shape(array.shape)
    n = array.shape[-1]
    xp = module_of(array)
    parts = 1 + (array.dtype.kind == "c")
    if xp is np:  # the modes, their errors and their sums, and a few copies of the signal
        size = 8 * parts * array.size * (3 * (modes or int(math.log2(n))) + 6)
        require_memory(size, "This decomposition")
    if xp is np and parts == 1 and (count := array.size // n) < 2**31:
        rows = np.array(array, float, order="C").reshape(-1, n)
        found = np.empty((2 * count + 1, 1))
        if try_call("normalise_rows", rows, count, n, found) and found.item(-1) == count:
            return Signals(rows, found[:count], found[count:-1], array.shape, **about)
    with at(home_of(array)):
        rows = array.astype(complex if parts == 2 else float, order="C").reshape(-1, n)
        flat = rows.view(float)
        peak = abs(flat).max(axis=1, keepdims=True)
        if not math.isfinite(float(peak.max())):
            _refuse_missing(on_host(array))
        # Scaling by a power of two is exact, and keeps the squares from overflowing.
        exponent = xp.frexp(peak)[1]
        xp.ldexp(flat, -exponent, out=flat)
        first = rows[:, :1].copy()  # taken out first, so that a constant leaves exactly nothing
        rows -= first
        rows -= (mean := rows.sum(axis=1, keepdims=True) / n)
        spread = xp.sqrt((flat * flat).sum(axis=1, keepdims=True) / n)
        flat /= spread + (spread == 0)
        offset = xp.ldexp((first + mean).view(float), exponent).view(rows.dtype)
        return Signals(rows, offset, xp.ldexp(spread, exponent), array.shape, **about)


def _refuse_missing(array: np.ndarray) -> None:
    bad = ~np.isfinite(array)
    first = tuple(int(i) for i in np.unravel_index(int(bad.argmax()), array.shape))
    raise ValueError(
        f"The signal has {bad.sum():,} NaN or infinite samples, the first at index "
        f"{first[0] if len(first) == 1 else first}. Pass nan_policy='omit' to work around "
        "them, or cut them out."
    )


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
