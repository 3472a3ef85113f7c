"""A task's surroundings in a worker, which may be the user's own process."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

from gpuemd.cohort.tasks import Task
from gpuemd.engine.machine import keep_freed_memory

_lock = Lock()
_steps = 0
_limit = ExitStack()
_keeper = ThreadPoolExecutor(1)  # threadpoolctl lets only the thread that set a limit lift it
_controller = cache(ThreadpoolController)  # finding the libraries is slow


def run_step(task: Task, role: str, *args: Any) -> Any:
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:  # Dask's nanny sets it, and doubles the fit's time
        keep_freed_memory()
    with one_blas_thread():
        return getattr(task, role)(*args)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last step to end lifts it."""
    global _steps
    with _lock:
        if not _steps:
            _keeper.submit(
                lambda: _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            ).result()
        _steps += 1
    try:
        yield
    finally:
        with _lock:
            _steps -= 1
            if not _steps:
                _keeper.submit(_limit.close).result()
