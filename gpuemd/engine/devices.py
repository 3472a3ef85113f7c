"""Arrays on a GPU: taken in through DLPack, kept on their device, and given back the same way."""

import importlib
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

DLPACK_CUDA = (2, 13)  # DLPack's numbers for a CUDA device's memory, and for managed memory
DLPACK_ROCM = 10
NAMESPACES = {"jax": "jax.numpy", "jaxlib": "jax.numpy"}  # where `from_dlpack` is not at the top
ANYWHERE = nullcontext()


@dataclass(frozen=True)
class Home:
    """Where the caller's array came from: its library, and the number of its GPU."""

    library: str = "cupy"
    device: int | None = None  # the current one


def library_of(x: object) -> str:
    """The package that defines `x`'s type. This avoids importing it to find out."""
    return type(x).__module__.partition(".")[0]


def home_of(x: Any) -> Home | None:
    """None for an array in main memory."""
    if type(x) is np.ndarray or not hasattr(type(x), "__dlpack_device__"):
        return None
    kind, number = x.__dlpack_device__()
    # A subclass may be defined anywhere, and the library is that of its most basic type.
    base = [t for t in type(x).__mro__ if hasattr(t, "__dlpack_device__")][-1]
    return Home(base.__module__.partition(".")[0], int(number)) if kind in DLPACK_CUDA else None


def module_of(x: Any) -> Any:
    """CuPy for one of its arrays, and NumPy for anything else."""
    return np if type(x) is np.ndarray or library_of(x) != "cupy" else _cupy()


def at(home: Home | None) -> AbstractContextManager[Any]:
    """Makes that GPU the current one."""
    return ANYWHERE if home is None else _cupy().cuda.Device(home.device)


def borrowed(x: Any) -> Any:
    """An array on a GPU as CuPy's, in the same memory, or from an AMD one as NumPy's."""
    if type(x) is np.ndarray:
        return x
    x = x.detach() if hasattr(type(x), "detach") else x  # DLPack refuses one that has a gradient
    if hasattr(type(x), "__dlpack_device__") and x.__dlpack_device__()[0] == DLPACK_ROCM:
        return x.get() if hasattr(x, "get") else np.asarray(x.cpu() if hasattr(x, "cpu") else x)
    if (home := home_of(x)) is None or library_of(x) == "cupy":
        return x
    with at(home):
        return _cupy().from_dlpack(x)


def on_host(x: Any) -> Any:
    """An array on a GPU as NumPy's. Any other is left as it is."""
    return x.get() if library_of(x := borrowed(x)) == "cupy" else x


def beside(other: Any, x: Any) -> Any:
    """`x`, in the memory that `other` is in."""
    return on_host(x) if isinstance(other, np.ndarray) else _cupy().asarray(x)


def sent_to(home: Home, x: Any) -> Any:
    """`x` on that GPU, as an array of that library where it can take one."""
    with at(home):
        x = _cupy().asarray(x)
        library = importlib.import_module(NAMESPACES.get(home.library, home.library))
        foreign = home.library != "cupy" and hasattr(library, "from_dlpack")
        return library.from_dlpack(x) if foreign else x


def _cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError:
        raise ValueError(
            "The signal is on a GPU, which needs CuPy. Install gpuemd's cuda12 or cuda13 extra, or "
            "move the signal to main memory."
        ) from None
