"""Real scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import gpuemd
from gpuemd.cohort.cluster import connect
from tests.files import plain_result, write_edf

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture
def start():
    processes = []

    def launch(*args, stderr=subprocess.DEVNULL):
        processes.append(subprocess.Popen([sys.executable, "-m", *map(str, args)], stderr=stderr))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_the_result_survives_a_killed_run_and_a_killed_worker(tmp_path, start):
    store, address_file = tmp_path / "s.zarr", tmp_path / "scheduler.json"
    for seed, seconds in enumerate((900, 900, 60, 60)):
        write_edf(tmp_path / f"in/{seed}.edf", seed, seconds)
    gpuemd.import_recordings(tmp_path / "in", store)
    start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", address_file)
    wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
    address = json.loads(address_file.read_text())["address"]
    workers = [
        start("dask", "worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny") for _ in range(2)
    ]
    with connect(address, None, False) as client:
        client.wait_for_workers(2, timeout=120)
        run = start("gpuemd", "run", store, "--scheduler", address)
        wait_for(lambda: any(store.glob("scratch/parts/*/*/*.npz")))
        run.kill()
        assert len(list(store.glob("results/*/*/zarr.json"))) < 4
        wait_for(lambda: not any(client.processing().values()))

        run = start("gpuemd", "run", store, "--scheduler", address)
        wait_for(lambda: all(client.processing().values()))
        workers[0].kill()
        assert run.wait(300) == 0
    for seed in range(4):
        got, expected = (
            gpuemd.load_result(store, str(seed)),
            plain_result(tmp_path / f"in/{seed}.edf"),
        )
        pd.testing.assert_frame_equal(got.beats, expected.beats)
        np.testing.assert_allclose(got.cardiac, expected.cardiac, atol=1e-9)


def test_a_local_cluster_listens_on_loopback_only():
    with connect(None, 1000, False) as client:
        assert sum(client.nthreads().values()) <= psutil.cpu_count()
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        }
    assert listening == {"127.0.0.1"}


@pytest.mark.slow
def test_a_run_says_that_its_workers_died_and_uses_all_who_join(tmp_path, start):
    store, address_file, said = tmp_path / "s.zarr", tmp_path / "scheduler.json", tmp_path / "said"
    for seed in range(14):
        write_edf(tmp_path / f"in/{seed}.edf", seed, 20)
    gpuemd.import_recordings(tmp_path / "in", store)
    start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", address_file)
    wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
    address = json.loads(address_file.read_text())["address"]
    worker = ("dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads")
    first = start(*worker, 1)
    with said.open("w") as stderr, connect(address, None, False) as client:
        client.wait_for_workers(1, timeout=120)
        run = start("gpuemd", "run", store, "--scheduler", address, stderr=stderr)
        wait_for(lambda: any(store.glob("results/*/*/zarr.json")))
        first.kill()
        wait_for(lambda: "no workers" in said.read_text())
        start(*worker, 8)
        wait_for(lambda: sum(map(len, client.processing().values())) >= 8)
        assert run.wait(300) == 0
    assert len(list(store.glob("results/*/*/zarr.json"))) == 14


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for SLURM is a shell script")
def test_slurm_jobs_that_reach_their_wall_time_are_replaced(tmp_path):
    """The first job is killed before it has done anything."""
    write_edf(tmp_path / "a.edf")
    gpuemd.import_recordings(tmp_path / "a.edf", tmp_path / "s.zarr")
    tools = {
        "sbatch": 'test -e jobs && t=100 || t=1; cp "$1" job.sh; '
        "setsid timeout -s KILL $t bash job.sh >/dev/null 2>&1 & echo $! | tee -a jobs",
        "squeue": "for job in $(cat jobs); do kill -0 $job 2>/dev/null && echo $job; done; true",
        "scancel": 'kill -KILL -- "-$1" 2>/dev/null; true',
    }
    for name, text in tools.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = Path(__file__).parents[2] / "pipelines/slurm.py"
    options = ["s.zarr", "--jobs", "1", "--cores", "2", "--interface", "lo", "--look-every", "1"]
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run(
        [sys.executable, script, *options], cwd=tmp_path, env=env, check=True, timeout=170
    )
    assert len((tmp_path / "jobs").read_text().split()) == 2
