"""One function over many items, on this machine's cores or on a cluster's."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from itertools import islice
from typing import Any

from gpuemd.cohort.cluster import connect
from gpuemd.cohort.scheduling import Lookout, result_of
from gpuemd.cohort.worker import one_blas_thread

AHEAD = 2  # items for each core, so that results wait in bounded memory
PARENT_CHECK = 1.0  # seconds between a process's looks at whether its parent lives

_function: Callable[[Any], Any]  # a process's own, which is sent once, as it may be large


def on_cores(function: Callable[[Any], Any], items: Iterable[Any], cores: int) -> Iterator[Any]:
    """The results, in order. With one core, this process does the work."""
    if cores == 1:
        with one_blas_thread():
            yield from map(function, items)
        return
    # A fork saves each process a second of imports, but is only safe without other threads.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(cores, context, _start, (function,)) as pool:
        try:
            futures = (pool.submit(_call, item) for item in items)
            for future in _ahead(futures, lambda: AHEAD * cores):
                yield future.result()
        except BrokenProcessPool:
            raise MemoryError(
                "A process was killed, most likely for its memory. Finished work is kept: run "
                "again with more memory, or with fewer --cores."
            ) from None
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _start(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(PARENT_CHECK)
    os._exit(1)


def _call(item: Any) -> Any:
    with one_blas_thread():
        return _function(item)


def on_cluster(function: Callable[[Any], Any], items: Iterable[Any], client: Any) -> Iterator[Any]:
    """As `on_cores`. `client` is Dask's, or a scheduler's address."""
    with connect(client, None, False) as connected:
        lookout = Lookout(connected)
        # As bytes, it is sent once to each worker, and Dask does not search it for its own futures.
        packed = connected.submit(bytes, pickle.dumps(function), pure=False)
        futures = (connected.submit(_call_packed, packed, item, pure=False) for item in items)
        for future in _ahead(futures, lambda: AHEAD * max(1, lookout.threads())):
            yield result_of(future, lookout)


_unpacked = lru_cache(1)(pickle.loads)


def _call_packed(packed: bytes, item: Any) -> Any:
    with one_blas_thread():
        return _unpacked(packed)(item)


def _ahead(futures: Iterator[Any], most: Callable[[], int]) -> Iterator[Any]:
    """Each in turn, with up to so many submitted."""
    waiting: deque[Any] = deque()
    while True:
        waiting.extend(islice(futures, max(0, most() - len(waiting))))
        if not waiting:
            return
        yield waiting.popleft()
