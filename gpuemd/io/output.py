"""Writing files whole or not at all, with users' text kept as text."""

import re
import shutil
import unicodedata
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a name to write to, a file's or a folder's, which replaces `path` once complete."""
    if path.parent.exists() and not path.parent.is_dir():
        raise NotADirectoryError(f"{path.parent} is a file. Name a folder for the output.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            old = path.rename(draft.with_suffix(".old"))
            draft.rename(path)
            shutil.rmtree(old)
        else:
            draft.replace(path)
    finally:
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a cell."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(FORMULA_STARTS):
        return cell
    return "'" + cell


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends rows to a CSV or a Parquet file."""
    with whole_file(path) as draft, ExitStack() as files:
        sink: Any = None

        def append(table: pd.DataFrame) -> None:
            nonlocal sink
            if path.suffix == ".parquet":
                import pyarrow as pa
                import pyarrow.parquet as pq

                rows = pa.Table.from_pandas(
                    table.astype(dict.fromkeys(_text_columns(table), "string")),
                    preserve_index=False,
                )
                sink = sink or files.enter_context(pq.ParquetWriter(draft, rows.schema))
                sink.write_table(rows)
                return
            first = sink is None
            sink = sink or files.enter_context(draft.open("w", encoding="utf-8", newline=""))
            safe = table.assign(**{name: table[name].map(as_text) for name in _text_columns(table)})
            safe.rename(columns=as_text).to_csv(
                sink, header=first, index=False, float_format="%.10g"
            )

        yield append
        draft.touch()  # where nothing was appended


def write_table(table: pd.DataFrame, path: Path) -> None:
    with table_writer(path) as append:
        append(table)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]


def safe_name(text: str) -> str:
    """A name that is harmless in any path, whatever `text` was."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_-")[:60] or "unnamed"


def distinct_names(paths: list[Path]) -> list[str]:
    """A safe folder name for each file: its own, with its folder's or a number if it repeats."""
    names = [safe_name(path.resolve().stem) for path in paths]
    for longer in (
        [safe_name(f"{path.resolve().parent.name}-{path.resolve().stem}") for path in paths],
        [f"{number}-{name}" for number, name in enumerate(names, 1)],
    ):
        counts = Counter(name.lower() for name in names)
        names = [
            name if counts[name.lower()] == 1 else other
            for name, other in zip(names, longer, strict=True)
        ]
    return names
