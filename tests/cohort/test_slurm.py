"""Runs on a real SLURM."""

import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import gpuemd
from gpuemd.cohort.status import status_of
from tests.cohort.one_node import one_node, wait_for
from tests.files import plain_result, write_edf

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
RUN = (sys.executable, "-m", "gpuemd", "run", "s.zarr", "--slurm", "--look-every", 1)
ONE = ("--jobs", 1, "--cores", 1)


@pytest.fixture(scope="module")
def cluster():
    with tempfile.TemporaryDirectory() as folder, one_node(Path(folder)) as node:  # a short path
        yield node


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed, seconds in enumerate((900, 60, 700, 60)):
        write_edf(folder / f"in/{seed}.edf", seed, seconds)
    gpuemd.import_recordings(folder / "in", folder / "s.zarr")
    return folder


@pytest.fixture
def node(cluster, imported, tmp_path, monkeypatch):
    shutil.copytree(imported / "s.zarr", tmp_path / "s.zarr")
    monkeypatch.chdir(tmp_path)
    yield cluster
    cluster.run("scancel", "--me")
    wait_for(lambda: not cluster.jobs("PENDING,RUNNING,COMPLETING"))


@pytest.fixture
def start(node):
    processes = []

    def launch(*options):
        with Path("said").open("w") as said:
            command = ("env", "--default-signal=HUP", *RUN, *options)  # even under nohup
            processes.append(node.start(*command, stdout=said, stderr=subprocess.STDOUT))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


def said():
    return Path("said").read_text()


def is_done():
    return set(status_of("s.zarr").status) == {"done"}


def test_the_script_runs_a_store_and_leaves_no_job(node, imported):
    done = node.run(
        sys.executable, ROOT / "pipelines/slurm.py", "s.zarr", "--cores", 2, "--jobs", 3
    )
    assert (done.returncode, done.stderr) == (0, "") and is_done() and not node.jobs()
    expected = plain_result(imported / "in/0.edf").beats
    pd.testing.assert_frame_equal(gpuemd.load_result("s.zarr", "0").beats, expected)


def test_the_manuals_array_script_works_as_it_stands(node):
    page = (ROOT / "docs/cohorts.md").read_text(encoding="utf-8")
    Path("array.sh").write_text(re.search(r"#!/bin/bash\n.*?(?=```)", page, re.DOTALL)[0])
    Path("s.zarr").rename("cohort.zarr")
    path = f"PATH={Path(sys.executable).parent}:{node.environment['PATH']}"
    done = node.run("env", path, "sbatch", "--array=4-8:2", "array.sh")
    assert done.returncode == 0, done.stderr
    wait_for(lambda: not node.jobs())
    counts = sorted(log.read_text().split(",")[0] for log in Path().glob("*.out"))
    assert counts == ["1 done", "1 done", "2 done"]
    assert set(status_of("cohort.zarr").status) == {"done"}


def test_jobs_that_are_cancelled_again_and_again_are_replaced(node, start):
    """Dask gives a step up after four deaths. These slices last far longer than it takes to."""
    shutil.rmtree("s.zarr")
    write_edf(Path("a.edf"))
    gpuemd.import_recordings("a.edf", "s.zarr")
    run = start(*ONE, "--method", "eemd", "--channel", "Thorax", "--members", 40_000)
    seen = set()
    for _ in range(5):
        job = wait_for(lambda: set(node.jobs("RUNNING")) - seen).pop()
        seen.add(job)
        wait_for(lambda: node.run("ss", "-Htnp", "state", "established").stdout.count("python") > 9)
        node.run("sleep", 3)
        node.run("scancel", "--signal=KILL", "--full", job)
    assert run.wait(200) == 0 and is_done(), said()
    assert said().count("Submitting another") >= 4 and "Traceback" not in said()


@pytest.mark.parametrize(
    "options, reason",
    [
        (("--queue", "nowhere"), "invalid partition specified: nowhere"),
        (("--queue", "short"), "PartitionTimeLimit"),
        (("--memory", "1T"), "Memory specification can not be satisfied"),
        (("--sbatch=--output=/proc/nowhere/log",), "FAILED .*could not write its log"),
        (("--memory", "60M"), r"killed for passing its 60M of memory.*--memory \d{3,}M"),
    ],
)
def test_jobs_that_cannot_work_end_the_run_with_the_reason(node, options, reason):
    done = node.run(*RUN, *ONE, *options)
    assert done.returncode == 1 and re.search(reason, done.stderr.splitlines()[-1]), done.stderr
    assert "Traceback" not in done.stderr and not node.jobs()
    assert set(status_of("s.zarr").status) == {"left"}


def test_only_the_holder_of_the_key_can_connect_and_a_hangup_cancels(node, start):
    run = start(*ONE, "--queue", "shut")
    wait_for(lambda: "1 PENDING (PartitionDown)" in said())
    script = node.run("scontrol", "write", "batch_script", node.jobs()[0], "-").stdout
    address = re.search(r"tls://([\d.:]+\d)", script)[1]
    assert "PRIVATE" not in script
    for protocol, security in (("tcp", "None"), ("tls", "Security.temporary()")):
        call = f"Client('{protocol}://{address}', security={security}, timeout=2)"
        done = node.run(sys.executable, "-c", f"from distributed import *; {call}")
        assert done.returncode == 1 and re.search("Timed out|TLS|SSL|Connection reset", done.stderr)
    run.send_signal(signal.SIGHUP)
    assert run.wait(60) == 130 and not node.jobs() and "Traceback" not in said()


def test_the_jobs_of_a_killed_run_leave_quietly(node, start):
    run = start("--jobs", 2, "--cores", 3)  # the node has room for one
    wait_for(lambda: any(Path().glob("s.zarr/scratch/parts/*/*/*.npz")))
    jobs = node.jobs()
    run.kill()
    wait_for(lambda: set(jobs) <= set(node.jobs("COMPLETED")), 60)
    assert len(jobs) == 2
    assert any("cannot reach the run" in log.read_text() for log in Path().glob("*/*/logs/*"))
