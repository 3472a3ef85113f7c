"""Names the package to add, where a lean install lacks one."""

from collections.abc import Iterator
from contextlib import contextmanager

PACKAGES = {"python_calamine": "python-calamine", "dask": "dask[array]"}  # where not the module's


def advice(error: ModuleNotFoundError) -> str:
    module = (error.name or "").partition(".")[0]
    return (
        f"This part of gpuemd needs {module}, which is not installed. Run: pip install "
        f"'{PACKAGES.get(module, module)}'. Or install gpuemd again with its dependencies."
    )


@contextmanager
def naming_packages() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if not error.name or error.name.startswith("gpuemd"):
            raise
        raise ModuleNotFoundError(advice(error), name=error.name) from None
