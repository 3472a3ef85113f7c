"""One function over many items in several processes, for work that holds Python's lock."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any

AHEAD = 2  # items for each process, so that results wait in bounded memory
PARENT_CHECK = 1.0  # seconds between a process's looks at whether its parent lives

_owner: int | None = None  # the process that is gpuemd's own command
_spare_jobs: list[Callable[[], Any]] = []
_function: Callable[[Any], Any]  # a child's, which is sent once, as it may be large


def own_this_process() -> None:
    """For the command. It starts no thread that a fork could catch at work, as a caller may."""
    global _owner
    _owner = os.getpid()


def when_waiting(job: Callable[[], Any]) -> None:
    """Do this when the process next has only its children to wait for, if it ever has."""
    if may_fork():
        _spare_jobs.append(job)


def may_fork() -> bool:
    """A fork has its parent's imports and arrays for free. It cannot use its parent's GPU."""
    return _owner == os.getpid() and sys.platform == "linux" and "cupy" not in sys.modules


def in_processes(function: Callable[[Any], Any], items: Iterable[Any], count: int) -> Iterator[Any]:
    """The results, in order. Unless `may_fork`, the function must be one that pickles."""
    context = multiprocessing.get_context("fork" if may_fork() else "spawn")
    others = set(multiprocessing.active_children())
    try:
        pool = ProcessPoolExecutor(count, context, _start, (function,))
    except (OSError, NotImplementedError):  # some containers have no semaphores
        yield from map(function, items)
        return
    with pool:
        try:
            futures = (pool.submit(_call, item) for item in items)
            for future in ahead(futures, lambda: AHEAD * count):
                while _spare_jobs:
                    _spare_jobs.pop()()
                yield future.result()
        except BrokenProcessPool:
            raise MemoryError(
                "A process was killed, most likely for its memory. Run again with more memory, or "
                "on fewer cores."
            ) from None
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def ahead(futures: Iterator[Any], most: Callable[[], int]) -> Iterator[Any]:
    """Each in turn, with up to so many submitted."""
    waiting: deque[Any] = deque()
    while True:
        waiting.extend(islice(futures, max(0, most() - len(waiting))))
        if not waiting:
            return
        yield waiting.popleft()


def _start(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends us
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(PARENT_CHECK)
    os._exit(1)


def _call(item: Any) -> Any:
    return _function(item)
