"""Errors and warnings, as one line each."""

import sys
from typing import Any

# What bad input or a missing resource raises. Anything else is a fault of ours.
EXPECTED = (ValueError, OSError, MemoryError, RuntimeError)


def complain(message: str) -> None:
    print(f"gpuemd: {message}", file=sys.stderr)


def show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    complain(f"warning: {message}")
