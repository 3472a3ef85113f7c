"""A folder on a disk or at an fsspec URL, with errors that name it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Location = str | os.PathLike[str]
# A store's files change, and a cache would go on giving the old ones. So it is passed by.
CACHES = re.compile(r"^((file|simple|block)cache::)+")
BUCKETED = {"s3", "gcs", "abfs"}  # their libraries would create a mistyped bucket


def is_url(location: Location) -> bool:
    """A Path has made the two slashes one. A drive's name is a single letter."""
    return bool(re.match(r"(\w+::)*[a-z][a-z0-9+]+:[/\\]", os.fspath(location)))


def address(location: Location) -> str:
    """A URL, or an absolute path."""
    location = CACHES.sub("", os.fspath(location))
    if not is_url(location):
        return str(Path(location).expanduser().resolve())
    text = os.fspath(location)
    return (text if "://" in text else text.replace("\\", "/").replace(":/", "://", 1)).rstrip("/")


def file_system(url: str) -> tuple[Any, str]:
    """The file system of an `address`, and the path within it."""
    import fsspec

    if not is_url(url):
        return fsspec.filesystem("file"), Path(url).as_posix()
    try:
        # After the last protocol, two colons are part of a name and not a chain of file systems.
        head, _, tail = url.rpartition("://")
        fs, path = fsspec.core.url_to_fs(f"{head}://{tail.replace('::', chr(0))}")
    except ImportError as error:
        raise ValueError(f"{url} needs another package: {error}.") from None
    return fs, path.replace(chr(0), "::")


@contextmanager
def reaching(url: str) -> Iterator[None]:
    """Turn whatever a remote file system's library raises into a message about the URL."""
    try:
        yield
    except (FileNotFoundError, ValueError, MemoryError):
        raise
    except Exception as error:
        if not is_url(url):
            raise
        raise ConnectionError(
            f"{url} cannot be reached ({type(error).__name__}: {error}). Check the address, the "
            "endpoint and your credentials."
        ) from None


def protocols(fs: Any) -> set[str]:
    return {fs.protocol} if isinstance(fs.protocol, str) else set(fs.protocol)


def require_bucket(url: str) -> None:
    fs, path = file_system(url)
    bucket = path.partition("/")[0]
    if BUCKETED & protocols(fs):
        try:
            with reaching(url):
                fs.info(bucket)
        except FileNotFoundError:
            raise ValueError(
                f"There is no bucket {bucket!r}. Check its name, or create it first."
            ) from None


def upload(url: str, name: str, content: bytes, mode: str = "overwrite") -> None:
    """With the mode "create", it fails where the file is there."""
    fs, root = file_system(url)
    with reaching(url):
        try:
            fs.pipe_file(f"{root}/{name}", content, mode=mode)
        except FileNotFoundError:
            require_bucket(url)
            fs.makedirs(f"{root}/{name}".rpartition("/")[0], exist_ok=True)
            fs.pipe_file(f"{root}/{name}", content, mode=mode)
