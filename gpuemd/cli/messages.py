"""Errors, warnings and tallies, as one line each."""

import math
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


def show_changes(table: Any) -> None:
    """Each condition's change from the baseline, if there are conditions."""
    for row in () if table is None else table.itertuples():
        if row.condition == row.baseline:
            text = "the baseline"
        elif math.isnan(row.change_percent):
            text = "not measured"
        else:
            text = f"{row.change_percent:+.1f}% "
            text += f"(95% interval {row.change_low:+.1f} to {row.change_high:+.1f}). {row.note}"
        mixed = "revision" in table and table.revision.nunique() > 1
        print(f"  {row.condition}{f' (revision {row.revision})' if mixed else ''}: {text}".rstrip())
