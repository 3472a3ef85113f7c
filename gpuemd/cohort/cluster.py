"""The Dask cluster that a run uses when the caller brings none."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gpuemd.engine.backends.cuda import count_gpus
from gpuemd.engine.machine import usable_cores
from gpuemd.validate import whole

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
# Nobody watches a local cluster, and its monitors would take their time from the work.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
}
# These log a stranger's failed handshake, and each connection that is cut.
NETWORK_LOGGERS = ("tornado", "tornado.application", "asyncio")


def local_cores(cores: int | None) -> int:
    """At most so many. Not every SLURM keeps a job to its own cores, so we do."""
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    most = min(usable_cores(), int(granted)) if granted.isdigit() else usable_cores()
    return most if cores is None else min(most, whole("cores", cores, 1, 100_000))


def visible_gpus() -> list[str]:
    count = count_gpus()
    named = os.environ.get("CUDA_VISIBLE_DEVICES")
    return named.split(",")[:count] if named else [str(number) for number in range(count)]


def worker_options(cores: int, gpus: list[str]) -> list[dict[str, Any]]:
    """A worker for each GPU, or else for each core; never more threads in all than cores."""
    if not gpus:
        return [{"nthreads": 1, "env": {"CUDA_VISIBLE_DEVICES": ""}}] * cores
    gpus = gpus[:cores]
    return [{"nthreads": cores // len(gpus), "env": {"CUDA_VISIBLE_DEVICES": gpu}} for gpu in gpus]


@contextmanager
def quietly() -> Iterator[None]:
    """Around a cluster of ours, whose troubles we report in our own words.

    Dask's `silence_logs` ends before the last connections close, and those log tracebacks.
    """
    import dask
    from distributed.utils import silence_logging_cmgr

    with dask.config.set(QUIET), silence_logging_cmgr(logging.CRITICAL), ExitStack() as stack:
        for logger in map(logging.getLogger, NETWORK_LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def connect(client: Any, cores: int | None, with_gpus: bool) -> Iterator[Any]:
    """The caller's client, a client of the scheduler at that address, or one of a local cluster."""
    from distributed import Client, Nanny, Scheduler, SpecCluster

    if isinstance(client, str):
        try:
            connected = Client(client, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise ConnectionError(
                f"No Dask scheduler answers at {client}. Start one, or check the address."
            ) from None
        with connected:
            yield connected
    elif client is not None:
        yield client
    else:
        options = worker_options(local_cores(cores), visible_gpus() if with_gpus else [])
        shared = {**LOOPBACK, "memory_limit": 0, "silence_logs": logging.CRITICAL}
        workers = {i: {"cls": Nanny, "options": shared | own} for i, own in enumerate(options)}
        scheduler = {"cls": Scheduler, "options": {**LOOPBACK, "port": 0}}
        with (
            quietly(),
            SpecCluster(workers, scheduler) as cluster,
            Client(cluster, set_as_default=False) as connected,
        ):
            yield connected
