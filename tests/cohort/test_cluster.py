"""Real scheduler and worker processes, on loopback."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import gpuemd
from gpuemd.cohort.cluster import connect
from tests.cohort.one_node import wait_for
from tests.files import plain_result, write_edf

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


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


LATE_WORDS = """
import logging, sys
from distributed.deploy.cluster import Cluster
from gpuemd.cohort.cluster import connect
from gpuemd.cohort.sbatch import SlurmRequest
from gpuemd.cohort import sbatch, slurm
from gpuemd.cohort.store import Store

async def close(self, real=Cluster._close):
    await real(self)
    for name in ("distributed.batched", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).error("a connection closed late")

if __name__ == "__main__":
    Cluster._close = close
    sbatch.cancel = print
    slurm._own_address = lambda interface: "127.0.0.1"
    with connect(None, 1, False), slurm.on_slurm(SlurmRequest(), Store(sys.argv[1]), 1e9):
        pass
    with slurm.on_slurm(SlurmRequest(), Store(sys.argv[1]), 1e9):
        pass
    logging.getLogger("distributed").error("afterwards")
"""


@pytest.mark.slow
def test_a_cluster_of_ours_is_silent_until_its_last_connection_has_closed(tmp_path):
    (script := tmp_path / "late.py").write_text(LATE_WORDS)
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line.split()[-1] for line in done.stderr.splitlines()] == ["afterwards"]
