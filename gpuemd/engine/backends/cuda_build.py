"""The GPU's kernels: each is compiled when it is first needed, and CuPy keeps it on the disk."""

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gpuemd.engine.backends.chip import MOST_WARPS, WARP
from gpuemd.engine.backends.compiled import BY_SLOT
from gpuemd.engine.native import KERNELS

OPTIONS = ("--std=c++17",)
STRIPS = {"float32": "Warp<float>", "float64": "Warp<double>"}


@cache
def kernel_source() -> str:
    """cuda.cu with its headers pasted in, so that CuPy's cache sees every change."""
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda line: paste(line[1]), text, flags=re.MULTILINE)

    return paste("cuda.cu")


def options_for(name: str) -> tuple[str, ...]:
    """The compiler's, for that kernel alone, such as "peel_float32"."""
    kind, _, suffix = name.partition("_")
    typed = f"{suffix},{STRIPS[suffix]}"
    if kind == "peel":
        line = f"PEEL({typed},{WARP * MOST_WARPS[int(suffix[-2:]) // 8]})"
    elif kind in ("draw", "mix", "add"):
        line = f"{kind.upper()}({typed})"
    else:
        line = f"STAGE({kind},{typed},{int(kind in BY_SLOT)})"
    return (*OPTIONS, f"-DONLY={line}")


@cache
def kernel(cupy: Any, name: str) -> Any:
    compiled = cupy.RawKernel(kernel_source(), name, options=options_for(name))
    compiled.compile()
    if not os.environ.get("CUPY_CACHE_IN_MEMORY", "0").strip("0"):
        with suppress(OSError, RuntimeError):
            _note(name).touch()
    return compiled


def is_compiled(name: str) -> bool:
    """Whether this kernel is likely in CuPy's cache, which CuPy is too slow to load to ask."""
    try:
        return _note(name).exists()
    except (OSError, RuntimeError):  # there may be no home
        return False


def _note(name: str) -> Path:
    """An empty file in that cache, so that it goes when the cache does."""
    folder = os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache"
    return Path(folder, f"gpuemd-{_digest()}-{name}")


@cache
def _digest() -> str:
    return hashlib.sha256(kernel_source().encode()).hexdigest()[:16]
