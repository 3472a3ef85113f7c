"""One function over many recordings, on this machine's cores or on a cluster's."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

from gpuemd.cohort.cluster import connect
from gpuemd.cohort.scheduling import Lookout, result_of
from gpuemd.cohort.worker import one_blas_thread
from gpuemd.engine.processes import AHEAD, ahead, in_processes

_unpacked = lru_cache(1)(pickle.loads)


def on_cores(function: Callable[[Any], Any], items: Iterable[Any], cores: int) -> Iterator[Any]:
    """The results, in order. With one core, this process does the work."""
    alone = partial(_on_one_core, function)
    return map(alone, items) if cores == 1 else in_processes(alone, items, cores)


def on_cluster(function: Callable[[Any], Any], items: Iterable[Any], client: Any) -> Iterator[Any]:
    """As `on_cores`. `client` is Dask's, or a scheduler's address."""
    with connect(client, None, False) as connected:
        lookout = Lookout(connected)
        # As bytes, it is sent once to each worker, and Dask does not search it for its own futures.
        packed = connected.submit(bytes, pickle.dumps(function), pure=False)
        futures = (connected.submit(_call_packed, packed, item, pure=False) for item in items)
        for future in ahead(futures, lambda: AHEAD * max(1, lookout.threads())):
            yield result_of(future, lookout)


def _on_one_core(function: Callable[[Any], Any], item: Any) -> Any:
    with one_blas_thread():
        return function(item)


def _call_packed(packed: bytes, item: Any) -> Any:
    return _on_one_core(_unpacked(packed), item)
