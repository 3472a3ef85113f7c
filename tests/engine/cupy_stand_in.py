"""A small CuPy that runs the real kernel entry points on the CPU, a whole block at a time.

It is strict where the real one is: device and host arrays do not mix, nor do two devices' arrays,
kernel arguments must have the parameters' exact types, and memory runs out. `CALLS` records how
each function was called, so that a test can hold the calls against the real CuPy.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
import weakref
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace

import numpy as np

CALLS = {}
FINDING_RACES = "-O1 -g -fsanitize=thread --param=tsan-instrument-func-entry-exit=0"
A100_SHARED, DEFAULT_SHARED = 166_912, 49_152
_emulator, _thread = threading.Lock(), threading.local()


@dataclass
class Machine:
    """Two devices that share these figures. A test may set them."""

    total: int = 2**30
    used: int = 0
    hidden: int = 0  # taken by another program after we asked
    limit: int = 0  # of the pool
    shared: int = A100_SHARED
    dry: bool = False  # for counting the launches of a job too large to emulate
    uploaded: int = 0
    downloaded: int = 0
    compiled: dict = field(default_factory=dict)  # each kernel's options
    multiprocessors: int = 108
    capability: tuple = (8, 0)
    contexts: set = field(default_factory=set)
    log: list = field(default_factory=list)  # each launch, each of CuPy's own, and each wait

    @property
    def launches(self):
        return [entry for entry in self.log if entry.blocks]

    def note(self, name, blocks=0, threads=0, shared=0, args=()):
        self.contexts.add(current_device())
        entry = {"blocks": blocks, "threads": threads, "shared": shared, "device": current_device()}
        scalars = [a for a in args if not isinstance(a, ndarray)]
        self.log.append(SimpleNamespace(name=name, scalars=scalars, **entry))


device = Machine()


def current_device():
    return getattr(_thread, "device", 0)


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


class Device:
    def __init__(self, number=None):
        self.id = current_device() if number is None else number

    def __enter__(self):
        self.before, _thread.device = current_device(), self.id

    def __exit__(self, *error):
        _thread.device = self.before


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None

    def __init__(self, values, number):
        self._values, self.device = values, Device(number)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __dlpack_device__(self):
        return 2, self.device.id

    def __len__(self):
        return len(self._values)

    def __getitem__(self, index):
        return _result(self._values[index], self)

    def __setitem__(self, index, other):
        _unwrap(self)[index] = _unwrap(other)

    @recorded("ndarray.get")
    def get(self):
        device.downloaded += self._values.nbytes
        device.note("wait")
        return self._values.copy()


def _unwrap(value):
    assert not isinstance(value, np.ndarray), "a host array in a device operation"
    if isinstance(value, list):
        return [*map(_unwrap, value)]
    if not isinstance(value, ndarray):
        return value
    assert value.device.id == current_device(), "an array of another device"
    return value._values


def _result(values, *sources):
    """A view lies where its source does, and anything else is new."""
    if isinstance(values, tuple):
        return tuple(_result(part) for part in values)
    values = np.asarray(values)
    for source in sources:
        if isinstance(source, ndarray) and np.may_share_memory(values, source._values):
            return ndarray(values, source.device.id)
    return _allocate(values if values.base is None else values.copy())


def _on_device(function, name):
    def call(*args, **kwargs):
        values = function(*map(_unwrap, args), **{k: _unwrap(v) for k, v in kwargs.items()})
        device.note(name)
        return _result(values, *args, *kwargs.values())

    return call


def _viewing(function):
    return lambda array, *args: _result(function(array._values, *args), array)


def _waiting(kind):
    return lambda self: kind(self.get())


def _allocate(values):
    def release(machine, size):
        machine.used -= size

    if device.used + values.nbytes > min(device.total - device.hidden, device.limit or 2**62):
        raise OutOfMemoryError(f"Out of memory allocating {values.nbytes:,} bytes.")
    device.used += values.nbytes
    device.contexts.add(current_device())
    weakref.finalize(values, release, device, values.nbytes)
    return ndarray(values, current_device())


for _name in ("shape", "itemsize", "strides", "dtype", "ndim", "size"):
    setattr(ndarray, _name, property(lambda self, name=_name: getattr(self._values, name)))
ndarray.real = property(_viewing(np.real))
ndarray.reshape, ndarray.view = _viewing(np.ndarray.reshape), _viewing(np.ndarray.view)
ndarray.__bool__, ndarray.__int__, ndarray.__float__ = map(_waiting, (bool, int, float))
for _name in ("copy", "any", "all", "sum", "std", "mean", "argmax", "max", "min", "astype"):
    _method = _on_device(getattr(np.ndarray, _name), _name)
    setattr(ndarray, _name, recorded(f"ndarray.{_name}")(_method))
for _name in (
    *(side + sign for side in ("", "r", "i") for sign in ("add", "sub", "mul", "truediv")),
    *("lt", "gt", "eq", "and", "or", "invert", "neg", "abs", "pow", "matmul"),
):
    setattr(ndarray, f"__{_name}__", _on_device(getattr(np.ndarray, f"__{_name}__"), _name))
for _name in ("where", "arange", "concatenate", "ascontiguousarray", "zeros"):
    globals()[_name] = recorded(_name)(_on_device(getattr(np, _name), _name))
for _name in (
    "frexp",
    "ldexp",
    "sqrt",
    "maximum",
    "isfinite",
    "divide",
):  # ufuncs: no signature
    globals()[_name] = _on_device(getattr(np, _name), _name)
fft = SimpleNamespace(
    **{n: recorded(f"fft.{n}")(_on_device(getattr(np.fft, n), n)) for n in ("rfft", "irfft")}
)
empty = recorded("empty")(lambda shape, dtype=float: _allocate(np.full(shape, np.nan, dtype)))
moveaxis = recorded("moveaxis")(_viewing(np.moveaxis))
from_dlpack = recorded("from_dlpack")(lambda array: array.__dlpack__())


@recorded("asarray")
def asarray(a):
    if isinstance(a, ndarray):
        _unwrap(a)
        return a
    device.uploaded += np.asarray(a).nbytes
    return _allocate(np.array(a))


class MemoryPool:
    free_bytes = recorded("cuda.MemoryPool.free_bytes")(lambda self: 0)
    used_bytes = recorded("cuda.MemoryPool.used_bytes")(lambda self: device.used)
    get_limit = recorded("cuda.MemoryPool.get_limit")(lambda self: device.limit)
    free_all_blocks = recorded("cuda.MemoryPool.free_all_blocks")(lambda self: None)


get_default_memory_pool = recorded("get_default_memory_pool")(lambda: MemoryPool())
_runtime = {
    "getDeviceCount": lambda: 2,
    "getDevice": current_device,
    "getDeviceProperties": lambda number: {
        "name": b"stand-in",
        "sharedMemPerBlockOptin": device.shared,
        "multiProcessorCount": device.multiprocessors,
        "major": device.capability[0],
        "minor": device.capability[1],
    },
    "memGetInfo": lambda: (device.total - device.used, device.total),
}
cuda = SimpleNamespace(
    runtime=SimpleNamespace(**{k: recorded(f"cuda.runtime.{k}")(f) for k, f in _runtime.items()}),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    Device=Device,
)


def entry_points(source):
    pattern = r"^    (?:(?:ENTRY |extern .* )?(\w+)_##suffix\(|STAGE\((\w+),)"
    names = re.findall(pattern, source, re.MULTILINE)
    return [f"{a or b}_{kind}" for a, b in names for kind in ("float32", "float64")]


def whole_source(source):
    launchers = "".join(
        f'extern "C" int launch_{name}(unsigned b, unsigned t, unsigned s, void** a, char* k)'
        f"{{ return launch({name}, b, t, s, a, k); }}\n"
        for name in entry_points(source)
    )
    races = Path(__file__).with_name("races.h").read_text()
    emulator = Path(__file__).with_name("cuda_on_cpu.h").read_text()
    return emulator.replace('#include "races.h"', races) + source + launchers


@cache
def build(source):
    """The library is kept by its source's hash, for the other processes of a test run."""
    text, flags = whole_source(source), os.environ.get("STAND_IN_FLAGS", "-O1").split()
    folder = Path(__file__).parents[2] / ".pytest_cache"
    folder.mkdir(exist_ok=True)
    path = folder / f"stand-in-{hashlib.sha256(f'{flags}{text}'.encode()).hexdigest()[:16]}.so"
    if not path.exists():
        command = ["c++", "-std=c++17", *flags, "-fcf-protection=none", "-c", "-fPIC"]
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            command += ["-fno-strict-aliasing", "-xc++", "-", "-o", f"{draft}/k.o"]
            subprocess.run(command, input=text, text=True, check=True)
            linked = [flag for flag in flags if flag != "-fsanitize=thread"]  # races.h serves it
            link = [
                "c++",
                *linked,
                "-shared",
                "-Wl,-Bsymbolic",
                f"{draft}/k.o",
                "-o",
                f"{draft}/k.so",
            ]
            subprocess.run(link, check=True)
            Path(draft, "k.so").replace(path)
    return ctypes.CDLL(str(path))


