"""Keeping a cluster busy with tasks, while its workers come and go."""

import time
import warnings
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from gpuemd.cohort.tasks import Task
from gpuemd.cohort.worker import run_step
from gpuemd.engine.machine import size_in_words
from gpuemd.engine.progress import progress

LOOK_EVERY = 2.0  # seconds between looks at the workers
PATIENCE = 10.0  # seconds of a trouble before a warning; a restart takes less
REPEAT_EVERY = 45.0  # seconds between warnings of one trouble, so that no wait is silent
UNHEARD = 30.0  # seconds without a heartbeat, of which a worker sends several in that time
IDLE = 20.0  # percent of a core; a worker's heartbeats and monitors alone take up to 6
STALLED = 30.0  # seconds in which no step ended, before idle workers are a trouble
MOST_LOSSES = 3  # times in a row that Dask gives a recording up, each after four workers died


class Owner:
    """Whoever starts the workers. This one stands for a cluster that is not ours to mend."""

    def look(self, workers: dict[str, dict[str, Any]]) -> None:
        """Replace what has ended. It raises if that is of no use."""

    def progressed(self) -> None:
        """A step has finished."""

    def waiting_for(self) -> str:
        return "Waiting for some."

    def may_have_crashed(self, since: float) -> bool:
        """Whether any worker may have died of its task, and not been stopped from outside."""
        return True


class Lookout:
    """Counts a cluster's threads, and says what keeps them from working."""

    def __init__(self, client: Any, owner: Owner | None = None) -> None:
        self.client = client
        self.owner = owner or Owner()
        self._threads = 0
        self._looked = -LOOK_EVERY
        self._progressed = time.monotonic()
        self._next_warning = time.monotonic() + (PATIENCE if owner else 0)

    def threads(self) -> int:
        if (now := time.monotonic()) - self._looked < LOOK_EVERY:
            return self._threads
        self._looked = now
        try:
            self._threads = sum(self.client.nthreads().values())
            workers = self.client.scheduler_info(n_workers=-1).get("workers", {})
        except (OSError, RuntimeError, AttributeError):
            raise _gone() from None
        self.owner.look(workers)
        if not workers:  # those who come have their time
            self._progressed = now
        if (trouble := self._trouble(workers)) is None:
            self._next_warning = now + PATIENCE
        elif now >= self._next_warning:
            self._next_warning = now + REPEAT_EVERY
            warnings.warn(f"At {time.strftime('%H:%M:%S')}, {trouble}", stacklevel=2)
        return self._threads

    def progressed(self) -> None:
        """A step has finished."""
        self._progressed = time.monotonic()
        self.owner.progressed()

    def _trouble(self, workers: dict[str, dict[str, Any]]) -> str | None:
        if not self._threads:
            return (
                f"the cluster has no workers. {self.owner.waiting_for()} Finished work is kept, if "
                "you would rather stop."
            )
        for worker in workers.values():
            if worker.get("status") == "paused":
                used = worker["metrics"]["memory"]
                return (
                    f"Dask has paused worker {worker['name']}, as it uses {size_in_words(used)} of "
                    f"its {size_in_words(worker['memory_limit'])}. Give each worker a memory limit "
                    f"of {size_in_words(2 * used)}."
                )
            if (silence := time.time() - worker["last_seen"]) > UNHEARD:
                return (
                    f"worker {worker['name']} has been silent for {silence:.0f} s. If it stays so, "
                    "its work goes to another."
                )
        stall = time.monotonic() - self._progressed
        if stall > STALLED and all(own["metrics"].get("cpu", 0) < IDLE for own in workers.values()):
            return (
                f"no step has ended for {stall:.0f} s, and no worker is computing. They may be "
                "waiting for the store's disk or network. Finished work is kept, if you would "
                "rather stop."
            )
        return None


@dataclass(frozen=True)
class _Step:
    role: str  # "prepare", "part" or "finish"
    order: int  # of its task
    share: float  # of the task's work


def schedule(
    client: Any,
    tasks: list[Task],
    record: Callable[[Task, BaseException | None], None],
    owner: Owner | None = None,
) -> None:
    """Keep a few recordings a thread in flight, so the load does not grow with the cohort."""
    from distributed import KilledWorker

    lookout = Lookout(client, owner)
    waiting = deque(range(len(tasks)))
    active: dict[int, float] = {}  # when each began
    losses: Counter[int] = Counter()
    shown = [0.0] * len(tasks)  # each task's share of the bar so far
    steps: dict[Any, _Step] = {}
    ended: SimpleQueue[Any] = SimpleQueue()

    def submit(step: _Step, *args: Any) -> Any:
        task = tasks[step.order]
        future = client.submit(run_step, task, step.role, *args, pure=False, priority=-step.order)
        steps[future] = step
        future.add_done_callback(ended.put)
        return future

    def submit_parts(order: int, plan: dict[str, Any]) -> None:
        count = plan["parts"]
        parts = [submit(_Step("part", order, 1 / count), plan, i) for i in range(count)]
        submit(_Step("finish", order, 0), plan, *parts)

    def conclude(order: int, error: BaseException | None) -> None:
        began = active.pop(order)
        if isinstance(error, KilledWorker):
            losses[order] += lookout.owner.may_have_crashed(began)
            if losses[order] < MOST_LOSSES:
                waiting.append(order)
                return
            error = MemoryError(
                "Its workers kept dying, most likely for lack of memory. Run again with more."
            )
        record(tasks[order], error)

    try:
        with progress(len(tasks), f"{len(tasks)} recordings") as advance:
            while waiting or active:
                room = 2 * lookout.threads() + 2
                while waiting and len(active) < room:
                    active[order := waiting.popleft()] = time.monotonic()
                    submit(_Step("prepare", order, 1))
                try:
                    future = ended.get(timeout=LOOK_EVERY)
                except Empty:
                    continue
                if future.cancelled():
                    raise _gone()
                step = steps[future]
                error = future.exception() if future.status == "error" else None
                plan = None
                if step.role == "prepare" and error is None:
                    try:
                        plan = future.result(timeout=PATIENCE)
                    except TimeoutError:  # its worker left with it, and another must do it again
                        future.add_done_callback(ended.put)
                        continue
                    except KilledWorker as killed:
                        error = killed
                del steps[future]
                if not isinstance(error, KilledWorker):
                    lookout.progressed()
                if plan:
                    submit_parts(step.order, plan)
                    continue
                advance(share := min(step.share, 1 - shown[step.order]))
                shown[step.order] += share
                if step.role != "part":
                    conclude(step.order, error)
    except BaseException:
        if client.status == "running":
            client.cancel(list(steps))
        raise


def result_of(future: Any, lookout: Lookout) -> Any:
    """Wait for it, and say why if that is long. A worker's death is named."""
    from distributed import KilledWorker

    while True:
        lookout.threads()
        try:
            result = future.result(timeout=LOOK_EVERY)
        except TimeoutError:
            continue
        except CancelledError:
            raise _gone() from None
        except KilledWorker:
            raise MemoryError("Workers kept dying, most likely for lack of memory.") from None
        lookout.progressed()
        return result


def _gone() -> ConnectionError:
    return ConnectionError("The cluster went away. Finished work is kept: run again.")
