"""Errors, warnings and tallies, as one line each."""

import sys
from typing import Any

# What bad input or a missing resource raises. Anything else is a fault of ours.
EXPECTED = (ValueError, OSError, MemoryError, RuntimeError)


def complain(message: str) -> None:
    print(f"gpuemd: {message}", file=sys.stderr)


def show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    complain(f"warning: {message}")


def count_statuses(table: Any) -> str:
    return ", ".join(f"{count} {status}" for status, count in table.status.value_counts().items())


def tally(table: Any, column: str, where: str) -> int:
    """Name each failure, count the rest, and return the exit status."""
    failed = table[table.status == "failed"]
    for name, cause in zip(failed[column], failed.cause, strict=True):
        complain(f"{name}: {cause}")
    print(f"{count_statuses(table)}, {where}")
    return int(len(failed) > 0)
