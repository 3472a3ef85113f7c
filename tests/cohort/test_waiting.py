"""What a run does when its workers or its jobs fail, with the cluster's answers given."""

import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import KilledWorker

from gpuemd.cohort import sbatch, scheduling
from gpuemd.cohort.sbatch import JobState, Refused, SlurmRequest, job_script, megabytes_in
from gpuemd.cohort.scheduling import Lookout, Owner, schedule
from gpuemd.cohort.slurm_jobs import SlurmJobs


@pytest.mark.parametrize(
    "deaths, crashed, tries, ending",
    [(2, True, 3, None), (9, True, 3, "dying"), (9, False, 10, None)],
)
def test_a_recording_whose_workers_died_is_still_to_do(
    client, monkeypatch, deaths, crashed, tries, ending
):
    seen, endings = client.cluster.scheduler.extensions.setdefault("tries", []), []
    seen.clear()

    def run_step(task, role):
        from distributed import Scheduler

        own = next(s for s in Scheduler._instances if "tries" in s.extensions).extensions["tries"]
        own.append(role)
        if len(own) <= deaths:
            raise KilledWorker("step", SimpleNamespace(address="there"), 3)

    monkeypatch.setattr(scheduling, "run_step", run_step)
    owner = Owner()
    owner.may_have_crashed = lambda since: crashed
    schedule(client, ["task"], lambda task, error: endings.append(error), owner)
    assert len(seen) == tries and len(endings) == 1
    assert endings == [None] if ending is None else ending in str(endings[0])


WORKER = {"name": "7-1", "metrics": {"memory": 0.9e9}, "memory_limit": 1e9, "status": "running"}


@pytest.fixture
def now(monkeypatch):
    now = [0.0]
    clock = SimpleNamespace(monotonic=lambda: now[0], time=time.time, strftime=time.strftime)
    monkeypatch.setattr(scheduling, "time", clock)
    return now


def lookout_of(worker):
    workers = {} if worker is None else {"a": worker}
    cluster = SimpleNamespace(
        nthreads=lambda: dict.fromkeys(workers, 1), scheduler_info=lambda **_: {"workers": workers}
    )
    return Lookout(cluster)


@pytest.mark.parametrize(
    "worker, words",
    [
        (None, "no workers"),
        (WORKER | {"status": "paused"}, "paused worker 7-1.*limit of 1.8 GB"),
        (WORKER | {"last_seen": 0}, "7-1 has been silent"),
    ],
)
def test_a_trouble_is_said_again_within_a_minute(now, worker, words):
    lookout = lookout_of(worker)
    with pytest.warns(UserWarning, match=words) as said:
        for now[0] in range(120):
            lookout.threads()
    assert len(said) == 3


@pytest.mark.parametrize(
    "cpu, ends_every, times", [(6, 999, [40, 86, 132]), (60, 999, []), (6, 25, [])]
)
def test_workers_that_neither_compute_nor_end_a_step_are_a_trouble(
    now, recwarn, cpu, ends_every, times
):
    lookout = lookout_of(WORKER | {"metrics": {"cpu": cpu}, "last_seen": time.time()})
    said_at = []
    for now[0] in range(150):
        if now[0] % ends_every == 0:
            lookout.progressed()
        lookout.threads()
        if recwarn.list:
            assert "no worker is computing" in str(recwarn.pop().message)
            said_at.append(now[0])
    assert said_at == times


@pytest.fixture
def queue(monkeypatch, tmp_path):
    states, asked = {}, []

    def submit(script, environment):
        asked.append(script)
        states[str(len(asked))] = JobState("PENDING")
        return str(len(asked))

    monkeypatch.setattr(sbatch, "submit", submit)
    monkeypatch.setattr(sbatch, "states", lambda name: states)
    request = SlurmRequest(jobs=1, megabytes=1000, look_every=1e-9)
    jobs = SlurmJobs(request, "name", lambda request: request.megabytes, {}, tmp_path, 1000, True)
    jobs.look({})
    return SimpleNamespace(states=states, asked=asked, jobs=jobs)


@pytest.mark.filterwarnings("ignore:Job")
def test_time_limits_end_a_run_only_without_progress_and_cancels_never(queue):
    def end(state):
        queue.states[str(len(queue.asked))] = JobState(state)
        queue.jobs.look({})

    for state in ["CANCELLED"] * 5 + ["TIMEOUT"] * 2:
        end(state)
    queue.jobs.progressed()
    end("TIMEOUT")
    end("TIMEOUT")
    assert not queue.jobs.may_have_crashed(0) and len(queue.asked) == 10
    with pytest.raises(RuntimeError, match=r"3 jobs in a row.*more --time"):
        end("TIMEOUT")


def test_memory_is_named_when_near_and_raised_when_passed(queue):
    queue.jobs.look({"a": WORKER | {"name": "1-1", "metrics": {"memory": 800 * 2**20}}})
    with pytest.warns(UserWarning, match="uses 858M of its 1000M.*--memory 2000M"):
        queue.jobs.look({"a": WORKER | {"name": "1-1"}})
    queue.states["1"] = JobState("OUT_OF_MEMORY")
    with pytest.warns(UserWarning, match="Asking for 2000M"):
        assert queue.jobs.may_have_crashed(0)
    assert queue.asked == [1000, 2000]


def test_a_busy_controller_does_not_end_running_jobs(queue, monkeypatch):
    def refuse(name):
        raise Refused("Socket timed out")

    monkeypatch.setattr(sbatch, "states", refuse)
    with pytest.warns(UserWarning, match="Going on with 1 job.*Socket"):
        for _ in range(5):
            queue.jobs.look({})
    assert len(queue.asked) == 1


def test_a_users_text_stays_text_in_the_script():
    request = SlurmRequest(megabytes=megabytes_in("1.5GB"), queue="a b", interface="x; touch y")
    script = job_script(request, "name", "tls://127.0.0.1:9", Path("/a 100%"))
    for line in ("--mem=1536M", "--partition='a b'", "'x; touch y'", "='/a 100%%/%j.log'"):
        assert line in script
    with pytest.raises(ValueError, match="one line"):
        SlurmRequest(queue="a\ntouch y")
