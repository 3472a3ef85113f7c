"""An object store, mocked on loopback."""

import logging
import socket

import fsspec
import numpy as np
import pandas as pd
import pytest
from moto.server import ThreadedMotoServer

import gpuemd
from gpuemd.cli import main
from gpuemd.cohort import jobs
from gpuemd.cohort.status import status_of
from gpuemd.cohort.store import Store
from tests.files import plain_result, write_edf

pytestmark = pytest.mark.slow


def settings(port):
    once = {"retries": {"total_max_attempts": 1}, "proxies": {}}
    return {
        "key": "a",
        "secret": "b",
        "endpoint_url": f"http://127.0.0.1:{port}",
        "config_kwargs": once,
    }


@pytest.fixture
def s3(monkeypatch, tmp_path):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setitem(fsspec.config.conf, "s3", settings(server.get_host_and_port()[1]))
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "a.edf")
    fs = fsspec.filesystem("s3")
    fs.makedirs("lab", exist_ok=True)
    yield fs
    fs.rm("lab", recursive=True)
    server.stop()


def test_a_cohort_lives_in_a_bucket_and_exports_to_it(s3, client, tmp_path, monkeypatch):
    url = "s3://lab/a::b[1].zarr"
    write_edf(tmp_path / "b.edf", 1)
    gpuemd.import_recordings("b.edf", url)
    gpuemd.run_cohort(url, client)
    gpuemd.import_recordings("a.edf", url)
    assert gpuemd.run_cohort(url, client).status.tolist() == ["done", "unchanged"]
    pd.testing.assert_frame_equal(gpuemd.load_result(url, "a").beats, plain_result("a.edf").beats)

    assert main(["export", url, "--out", "s3://lab/out"]) == 0
    assert {"lab/out/beats.csv", "lab/out/report.html"} <= set(s3.find("lab/out"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.edf", "b.edf"]

    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 16 * 4000)
    assert set(gpuemd.decompose_cohort(url, "Thorax", client, members=32).status) == {"done"}
    s3.invalidate_cache()
    files = s3.find("lab")
    assert [f for f in files if "scratch" in f] == ["lab/a::b[1].zarr/scratch/zarr.json"]
    s3.rm_file(next(f for f in files if f.endswith("stroke_volume/c.0")))
    assert main(["check", url]) == 1
    with pytest.warns(UserWarning, match="Redoing"):
        gpuemd.run_cohort(url, client)
    assert main(["check", url]) == 0


def test_a_wrong_address_is_named_and_nothing_is_made(s3, monkeypatch, tmp_path, capsys):
    assert main(["import", "a.edf", "s3://lba/s.zarr"]) == main(["run", "s3://lba/s.zarr"]) == 1
    assert capsys.readouterr().err.count("There is no bucket 'lba'") == 2
    assert s3.ls("", refresh=True) == ["lab"]
    with pytest.raises(SystemExit):
        main(["sv", "a.edf", "--out", "s3://lab/out"])
    assert "is a URL" in capsys.readouterr().err
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setitem(fsspec.config.conf, "s3", settings(closed.getsockname()[1]))
        assert main(["import", "a.edf", "s3://lab/s.zarr"]) == 1
    assert "cannot be reached" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.edf"]


def test_a_store_that_makes_buckets_by_itself_is_not_written_to(s3, monkeypatch, capsys):
    """SeaweedFS makes a bucket at the first write."""
    written = []
    monkeypatch.setattr("gpuemd.cohort.store.upload", lambda *args: written.append(args))
    assert main(["import", "a.edf", "s3://lba/s.zarr"]) == 1 and not written
    assert "There is no bucket 'lba'" in capsys.readouterr().err


def test_shards_share_a_store_in_a_bucket(s3, tmp_path):
    write_edf(tmp_path / "b.edf", 1, 30)
    gpuemd.import_recordings(["a.edf", "b.edf"], url := "s3://lab/s.zarr")
    assert gpuemd.run_cohort(url, shard="2/2").recording.tolist() == ["b"]
    assert status_of(url).status.tolist() == ["left", "done"]
    store = Store(url)
    assert store.put_once("scratch/x", b"first") == store.put_once("scratch/x", b"next") == b"first"


def test_a_recording_costs_few_requests_files_and_folders(s3, client, tmp_path, caplog):
    """Format 1 took 140 requests or more, 44 files and 45 folders, with three arrays fewer."""
    write_edf(tmp_path / "b.edf", 1)
    costs = []
    for files in (["a.edf"], ["a.edf", "b.edf"]):
        with caplog.at_level(logging.INFO, "werkzeug"):
            caplog.clear()
            for store in (f"s3://lab/{len(files)}.zarr", f"{len(files)}.zarr"):
                gpuemd.import_recordings(files, store)
                gpuemd.run_cohort(store, client)
        requests = sum("HTTP/1.1" in line for line in caplog.messages)
        costs.append(np.array([requests, len(list((tmp_path / store).rglob("*")))]))
    requests, entries = costs[1] - costs[0]
    later = 3 * 3  # posture, lung_volume and waves, each with a folder, a description and values
    assert 30 < requests <= 140 / 2 and 30 < entries - later <= (44 + 45) * 3 / 4
