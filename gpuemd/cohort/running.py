"""A job over every recording of a store: what is left to do, where it runs, and how it went."""

import errno
import warnings
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from gpuemd._version import __version__
from gpuemd.analysis.mark_files import MarkFiles
from gpuemd.cardio.settings import Compute
from gpuemd.cardio.signals.ecg import load_detector
from gpuemd.cohort.cluster import connect, local_cores
from gpuemd.cohort.jobs import EnsembleJob, Job, StrokeVolumeJob, earlier_names, run_name
from gpuemd.cohort.marks import add_marks, stored_marks
from gpuemd.cohort.pool import on_cores
from gpuemd.cohort.recordings import Catalogue, catalogue, load_recording
from gpuemd.cohort.results import failure_path
from gpuemd.cohort.sbatch import SlurmRequest, job_script
from gpuemd.cohort.scheduling import schedule
from gpuemd.cohort.shards import EVERY_SHARD, Shard, owners_of, shard_of
from gpuemd.cohort.sizes import hours_of, memory_of
from gpuemd.cohort.slurm import logs_of, on_slurm, sized
from gpuemd.cohort.store import Damaged, Store, open_store, upgrade
from gpuemd.cohort.tasks import Share, Task
from gpuemd.engine.backends import BACKENDS
from gpuemd.engine.backends.cuda import count_gpus
from gpuemd.engine.progress import progress
from gpuemd.io.places import Location, address
from gpuemd.io.recording import listing
from gpuemd.validate import choice

COLUMNS = ("recording", "run", "status", "cause")
CHECKERS = 8  # threads that read the finished results
STOPS_THE_RUN = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)

Record = Callable[[Task, BaseException | None], None]


@dataclass(frozen=True)
class Where:
    """As `run_cohort` describes them. `client` may also be a `SlurmRequest`."""

    client: Any
    backend: str
    cores: int | None
    shard: str | None


@dataclass(frozen=True)
class Ending:
    status: str
    cause: str = ""


def run_job(
    location: Location, job: Job, where: Where, marks: MarkFiles | None = None
) -> pd.DataFrame:
    shard = None if where.shard is None else shard_of(where.shard)
    if shard is not None and where.client is not None:
        raise ValueError("A shard runs on this machine's cores. Leave out --scheduler or --slurm.")
    # Dask or a pool supplies the parallelism, so each task keeps to its own thread.
    compute = Compute(choice("backend", where.backend, ("auto", *BACKENDS)), threads=1)
    if isinstance(where.client, SlurmRequest) and where.client.dry_run:
        print(_script_for(location, job, where.client), end="")
        return pd.DataFrame(columns=COLUMNS)
    store = open_store(location, mend=True)
    run = run_name(job)
    found = catalogue(store)
    started = set(store.children(f"results/{run}"))
    if not found.names:
        raise ValueError(
            f"{location} holds no recordings. Add some with: gpuemd import FILE... STORE"
        )
    if marks is not None:
        add_marks(store, marks, found, list(found.about))
    shares = _shares(store, job, found, started, shard, compute)
    endings = dict.fromkeys(shares, Ending("unchanged"))
    endings |= {k: Ending("failed", str(found.damage[k])) for k in shares if k in found.damage}
    stored = stored_marks(store)

    def undone(key: str) -> Task | None:
        own_job = job
        if isinstance(job, StrokeVolumeJob):
            try:
                own_job = replace(job, corrections=stored.corrections(key, found))
            except Damaged as error:
                endings[key] = Ending("failed", str(error))
                return None
        task = Task(store, own_job, key, compute, shares[key])
        return None if key in started and task.is_done() else task

    with ThreadPoolExecutor(CHECKERS) as pool:
        tasks = list(filter(None, pool.map(undone, [key for key in shares if key in found.about])))
    if redone := [found.names[t.key] for t in tasks if t.key in started and not t.is_whole()]:
        warnings.warn(f"The results of {listing(redone)} are damaged. Redoing them.", stacklevel=3)
    failed_before = set(store.entries(f"scratch/failures/{run}")) if tasks else set()

    def record(task: Task, error: BaseException | None) -> None:
        endings[task.key] = ending = _ending(task, error)
        if ending.status == "failed":
            store.put(failure_path(run, task.key), ending.cause.encode())
        elif ending.status == "done" and f"{task.key}.txt" in failed_before:
            store.remove(failure_path(run, task.key))

    def describe() -> None:
        if not store.is_described(f"results/{run}"):
            store.put_group(f"results/{run}", job.description | {"version": __version__})

    if tasks:
        upgrade(store)
        _retire_earlier(store, job, {task.key for task in tasks})
        _work(tasks, found, where, describe, record)
    elif started:
        describe()
    rows = [(found.names[key], run, endings[key].status, endings[key].cause) for key in shares]
    return pd.DataFrame(rows, columns=COLUMNS)


