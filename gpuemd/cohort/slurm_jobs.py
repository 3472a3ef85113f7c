"""Keeping so many SLURM jobs alive, and saying why when that cannot be done."""

import re
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpuemd.cohort import sbatch
from gpuemd.cohort.sbatch import JobState, Refused, SlurmRequest
from gpuemd.cohort.scheduling import Owner

TRIES = 3  # in a row that bring no progress, before the run stops
NEARLY_FULL = 0.85  # of a job's memory
STUCK_SECONDS = 300  # that a job may run without a worker. Imports from a busy disk take less
LOG_BYTES = 4000  # of a log's end, which holds the cause
ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "STOPPED", "RESIZING", "COMPLETING")
FROM_OUTSIDE = ("CANCELLED", "PREEMPTED")
BLAMELESS = (*FROM_OUTSIDE, "TIMEOUT", "NODE_FAIL")
# Reasons for waiting that no amount of waiting mends.
HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|PerJob|BadConstraints|Invalid|NotAllowed|held"
)
OUT_OF_MEMORY = re.compile(r"exceeded .*memory limit|oom[-_ ]kill|out of memory", re.IGNORECASE)


@dataclass
class _Job:
    megabytes: int
    state: JobState = JobState("PENDING")  # noqa: RUF009
    last_sign: float = 0.0  # when it was last seen waiting, or with a worker


class SlurmJobs(Owner):
    """`script` makes the job script for a request.

    `needed` is the megabytes that the recordings should take, and with `can_grow` a job that is
    killed for its memory is followed by a larger one.
    """

    def __init__(
        self,
        request: SlurmRequest,
        name: str,
        script: Callable[[SlurmRequest], str],
        environment: dict[str, str],
        logs: Path,
        needed: int,
        can_grow: bool,
    ) -> None:
        self.request = request
        self.name = name
        self.script = script
        self.environment = environment
        self.logs = logs
        self.needed = needed
        self.can_grow = can_grow
        self.jobs: dict[str, _Job] = {}
        self.barren_ends = 0  # of jobs, since the last progress
        self.refusals = 0  # of SLURM's commands, in a row
        self.last_crash = -float("inf")
        self.next_look = 0.0
        self.said_full: set[int] = set()

    def look(self, workers: dict[str, dict[str, Any]]) -> None:
        used: Counter[str] = Counter()
        for worker in workers.values():
            used[str(worker["name"]).partition("-")[0]] += worker["metrics"].get("memory", 0)
        for number in used.keys() & self.jobs.keys():
            self._note_workers(number, used[number])
        if time.monotonic() >= self.next_look:
            self._renew()

    def progressed(self) -> None:
        self.barren_ends = 0

    def waiting_for(self) -> str:
        counts = Counter(str(job.state) for job in self.jobs.values())
        listed = ", ".join(f"{count} {state}" for state, count in counts.items())
        return f"Its SLURM jobs: {listed or 'none'}."

    def may_have_crashed(self, since: float) -> bool:
        self._renew()
        return self.last_crash >= since

    def close(self) -> None:
        """Cancel every job. Only the logs of those that ended early are kept."""
        try:
            sbatch.cancel(f"--name={self.name}")
        except Refused as error:
            _warn(f"Cancel the jobs with: scancel --name={self.name}. That failed here: {error}")
        for number in self.jobs:
            with suppress(OSError):
                (self.logs / f"{number}.log").unlink()

    def _note_workers(self, number: str, used: float) -> None:
        job = self.jobs[number]
        job.last_sign = time.monotonic()
        if used > NEARLY_FULL * job.megabytes * 2**20 and job.megabytes not in self.said_full:
            self.said_full.add(job.megabytes)
            _warn(
                f"Job {number} uses {used / 2**20:.0f}M of its {job.megabytes}M of memory, and may "
                f"be killed. Ask for more, with --memory {self._enough(job)}M."
            )

    def _renew(self) -> None:
        """Count the jobs that have ended, and submit as many."""
        try:
            found = sbatch.states(self.name) if self.jobs else {}
            for number in list(self.jobs):
                self._note_state(number, found.get(number, JobState("FORGOTTEN")))
            while len(self.jobs) < self.request.jobs:
                number = sbatch.submit(self.script(self.request), self.environment)
                self.jobs[number] = _Job(self.request.megabytes or 0, last_sign=time.monotonic())
            self.refusals = 0
        except Refused as error:
            self._note_refusal(error)
        self.next_look = time.monotonic() + (self.request.look_every if self.jobs else 0)

    def _note_refusal(self, error: Refused) -> None:
        """A limit on the number of jobs is no reason to stop those that run."""
        self.refusals += 1
        if self.refusals >= TRIES and not self.jobs:
            raise RuntimeError(f"SLURM refused the job {TRIES} times. It says: {error}") from None
        if self.refusals == 1 and self.jobs:
            _warn(f"Going on with {len(self.jobs)} job(s), as SLURM says: {error}")

    def _note_state(self, number: str, state: JobState) -> None:
        job = self.jobs[number]
        job.state = state
        if state.state == "PENDING":
            job.last_sign = time.monotonic()
            if HOPELESS.search(state.reason):
                raise RuntimeError(
                    f"SLURM will not start job {number}. It says: {state.reason}. Check --queue, "
                    "--account, --time, --cores and --memory."
                )
        elif state.state not in ALIVE:
            self._note_end(number)
        elif time.monotonic() - job.last_sign > STUCK_SECONDS:
            sbatch.cancel(number)
            job.state = JobState(state.state, f"no worker for {STUCK_SECONDS} s")
            self._note_end(number)

    def _note_end(self, number: str) -> None:
        job = self.jobs.pop(number)
        log = self.logs / f"{number}.log"
        tail = _tail(log)
        lacked_memory = job.state.state == "OUT_OF_MEMORY" or bool(OUT_OF_MEMORY.search(tail))
        if lacked_memory or job.state.state not in BLAMELESS:
            self.last_crash = time.monotonic()
        if lacked_memory:
            cause = f"was killed for passing its {job.megabytes}M of memory. {self._more(job)}"
        else:
            cause = f"ended: {job.state}. {_explained(job, tail, log)}".strip()
        self.barren_ends += lacked_memory or job.state.state not in FROM_OUTSIDE
        if self.barren_ends >= self.request.jobs - 1 + TRIES:
            advice = " Ask for more --time." if job.state.state == "TIMEOUT" else ""
            raise RuntimeError(
                f"{self.barren_ends} jobs in a row finished nothing. The last, {number}, {cause}"
                f"{advice} Finished work is kept."
            )
        _warn(f"Job {number} {cause} Submitting another.")

    def _enough(self, job: _Job) -> int:
        return max(2 * job.megabytes, self.needed)

    def _more(self, job: _Job) -> str:
        if not self.can_grow:
            return f"Ask for more, with --memory {self._enough(job)}M."
        most = max(self._enough(job), self.request.megabytes or 0)
        self.request = replace(self.request, megabytes=most)
        return f"Asking for {most}M from now on."


def _explained(job: _Job, tail: str, log: Path) -> str:
    if job.state.state in BLAMELESS:
        return ""
    if not log.exists():
        return f"It could not write its log, so its node may lack {log.parent}."
    last = next((line for line in reversed(tail.splitlines()) if line.strip()), "nothing")
    advice = " Try --interface." if sbatch.UNREACHED in last else ""
    return f"Its log, {log}, ends with: {last.strip().rstrip('.')}.{advice}"


def _tail(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - LOG_BYTES))
        return file.read().decode(errors="replace")
    return ""


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
