"""The cores and the memory that this process may use, under a container or a batch scheduler."""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from gpuemd.validate import whole

ALWAYS_FITS = 100e6  # bytes; smaller jobs skip the look-up
MOST_THREADS = 10**6


def most_threads(threads: int | None) -> int:
    """The caller's limit on the threads, checked. None sets none."""
    return MOST_THREADS if threads is None else whole("threads", threads, 1, MOST_THREADS)


def usable_cores() -> int:
    """The cores in this process's affinity mask, or its CPU quota if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


@cache
def _cpu_quotas() -> list[int]:
    """Read once, because that takes as long as a short decomposition."""
    return [math.ceil(int(quota) / int(period)) for quota, period in _cgroup_limits("cpu.max")]


def usable_memory() -> int:
    """The bytes that this process can still take."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for name in ("memory.max", "memory.limit_in_bytes"):
        free += [int(limit) - used.rss for (limit,) in _cgroup_limits(name)]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(0, min(free))


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays, as fresh pages are slow. Only for a process that is ours."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold = -1
        mmap_threshold = -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**27)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def size_in_words(size: float) -> str:
    """Bytes, in the unit that leaves some digits."""
    unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB") if size >= 1e6 else (1e3, "kB")
    return f"{size / unit:,.1f} {name}"


def require_memory(size: float, what: str) -> None:
    """Refuse a job of `size` bytes that cannot fit."""
    if size > ALWAYS_FITS and size > (free := usable_memory()):
        raise MemoryError(
            f"{what} needs about {size_in_words(size)} of memory, and {size_in_words(free)} is "
            "free. Ask for fewer modes, or pass fewer or shorter signals at a time."
        )


def _cgroup_limits(name: str) -> Iterator[list[str]]:
    """The words of each file `name` that sets a limit, in this control group or above it."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, path = line.split(":", 2)
        if controller and controller != name.partition(".")[0]:
            continue
        for group in (Path(path), *Path(path).parents):
            try:
                words = (
                    Path("/sys/fs/cgroup", controller, *group.parts[1:], name).read_text().split()
                )
            except OSError:
                continue
            if words and words[0].isdigit():
                yield words
