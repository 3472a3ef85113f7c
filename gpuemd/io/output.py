"""Writing files whole or not at all, with users' text kept as text."""

import errno
import os
import re
import shutil
import tempfile
import time
import unicodedata
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gpuemd.io.places import Location, address, is_url, require_bucket, upload

Rows: TypeAlias = pd.DataFrame | str  # a table, or its lines of CSV
DIGITS = "%.10g"
PATIENCE = (0.01, 0.05, 0.2, 0.7)  # seconds between tries at a rename
DEVICES = r"(?i)con|prn|aux|nul|(com|lpt)\d"  # names that Windows keeps for itself
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a name to write to, a file's or a folder's, which replaces `path` once complete."""
    if is_url(path):
        raise ValueError(f"{address(path)} is a URL. Write to a folder, and copy it from there.")
    if path.parent.exists() and not path.parent.is_dir():
        raise NotADirectoryError(f"{path.parent} is a file. Name a folder for the output.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        sync(draft)
        if draft.is_dir() and path.is_dir():
            old = path.rename(draft.with_suffix(".old"))
            draft.rename(path)
            shutil.rmtree(old)
        else:
            move(draft, path)
    finally:
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Force a file, or all in a folder, to the disk, lest a power cut keep only its new name."""
    for each in (*path.rglob("*"), path):
        _sync_one(each)


def _sync_one(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares cannot
            raise
    finally:
        os.close(descriptor)


def move(draft: Path, path: Path) -> None:
    """Rename over `path`. Windows refuses while a program, if only a virus scanner, has it open."""
    for pause in (*PATIENCE, None):
        try:
            draft.replace(path)
            return _sync_one(path.parent)
        except PermissionError:
            if pause is None:
                raise PermissionError(
                    f"{path} cannot be replaced. Close it in any other program, or check your "
                    "right to write there."
                ) from None
            time.sleep(pause)


@contextmanager
def output_folder(location: Location) -> Iterator[Path]:
    """A folder to write in. For a URL it is a temporary one, which is copied there at the end."""
    if not is_url(location):
        yield Path(location).expanduser()
        return
    require_bucket(url := address(location))
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
        for file in filter(Path.is_file, Path(folder).rglob("*")):
            upload(url, file.relative_to(folder).as_posix(), file.read_bytes())


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a cell."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(FORMULA_STARTS):
        return cell
    return "'" + cell


def as_rows(table: pd.DataFrame, format: str) -> Rows:
    """For `table_writer`, after its first table. Making text is slow, so another process may."""
    return _csv(table, header=False) if format == "csv" else table


def _csv(table: pd.DataFrame, header: bool) -> str:
    safe = table.assign(**{name: table[name].map(as_text) for name in _text_columns(table)})
    for name in table.select_dtypes(np.float64):  # pandas' own formatting takes four times as long
        if isinstance(table[name].dtype, np.dtype):
            safe[name] = [DIGITS % v if v == v else "" for v in table[name].tolist()]
    safe = safe.rename(columns=as_text)
    return str(safe.to_csv(header=header, index=False, float_format=DIGITS, lineterminator="\n"))


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[Rows], None]]:
    """Yield a function that appends rows to a CSV or a Parquet file."""
    with whole_file(path) as draft, ExitStack() as files:
        sink: Any = None

        def append(table: Any) -> None:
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
            sink.write(table if isinstance(table, str) else _csv(table, header=first))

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


def folder_name(text: str) -> str:
    """A safe name that may also stand alone, as a channel called AUX could not on Windows."""
    name = safe_name(text)
    return f"{name}_" if re.fullmatch(DEVICES, name) else name


def distinct_names(paths: list[Path]) -> list[str]:
    """A safe folder name for each file: its own, with its folder's or a number if it repeats."""
    names = [folder_name(path.resolve().stem) for path in paths]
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
