"""Keeping a cluster busy with tasks, while its workers come and go."""

import time
import warnings
from collections.abc import Callable
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from gpuemd.cohort.tasks import Task
from gpuemd.cohort.worker import run_step
from gpuemd.engine.progress import progress

LOOK_EVERY = 1.0  # seconds between counts of the workers
PATIENCE = 10.0  # seconds without a worker before a warning; a restart takes less


def schedule(
    client: Any, tasks: list[Task], record: Callable[[Task, BaseException | None], None]
) -> None:
    """Keep a few recordings a thread in flight, so the load does not grow with the cohort."""
    waiting = enumerate(tasks)
    count_threads = _thread_counter(client)
    active = 0
    left = len(tasks)
    roles: dict[Any, tuple[str, int, Task, float]] = {}
    ended: SimpleQueue[Any] = SimpleQueue()

    def submit(role: str, order: int, task: Task, share: float, *args: Any) -> Any:
        future = client.submit(run_step, task, role, *args, pure=False, priority=-order)
        roles[future] = role, order, task, share
        future.add_done_callback(ended.put)
        return future

    try:
        with progress(len(tasks), f"{len(tasks)} recordings") as advance:
            while left:
                for order, task in islice(waiting, max(0, 2 * count_threads() + 2 - active)):
                    submit("prepare", order, task, 1.0)
                    active += 1
                try:
                    future = ended.get(timeout=LOOK_EVERY)
                except Empty:
                    continue
                role, order, task, share = roles[future]
                if future.cancelled():
                    raise _gone()
                error = future.exception() if future.status == "error" else None
                plan = None
                if role == "prepare" and error is None:
                    try:
                        plan = future.result(timeout=PATIENCE)
                    except TimeoutError:  # its worker left with it, and another must do it again
                        future.add_done_callback(ended.put)
                        continue
                del roles[future]
                if plan:
                    count = plan["parts"]
                    parts = [submit("part", order, task, 1 / count, plan, i) for i in range(count)]
                    submit("finish", order, task, 0.0, plan, *parts)
                    continue
                advance(share)
                if role != "part":
                    record(task, error)
                    active = active - 1
                    left = left - 1
    except BaseException:
        if client.status == "running":
            client.cancel(list(roles))
        raise


def _thread_counter(client: Any) -> Callable[[], int]:
    """A function that counts the cluster's threads, and says when there have long been none."""
    threads = 0
    looked = -LOOK_EVERY
    seen = -PATIENCE
    said = False

    def count() -> int:
        nonlocal threads, looked, seen, said
        if (now := time.monotonic()) - looked >= LOOK_EVERY:
            try:
                threads = sum(client.nthreads().values())
                looked = now
            except (OSError, RuntimeError, AttributeError):
                raise _gone() from None
        if threads:
            seen = now
            said = False
        elif now - seen >= PATIENCE and not said:
            said = True
            warnings.warn(
                f"The cluster has no workers, at {time.strftime('%H:%M:%S')}. Waiting for some. "
                "Finished work is kept, if you would rather stop.",
                stacklevel=5,
            )
        return threads

    return count


def _gone() -> ConnectionError:
    return ConnectionError("The cluster went away. Finished work is kept: run again.")
