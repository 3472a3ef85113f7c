"""Scheduling a job over every recording of a store."""

import errno
import warnings
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from gpuemd._version import __version__
from gpuemd.analysis.recording import split_options
from gpuemd.cardio.settings import Compute
from gpuemd.cohort.cluster import connect, tune_worker
from gpuemd.cohort.jobs import EnsembleJob, Job, StrokeVolumeJob, Task, run_name
from gpuemd.cohort.recordings import recording_names
from gpuemd.cohort.results import failure_path
from gpuemd.cohort.store import Location, open_store, upgrade
from gpuemd.engine.backends import BACKENDS
from gpuemd.engine.progress import progress
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.validate import choice

STOPS_THE_RUN = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


def run_cohort(
    store: Location,
    client: Any = None,
    *,
    method: str = "adaptive",
    belt: str | Sequence[str] = (),
    ecg: str | None = None,
    no_ecg: bool = False,
    airflow: str | None = None,
    airflow_unit: str | None = None,
    coefficients: tuple[float, float] | None = None,
    ratio: float | None = None,
    backend: str = "auto",
    cores: int | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Measure stroke volume in every recording of a store that does not have this result yet.

    Parameters
    ----------
    store : path or fsspec URL
        Every worker must be able to reach it.
    client : distributed.Client or str, optional
        A client, or a scheduler's address. The default is a local cluster, which a script must
        start under ``if __name__ == "__main__":``.
    method, backend
        As for `stroke_volume`.
    belt : str or (str, str), optional
    ecg, airflow : str, optional
        Channel names. Belts and the ECG are found by name if not given.
    no_ecg : bool
        Find the beats in the belt.
    airflow_unit, coefficients, ratio
        As for `calibrate`.
    cores : int, optional
        The most cores for a local cluster.
    **settings
        `members`, `paper_modes`, `pool`, `inverted`, `high_pass`, `low_pass`, `low_pass_order`,
        `piezo` and `seed`, as for `stroke_volume`.

    Returns
    -------
    pandas.DataFrame
        ``recording``; ``run``, the result's name; ``status``, which is ``"done"``,
        ``"unchanged"`` or ``"failed"``; and ``cause``.

    Examples
    --------
    >>> gpuemd.run_cohort("cohort.zarr", "tcp://127.0.0.1:8786", belt="Thorax")  # doctest: +SKIP
    """
    checked, selection, _ = split_options(
        method=method, belt=belt, ecg=ecg, no_ecg=no_ecg, airflow=airflow,
        airflow_unit=airflow_unit, coefficients=coefficients, ratio=ratio, backend=backend,
        **settings,
    )  # fmt: skip
    return run_job(store, StrokeVolumeJob(checked, selection), client, backend, cores)


def decompose_cohort(
    store: Location,
    channel: str,
    client: Any = None,
    *,
    method: str = "eemd",
    members: int = 100,
    noise: float = 0.2,
    backend: str = "auto",
    cores: int | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Decompose one channel of every recording, sharing each ensemble out among the workers.

    Parameters
    ----------
    store, client, backend, cores
        As for `run_cohort`.
    channel : str
    method : {"eemd", "ceemd"}
    members, noise, **settings
        As for `eemd`: `sifts`, `modes`, `stop`, `threshold`, `exact` and `seed`.

    Returns
    -------
    pandas.DataFrame
        As for `run_cohort`. The modes are in the store, under ``results/RUN``.

    Examples
    --------
    >>> gpuemd.decompose_cohort("cohort.zarr", "Thorax", members=1_000_000)  # doctest: +SKIP
    """
    job = EnsembleJob(
        EmdSettings(choice("method", method, ("eemd", "ceemd")), members, noise, **settings),
        channel,
    )
    return run_job(store, job, client, backend, cores)


def run_job(
    location: Location, job: Job, client: Any, backend: str, cores: int | None
) -> pd.DataFrame:
    store, run = open_store(location), run_name(job)
    # Dask supplies the parallelism, so each task keeps to its own thread.
    compute = Compute(choice("backend", backend, ("auto", *BACKENDS)), threads=1)
    names = recording_names(store)
    if not names:
        raise ValueError(
            f"{location} holds no recordings. Add some with: gpuemd import FILE... STORE"
        )
    outcomes = dict.fromkeys(names, ("unchanged", ""))
    tasks = [
        task for key in names if not store.has((task := Task(store, job, key, compute)).result)
    ]

    if tasks:
        upgrade(store)

    def record(task: Task, error: BaseException | None) -> None:
        if isinstance(error, OSError) and error.errno in STOPS_THE_RUN:
            raise OSError(
                error.errno,
                f"{error.strerror}. Finished work is kept: make room for the store, and run again.",
            )
        if error is None or store.has(task.result):
            outcomes[task.key] = "done", ""
            store.remove(failure_path(run, task.key))
        else:
            cause = (
                str(error)
                if isinstance(error, ValueError | MemoryError)
                else f"{type(error).__name__}: {error}"
            )
            outcomes[task.key] = "failed", cause
            store.put(failure_path(run, task.key), cause.encode())

    if tasks:
        with connect(client, cores, backend) as connected:
            if not store.has(f"results/{run}"):
                store.put_group(f"results/{run}", job.description | {"version": __version__})
            _schedule(connected, tasks, record)
    rows = [(name, run, *outcomes[key]) for key, name in names.items()]
    return pd.DataFrame(rows, columns=["recording", "run", "status", "cause"])


def _schedule(
    client: Any, tasks: list[Task], record: Callable[[Task, BaseException | None], None]
) -> None:
    """Keep a few recordings a thread in flight, so the scheduler's load does not grow with the
    cohort.
    """
    from distributed import as_completed

    if not client.nthreads():
        warnings.warn("The cluster has no workers yet. Waiting for some.", stacklevel=4)
    waiting, running, active = enumerate(tasks), as_completed(loop=client.loop), 0
    roles: dict[Any, tuple[str, int, Task, float]] = {}

    def submit(role: str, order: int, task: Task, share: float, *args: Any) -> Any:
        future = client.submit(_step, task, role, *args, pure=False, priority=-order)
        roles[future] = role, order, task, share
        running.add(future)
        return future

    def admit() -> None:
        nonlocal active
        for order, task in islice(
            waiting, max(0, 2 * sum(client.nthreads().values()) + 2 - active)
        ):
            submit("prepare", order, task, 1.0)
            active += 1

    try:
        with progress(len(tasks), f"{len(tasks)} recordings") as advance:
            admit()
            for future in running:
                role, order, task, share = roles.pop(future)
                if future.cancelled():
                    raise ConnectionError(
                        "The cluster went away. Finished work is kept: run again."
                    )
                if role == "prepare" and future.exception() is None:
                    plan = future.result()
                    parts = [
                        submit("part", order, task, 1 / plan["parts"], plan, i)
                        for i in range(plan["parts"])
                    ]
                    submit("finish", order, task, 0.0, plan, *parts)
                    continue
                advance(share)
                if role != "part":
                    record(task, future.exception())
                    active -= 1
                    admit()
    except BaseException:
        if client.status == "running":
            client.cancel(list(roles))
        raise


def _step(task: Task, role: str, *args: Any) -> Any:
    tune_worker()
    if not task.store.has(""):
        raise FileNotFoundError(
            f"A worker cannot see {task.store.url}. Put the store on a shared file system."
        )
    return getattr(task, role)(*args)