def _shares(
    store: Store,
    job: Job,
    found: Catalogue,
    started: set[str],
    shard: Shard | None,
    compute: Compute,
) -> dict[str, Share]:
    """The recordings that fall to this run, each with its share of the parts."""
    if shard is None:
        return dict.fromkeys(found.names, Share())

    def can_be_cut(key: str) -> bool:
        if not isinstance(job, EnsembleJob):
            return False
        try:
            return job.slices(load_recording(store, key)[job.channel].size, compute)["parts"] > 1
        except ValueError:  # its one owner will say why
            return False

    hours = dict.fromkeys(found.damage, 0.0) | {k: hours_of(a) for k, a in found.about.items()}
    owners = owners_of(store, run_name(job), shard.count, hours, started, can_be_cut)
    shares = {}
    for key in found.names:
        if owners[key] == shard.number:
            shares[key] = Share()
        elif owners[key] == EVERY_SHARD:  # each starts elsewhere, so odd slices are spread too
            shares[key] = Share(
                (shard.number + zlib.crc32(key.encode())) % shard.count, shard.count
            )
    return shares


def _retire_earlier(store: Store, job: Job, keys: set[str]) -> None:
    """Say which results of earlier revisions stay, and drop their unfinished windows."""
    earlier = earlier_names(job)
    if kept := [name for name in earlier if keys & set(store.children(f"results/{name}"))]:
        warnings.warn(
            f"The method has changed since {listing(kept)} was measured. That result is kept, and "
            f"the recordings are measured anew, as {run_name(job)}.",
            stacklevel=4,
        )
    for name in earlier:
        store.remove(f"scratch/parts/{name}")


def _ending(task: Task, error: BaseException | None) -> Ending:
    if isinstance(error, OSError) and error.errno in STOPS_THE_RUN:
        raise OSError(
            error.errno,
            f"{error.strerror}. Finished work is kept: make room for the store, and run again.",
        )
    if (error is None and task.share.is_all) or task.is_done():
        return Ending("done")
    if error is None:
        return Ending("shared", "This shard's slices are done. The last shard joins them all.")
    is_plain = isinstance(error, ValueError | MemoryError | ConnectionError)
    return Ending("failed", str(error) if is_plain else f"{type(error).__name__}: {error}")


def _work(
    tasks: list[Task], found: Catalogue, where: Where, describe: Callable[[], None], record: Record
) -> None:
    """The run is described only once there is somewhere to do it."""
    job = tasks[0].job
    # The adaptive method's time goes to the fit, so it needs every core and no GPU.
    is_adaptive = job.settings.method == "adaptive"
    with_gpus = where.backend == "cuda" or (where.backend == "auto" and not is_adaptive)
    if isinstance(where.client, SlurmRequest):
        worker_bytes = max(memory_of(job, found.about[task.key]) for task in tasks)
        with on_slurm(where.client, tasks[0].store, worker_bytes) as cluster:
            describe()
            schedule(cluster.client, tasks, record, cluster.jobs)
    elif where.shard is None:
        with connect(where.client, where.cores, with_gpus) as client:
            describe()
            schedule(client, tasks, record)
    else:
        cores = local_cores(where.cores)
        describe()
        longest_first = sorted(tasks, key=lambda task: -hours_of(found.about[task.key]))
        in_threads = isinstance(job, EnsembleJob) or (with_gpus and count_gpus() > 0)
        _work_here(longest_first, cores, in_threads, record)


def _work_here(tasks: list[Task], cores: int, in_threads: bool, record: Record) -> None:
    """A process for each recording, or one at a time with threads where the engine can use them."""
    if in_threads:
        tasks = [replace(task, compute=replace(task.compute, threads=cores)) for task in tasks]
    processes = 1 if in_threads else min(cores, len(tasks))
    if processes > 1:
        load_detector()
    errors: Iterable[Exception | None] = on_cores(_tried, tasks, processes)
    with progress(len(tasks), f"{len(tasks)} recordings") as advance:
        for task, error in zip(tasks, errors, strict=True):
            record(task, error)
            advance(1)


def _tried(task: Task) -> Exception | None:
    try:
        task.run()
    except Exception as error:  # it is this recording's, and the others go on
        return error
    return None


def _script_for(location: Location, job: Job, request: SlurmRequest) -> str:
    """What `run_job` would submit, but for the run's address. Nothing is written."""
    try:
        store = open_store(location)
        needs = list(map(partial(memory_of, job), catalogue(store).about.values()))
    except ValueError as error:
        warnings.warn(f"The memory is that for a short recording. {error}", stacklevel=2)
        store = Store(address(location))
        needs = []
    request = sized(request, max(needs, default=memory_of(job, {"channels": []})))
    return job_script(request, "gpuemd", "tls://HOST:PORT", logs_of(store))
