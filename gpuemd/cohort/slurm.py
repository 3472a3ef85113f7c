"""A Dask cluster of SLURM jobs, which only the holders of its key can join.

dask-jobqueue is not used: it cannot tell a job that has ended from one that waits, nor say why.
"""

import os
import signal
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gpuemd.cohort.cluster import QUIET, quietly
from gpuemd.cohort.sbatch import SlurmRequest, job_script, megabytes_for
from gpuemd.cohort.slurm_jobs import SlurmJobs
from gpuemd.cohort.store import Store

LOGS = "gpuemd-logs"  # in the working folder, where the store is no folder
WORKER_TTL = "120s"  # of silence, after which a worker's steps go to another


@dataclass(frozen=True)
class OnSlurm:
    client: Any
    jobs: SlurmJobs


def sized(request: SlurmRequest, worker_bytes: float) -> SlurmRequest:
    """With the memory that its workers need, unless the user gave one."""
    needed = megabytes_for(request.cores * worker_bytes)
    return replace(request, megabytes=request.megabytes or needed)


def logs_of(store: Store) -> Path:
    """The nodes must see the store, so they can write there."""
    return Path(store.path("scratch/logs")) if store.local else Path(LOGS).resolve()


@contextmanager
def on_slurm(request: SlurmRequest, store: Store, worker_bytes: float) -> Iterator[OnSlurm]:
    """The jobs are submitted at the first look, and cancelled however the run ends."""
    from distributed import Client, Scheduler, Security, SpecCluster

    logs = logs_of(store)
    try:
        logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"The jobs' logs cannot be written in {logs}: {error.strerror}.") from None
    security = Security.temporary()
    options = {
        "host": _own_address(request.interface),
        "port": 0,
        "protocol": "tls://",
        "security": security,
        "worker_ttl": WORKER_TTL,
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    name = f"gpuemd-{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        stack.enter_context(quietly())
        scheduler = {"cls": Scheduler, "options": options}
        cluster = stack.enter_context(SpecCluster({}, scheduler, security=security))
        client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
        jobs = SlurmJobs(
            request=sized(request, worker_bytes),
            name=name,
            script=partial(job_script, name=name, address=cluster.scheduler_address, logs=logs),
            environment=_environment(security),
            logs=logs,
            needed=megabytes_for(request.cores * worker_bytes),
            can_grow=request.megabytes is None,
        )
        stack.callback(jobs.close)
        stack.enter_context(_stopping_on_signals())
        yield OnSlurm(client, jobs)


def _own_address(interface: str | None) -> str:
    from distributed.utils import get_ip, get_ip_interface

    if interface is not None:
        return str(get_ip_interface(interface))
    with warnings.catch_warnings(action="ignore"):  # with no way out, it takes the host's name
        return str(get_ip())


def _environment(security: Any) -> dict[str, str]:
    """The workers' settings. The key travels in them, so it is in no file and no command line."""
    settings = QUIET | {
        "distributed.comm.require_encryption": True,
        "distributed.comm.tls.ca_file": security.tls_ca_file,
        "distributed.comm.tls.worker.cert": security.tls_worker_cert,
        "distributed.comm.tls.worker.key": security.tls_worker_key,
        "logging.distributed": "warning",
    }
    # Inside a job, its own memory would clash with ours.
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_MEM_PER")}
    own = {f"DASK_{k.upper().replace('.', '__')}": str(v) for k, v in settings.items()}
    return {"MALLOC_TRIM_THRESHOLD_": str(2**27)} | inherited | own  # see `run_step`


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """A closed terminal or a kill stops the run as Ctrl-C does, so its jobs are cancelled."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGHUP, signal.SIGTERM) if is_main else ()
    fatal = [n for n in numbers if signal.getsignal(n) is signal.SIG_DFL]  # nohup ignores the first
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
