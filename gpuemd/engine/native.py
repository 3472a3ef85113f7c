"""Loads the compiled library for this processor, and calls into it."""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

KERNELS = Path(__file__).parent / "kernels"
VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}


class BackendUnavailable(RuntimeError):
    """The backend cannot run here. The message says why, and how to get it."""


def address_of(array: Any) -> int:
    try:  # several times as quick as the usual way, but only for a plain, writable array
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return int(array.ctypes.data)


C_TYPES: dict[type, Any] = {
    int: int,
    bool: int,
    float: ctypes.c_double,
    np.int64: ctypes.c_longlong,
    np.uint64: ctypes.c_ulonglong,
    type(None): ctypes.c_void_p,
    np.ndarray: lambda array: ctypes.c_void_p(address_of(array)),
}


def call(unit: str, function: str, *args: Any) -> None:
    """An int is a C int, and wider ones are NumPy's. The GIL is free meanwhile."""
    getattr(_load(unit), function)(*[C_TYPES[type(a)](a) for a in args])


def try_call(function: str, *args: Any) -> bool:
    """False where there is no library, and NumPy must do the work."""
    try:
        call(vector_units()[0], function, *args)
    except BackendUnavailable:
        return False
    return True


@cache
def vector_units() -> tuple[str, ...]:
    """The instruction sets that this machine can run, widest first."""
    widest = _load("baseline").widest_vector()
    return tuple(unit for unit, size in VECTOR_BYTES.items() if size <= widest)


def chosen_unit() -> str:
    units = vector_units()
    if (unit := os.environ.get("GPUEMD_VECTOR") or units[0]) not in units:
        raise ValueError(f"GPUEMD_VECTOR is {unit!r}; this machine runs {', '.join(units)}.")
    _load(unit)
    return unit


@cache
def _load(unit: str) -> ctypes.CDLL:
    name = f"sift-{unit}.{'dll' if os.name == 'nt' else 'so'}"
    path = KERNELS / name
    if not path.exists():
        path = _installed_kernels() / name
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        cause = f"did not load ({error})" if path.exists() else "was not compiled at install"
        raise BackendUnavailable(
            f"The cpu backend's kernel {cause}. Install a C++17 compiler, or let the build fetch "
            "Zig's, and install gpuemd again with --force-reinstall --no-cache-dir."
        ) from None


def _installed_kernels() -> Path:
    """Where the libraries are when the Python files come from a checkout."""
    from importlib.metadata import distributions

    for found in distributions(name="gpuemd"):
        return Path(str(found.locate_file("gpuemd/engine/kernels")))
    return KERNELS
