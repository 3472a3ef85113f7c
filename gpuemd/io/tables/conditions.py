"""Tables of conditions, as people keep them in a spreadsheet."""

from pathlib import Path

import pandas as pd

from gpuemd.io.recording import ReadError, listing
from gpuemd.io.tables.columns import read_table


def read_numbers(path: Path, numbers: tuple[str, ...]) -> pd.DataFrame:
    """A table of beats or marks, which must have these columns of numbers."""
    table = read_table(path).rename(columns={"subject": "recording", "sv": "stroke_volume"})
    for name in numbers:
        if list(table).count(name) != 1 or not pd.api.types.is_numeric_dtype(table[name]):
            raise ReadError(
                f"{path.name} needs one column of numbers called {name}. It has "
                f"{listing(list(table))}."
            )
    return table


def read_conditions(path: Path) -> pd.DataFrame:
    """``condition``, ``start`` and ``stop`` in seconds, and perhaps ``recording``."""
    return read_numbers(path, ("start", "stop"))
