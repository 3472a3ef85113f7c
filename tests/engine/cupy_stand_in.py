"""A small CuPy that runs the real kernel entry points on the CPU, a whole warp at a time.

It is strict where the real one is: device and host arrays do not mix, kernel arguments must have
the parameters' exact types, and memory runs out. `CALLS` records how each function was called, so
that a test can hold the calls against the real CuPy.
"""

import ctypes
import os
import re
import subprocess
import tempfile
import weakref
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace

import numpy as np

CALLS = {}
device = SimpleNamespace(
    total=2**30, used=0, hidden=0, launches=[], uploaded=0, downloaded=0, dry=False
)


def recorded(name):
    def decorate(function):
        @wraps(function)
        def call(*args, **kwargs):
            CALLS[name, len(args), tuple(kwargs)] = None
            return function(*args, **kwargs)

        return call

    return decorate


class OutOfMemoryError(MemoryError):
    pass


class ndarray:
    __module__ = "cupy"

    def __init__(self, values):
        self._values = values

    shape = property(lambda self: self._values.shape)
    itemsize = property(lambda self: self._values.itemsize)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self._values)

    def reshape(self, *shape):
        return ndarray(self._values.reshape(shape))

    def __int__(self):
        return int(self._values)

    def __getitem__(self, index):
        return ndarray(self._values[index])

    def __setitem__(self, index, other):
        self._values[index] = other._values

    @recorded("ndarray.get")
    def get(self):
        return self._values.copy()


def _on_device(function):
    """`function` for device arrays. Host arrays among its arguments are refused."""

    def unwrap(value):
        assert not isinstance(value, np.ndarray), "a host array in a device operation"
        if isinstance(value, list):
            return [*map(unwrap, value)]
        return value._values if isinstance(value, ndarray) else value

    def call(*args, **kwargs):
        return _allocate(np.array(function(*map(unwrap, args), **kwargs)))

    return call


for _name in ("copy", "any", "sum", "std", "mean", "argmax"):
    setattr(ndarray, _name, recorded(f"ndarray.{_name}")(_on_device(getattr(np.ndarray, _name))))
for _name in [
    "add",
    "radd",
    "sub",
    "rsub",
    "mul",
    "rmul",
    "truediv",
    "rtruediv",
    "lt",
    "gt",
    "eq",
    "and",
    "or",
    "invert",
    "matmul",
]:
    setattr(ndarray, f"__{_name}__", _on_device(getattr(np.ndarray, f"__{_name}__")))


def _allocate(values):
    def release(size):
        device.used -= size

    if device.used + device.hidden + values.nbytes > device.total:
        raise OutOfMemoryError
    device.used += values.nbytes
    weakref.finalize(values, release, values.nbytes)
    return ndarray(values)


zeros = recorded("zeros")(lambda shape, dtype=float: _allocate(np.zeros(shape, dtype)))
empty = recorded("empty")(lambda shape, dtype=float: _allocate(np.full(shape, np.nan, dtype)))
where, arange, concatenate = (
    recorded(name)(_on_device(getattr(np, name))) for name in ("where", "arange", "concatenate")
)


@recorded("asarray")
def asarray(a):
    device.uploaded += np.asarray(a).nbytes
    return _allocate(np.array(a))


@recorded("asnumpy")
def asnumpy(a):
    device.downloaded += a._values.nbytes
    return a._values.copy()


class MemoryPool:
    free_bytes = recorded("cuda.MemoryPool.free_bytes")(lambda self: 0)
    free_all_blocks = recorded("cuda.MemoryPool.free_all_blocks")(lambda self: None)


get_default_memory_pool = recorded("get_default_memory_pool")(lambda: MemoryPool())
_runtime = {
    "getDeviceCount": lambda: 1,
    "getDevice": lambda: 0,
    "getDeviceProperties": lambda number: {"name": b"stand-in"},
    "memGetInfo": lambda: (device.total - device.used, device.total),
}
cuda = SimpleNamespace(
    runtime=SimpleNamespace(**{k: recorded(f"cuda.runtime.{k}")(f) for k, f in _runtime.items()})
)


def entry_points(source):
    names = re.findall(
        r"^    (?:ENTRY (\w+)_##suffix\((?!SIFT)|STAGE\((\w+),)", source, re.MULTILINE
    )
    return [f"{a or b}_{kind}" for a, b in names for kind in ("float32", "float64")]


@cache
def _build(source):
    launchers = "".join(
        f'extern "C" int launch_{name}(unsigned b, unsigned t, void** a, const char* k)'
        f"{{ return launch({name}, b, t, a, k); }}\n"
        for name in entry_points(source)
    )
    shim = Path(__file__).with_name("cuda_on_cpu.h").read_text()
    flags = os.environ.get("STAND_IN_FLAGS", "-O2").split()
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "c++",
            "-std=c++17",
            *flags,
            "-fcf-protection=none",
            "-shared",
            "-fPIC",
            "-xc++",
            "-",
            "-o",
            f"{folder}/k.so",
        ]
        subprocess.run(command, input=shim + source + launchers, text=True, check=True)
        return ctypes.CDLL(f"{folder}/k.so")


class RawKernel:
    POINTERS = {"int32": "I", "uint32": "U", "float32": "F", "float64": "D"}  # noqa: RUF012
    SCALARS = {np.int32: "i", np.float64: "d", np.uint64: "Q"}  # noqa: RUF012

    @recorded("RawKernel.__init__")
    def __init__(self, code, name, options=()):
        self.code, self.name = code, name

    @recorded("RawKernel.compile")
    def compile(self):
        return getattr(_build(self.code), f"launch_{self.name}")

    @recorded("RawKernel.__call__")
    def __call__(self, grid, block, args):
        assert type(grid) is type(block) is type(args) is tuple
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        kinds, boxes = "", []
        for value in args:
            if isinstance(value, ndarray):
                assert value._values.flags.c_contiguous, "a raw kernel ignores strides"
                kinds += self.POINTERS[value._values.dtype.name]
                boxes.append(np.array([value._values.ctypes.data], np.uint64))
            else:
                kinds += self.SCALARS[type(value)]
                boxes.append(np.array([value]))
        pointers = (ctypes.c_void_p * len(boxes))(*(box.ctypes.data for box in boxes))
        device.launches.append((self.name, grid[0]))
        if device.dry:  # for counting the launches of a job too large to emulate
            return
        status = self.compile()(grid[0], block[0], pointers, kinds.encode())
        assert status == 0, f"{self.name} divided by zero, or does not take the types {kinds}"