class RawKernel:
    POINTERS = {"int32": "I", "uint32": "U", "float32": "F", "float64": "D"}  # noqa: RUF012
    SCALARS = {np.int32: "i", np.int64: "q", np.float64: "d", np.uint64: "Q"}  # noqa: RUF012
    max_dynamic_shared_size_bytes = DEFAULT_SHARED

    @recorded("RawKernel.__init__")
    def __init__(self, code, name, options=()):
        self.code, self.name = code, name
        device.compiled[name] = options

    @recorded("RawKernel.compile")
    def compile(self):
        device.contexts.add(current_device())
        return None if device.dry else getattr(build(self.code), f"launch_{self.name}")

    @recorded("RawKernel.__call__")
    def __call__(self, grid, block, args, *, shared_mem=0):
        assert type(grid) is type(block) is type(args) is tuple
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        assert not shared_mem or shared_mem <= self.max_dynamic_shared_size_bytes <= device.shared
        kinds, boxes = "", []
        for value in args:
            if isinstance(value, ndarray):
                values = _unwrap(value)
                # Only the sums come with the distance between their rows.
                packed = values[0] if self.name.startswith("add") and values.ndim == 2 else values
                assert packed.flags.c_contiguous, "a raw kernel ignores strides"
                kinds += self.POINTERS[values.dtype.name]
                boxes.append(np.array([values.ctypes.data], np.uint64))
            else:
                kinds += self.SCALARS[type(value)]
                boxes.append(np.array([value]))
        pointers = (ctypes.c_void_p * len(boxes))(*(box.ctypes.data for box in boxes))
        device.note(self.name, grid[0], block[0], shared_mem, args)
        if device.dry:
            return
        with _emulator:
            status = self.compile()(grid[0], block[0], shared_mem, pointers, kinds.encode())
        fault = {4: "divides by zero", 5: "has a race"}.get(status, f"does not take {kinds}")
        assert status == 0, f"{self.name} {fault}"
