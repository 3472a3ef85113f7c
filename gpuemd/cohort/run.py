"""A job over every recording of a store."""

import errno
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import pandas as pd

from gpuemd._version import __version__
from gpuemd.analysis.channels import Selection, belt_names
from gpuemd.analysis.mark_files import Given, MarkFiles, load_mark_files
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cohort.cluster import connect
from gpuemd.cohort.jobs import EnsembleJob, Job, StrokeVolumeJob, earlier_names, run_name
from gpuemd.cohort.marks import add_marks, stored_marks
from gpuemd.cohort.recordings import catalogue
from gpuemd.cohort.results import failure_path
from gpuemd.cohort.scheduling import schedule
from gpuemd.cohort.store import Damaged, open_store, upgrade
from gpuemd.cohort.tasks import Task
from gpuemd.engine.backends import BACKENDS
from gpuemd.engine.settings import EmdSettings
from gpuemd.io.places import Location
from gpuemd.io.recording import listing
from gpuemd.io.tables.dialect import Pairs, dialect_of
from gpuemd.validate import choice

CHECKERS = 8  # threads that read the finished results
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
    exclude: Given = None,
    r_peaks: Given = None,
    turns: Given = None,
    keep_artefacts: bool | None = None,
    columns: Pairs = None,
    encoding: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Measure stroke volume in every recording of a store that lacks this result, whole.

    A result from an earlier revision of the method is kept, and its recordings are measured anew.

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
    exclude, r_peaks, turns, keep_artefacts, columns, encoding
        As for `import_recordings`. A recording whose marks have changed is measured anew.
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
    selection = Selection(
        belts=belt_names(belt),
        ecg=ecg,
        no_ecg=no_ecg,
        airflow=airflow,
        airflow_unit=airflow_unit,
        coefficients=coefficients,
        ratio=ratio,
    )
    checked = StrokeVolumeSettings(method, **settings)
    given = load_mark_files(
        exclude, r_peaks, turns, keep_artefacts, dialect_of(encoding, None, columns)
    )
    return run_job(store, StrokeVolumeJob(checked, selection), client, backend, cores, given)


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
        As for `eemd`: `sifts`, `modes`, `stop`, `threshold`, `envelope`, `ends`, `exact`, `seed`.

    Returns
    -------
    pandas.DataFrame
        As for `run_cohort`. `load_result` and `export_cohort` give the modes.

    Examples
    --------
    >>> gpuemd.decompose_cohort("cohort.zarr", "Thorax", members=1_000_000)  # doctest: +SKIP
    """
    job = EnsembleJob(
        EmdSettings(
            method=choice("method", method, ("eemd", "ceemd")),
            members=members,
            noise=noise,
            **settings,
        ),
        channel,
    )
    return run_job(store, job, client, backend, cores)


def run_job(
    location: Location,
    job: Job,
    client: Any,
    backend: str,
    cores: int | None,
    marks: MarkFiles | None = None,
) -> pd.DataFrame:
    store = open_store(location, mend=True)
    run = run_name(job)
    # Dask supplies the parallelism, so each task keeps to its own thread.
    compute = Compute(choice("backend", backend, ("auto", *BACKENDS)), threads=1)
    found = catalogue(store)
    started = set(store.children(f"results/{run}"))
    if not found.names:
        raise ValueError(
            f"{location} holds no recordings. Add some with: gpuemd import FILE... STORE"
        )
    outcomes = dict.fromkeys(found.names, ("unchanged", ""))
    outcomes |= {key: ("failed", str(error)) for key, error in found.damage.items()}
    if marks is not None:
        add_marks(store, marks, found, list(found.about))
    stored = stored_marks(store)

    def undone(key: str) -> Task | None:
        own_job = job
        if isinstance(job, StrokeVolumeJob):
            try:
                own_job = replace(job, corrections=stored.corrections(key, found))
            except Damaged as error:
                outcomes[key] = "failed", str(error)
                return None
        task = Task(store, own_job, key, compute)
        return None if key in started and task.is_done() else task

    with ThreadPoolExecutor(CHECKERS) as pool:
        tasks = list(filter(None, pool.map(undone, found.about)))
    if redone := [found.names[t.key] for t in tasks if t.key in started and not t.is_whole()]:
        warnings.warn(f"The results of {listing(redone)} are damaged. Redoing them.", stacklevel=3)
    earlier = {name: store.children(f"results/{name}") for name in earlier_names(job) if tasks}
    if kept := [name for name, keys in earlier.items() if {t.key for t in tasks} & set(keys)]:
        warnings.warn(
            f"The method has changed since {listing(kept)} was measured. That result is kept, and "
            f"the recordings are measured anew, as {run}.",
            stacklevel=3,
        )
    failed_before = set(store.entries(f"scratch/failures/{run}")) if tasks else set()

    def record(task: Task, error: BaseException | None) -> None:
        if isinstance(error, OSError) and error.errno in STOPS_THE_RUN:
            raise OSError(
                error.errno,
                f"{error.strerror}. Finished work is kept: make room for the store, and run again.",
            )
        if error is None or task.is_done():
            outcomes[task.key] = "done", ""
            if f"{task.key}.txt" in failed_before:
                store.remove(failure_path(run, task.key))
        else:
            plain = isinstance(error, ValueError | MemoryError | ConnectionError)
            cause = str(error) if plain else f"{type(error).__name__}: {error}"
            outcomes[task.key] = "failed", cause
            store.put(failure_path(run, task.key), cause.encode())

    if tasks:
        upgrade(store)
        for name in earlier:  # unfinished windows of a method that has gone
            store.remove(f"scratch/parts/{name}")
    # The adaptive method's time goes to the fit, so it needs every core and no GPU.
    with_gpus = backend == "cuda" or (backend == "auto" and job.settings.method != "adaptive")
    with connect(client, cores, with_gpus) if tasks else nullcontext() as connected:
        if (tasks or started) and not store.is_described(f"results/{run}"):
            store.put_group(f"results/{run}", job.description | {"version": __version__})
        if tasks:
            schedule(connected, tasks, record)
    rows = [(name, run, *outcomes[key]) for key, name in found.names.items()]
    return pd.DataFrame(rows, columns=["recording", "run", "status", "cause"])
