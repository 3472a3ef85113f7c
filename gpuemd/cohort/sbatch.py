"""What to ask SLURM for, and its three commands."""

import getpass
import math
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from gpuemd.validate import positive, whole

MEGABYTES = {"M": 1, "G": 2**10, "T": 2**20}  # SLURM's are binary
MEMORY_STEP = 256  # megabytes, to which a size is rounded up
TIME_LIMIT = r"(\d+-)?\d+(:\d+){0,2}"
ANSWER_SECONDS = 30  # for one of SLURM's commands, or for a job to reach the run
UNREACHED = "cannot reach the run"


@dataclass(frozen=True)
class SlurmRequest:
    """`cores`, `megabytes` and `time` are each job's. By default the recordings set its size."""

    jobs: int = 4
    cores: int = 8
    megabytes: int | None = None
    time: str = "02:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    sbatch: tuple[str, ...] = ()
    look_every: float = 10.0
    dry_run: bool = False  # print the job script, and do nothing

    def __post_init__(self) -> None:
        whole("--jobs", self.jobs, 1, 10_000)
        whole("--cores", self.cores, 1, 10_000)
        positive("--look-every", self.look_every)
        if not re.fullmatch(TIME_LIMIT, self.time):
            raise ValueError(f"--time must be minutes, HH:MM:SS or D-HH:MM:SS, not {self.time!r}.")
        for text in (self.queue, self.account, self.interface, *self.sbatch):
            if text is not None and not text.isprintable():
                raise ValueError(f"An option for SLURM must be one line, not {text!r}.")


def megabytes_in(text: str) -> int:
    """From a size such as 16G, 1.5GB or 900M."""
    found = re.fullmatch(r"(\d+\.?\d*) ?([MGT])(I?B)?", text.strip().upper())
    if not found or not float(found[1]):
        raise ValueError(f"--memory must be a size with its unit, such as 16G, not {text!r}.")
    return math.ceil(float(found[1]) * MEGABYTES[found[2]])


def megabytes_for(size: float) -> int:
    """From bytes."""
    return MEMORY_STEP * math.ceil(size / 2**20 / MEMORY_STEP)


def job_script(request: SlurmRequest, name: str, address: str, logs: Path) -> str:
    """A worker for each core. If one dies the job ends, so that SLURM has the reason."""
    options = {
        "job-name": name,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": request.cores,
        "mem": f"{request.megabytes}M",
        "time": request.time,
        "partition": request.queue,
        "account": request.account,
        "output": str(logs).replace("%", "%%") + "/%j.log",
        "export": "ALL",  # which carries the key
    }
    asked = [f"--{key}={shlex.quote(str(value))}" for key, value in options.items() if value]
    host, _, port = address.removeprefix("tls://").rpartition(":")
    worker = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", address),
        *("--nthreads", "1", "--no-nanny", "--memory-limit", "0"),
        *("--death-timeout", str(ANSWER_SECONDS)),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *(("--interface", request.interface) if request.interface else ()),
    ]
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {option}" for option in (*asked, "--no-requeue", *request.sbatch)),
        f"if ! timeout {ANSWER_SECONDS} bash -c ': </dev/tcp/{host}/{port}' 2>/dev/null; then",
        f"  echo 'This job {UNREACHED} at {address}. It has ended, or the way is blocked.'",
        "  exit 0",
        "fi",
        "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
        f"for k in $(seq {request.cores}); do",
        f'  {shlex.join(worker)} --name "$SLURM_JOB_ID-$k" &',
        "done",
        "wait -n",
    ]
    return "\n".join(lines) + "\n"


class Refused(RuntimeError):
    """One of SLURM's commands failed, with these words."""


@dataclass(frozen=True)
class JobState:
    state: str
    reason: str = "None"

    def __str__(self) -> str:
        return self.state if self.reason == "None" else f"{self.state} ({self.reason})"


def submit(script: str, environment: dict[str, str]) -> str:
    """The job's number."""
    lines = _run(["sbatch", "--parsable"], script, environment).split()
    return lines[-1].partition(";")[0]


def states(name: str) -> dict[str, JobState]:
    """Of the jobs of this name. SLURM forgets one a few minutes after its end."""
    options = ["--noheader", "--states=all", "--format=%i|%T|%r", f"--user={getpass.getuser()}"]
    rows = [
        line.split("|", 2) for line in _run(["squeue", *options, f"--name={name}"]).splitlines()
    ]
    return {row[0].strip(): JobState(*row[1:]) for row in rows if len(row) == 3}


def cancel(*selection: str) -> None:
    _run(["scancel", f"--user={getpass.getuser()}", *selection])


def _run(command: list[str], text: str = "", environment: dict[str, str] | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            input=text,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
        )
    except FileNotFoundError:
        raise ValueError(
            f"--slurm needs SLURM's {command[0]}, which is not here. Run it on a login node."
        ) from None
    except subprocess.TimeoutExpired:
        raise Refused(f"{command[0]} gave no answer in {ANSWER_SECONDS} s.") from None
    if done.returncode:
        raise Refused(" ".join(done.stderr.split()))
    return done.stdout
