import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import gpuemd
from gpuemd.cardio.settings import Compute
from gpuemd.cohort import cluster, jobs
from gpuemd.cohort.cluster import worker_options
from gpuemd.engine.settings import EmdSettings
from tests.cohort.one_node import wait_for
from tests.files import plain_result, snapshot, write_edf

HERE = Path(__file__).parent


@pytest.fixture
def store(tmp_path):
    for seed, name in enumerate(("a/night.edf", "b/night.edf", "=cmd.edf")):
        write_edf(tmp_path / "in" / name, seed)
    subjects = pd.DataFrame({"Recording": ["a/night", "=cmd"], "age": ["031", "+44"]})
    assert set(
        gpuemd.import_recordings(tmp_path / "in", tmp_path / "s.zarr", subjects=subjects).status
    ) == {"imported"}
    return tmp_path / "s.zarr"


def test_importing_again_changes_nothing(store):
    before = snapshot(store)
    assert gpuemd.import_recordings(store.parent / "in", store).status.tolist() == ["unchanged"] * 3
    assert snapshot(store) == before


@pytest.mark.filterwarnings("error")
def test_xarray_opens_the_store_by_itself(store, client):
    (run,) = set(gpuemd.run_cohort(store, client).run)
    tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    key = next(key for key, node in tree["recordings"].items() if node.attrs["folder"] == "a")
    expected = plain_result(store.parent / "in/a/night.edf")
    np.testing.assert_array_equal(tree[f"recordings/{key}/Thorax"], expected.belt)
    np.testing.assert_array_equal(
        tree[f"results/{run}/{key}/stroke_volume"], expected.beats.stroke_volume
    )
    assert tree[f"results/{run}/{key}/modes"].dims == ("mode", "mode_sample")
    assert tree[f"results/{run}"].attrs["settings"]["method"] == "adaptive"
    assert tree[f"subjects/{key}"].attrs == {"age": "031"}


def test_a_second_run_does_nothing_and_other_settings_leave_the_first(store, client):
    gpuemd.run_cohort(store, client)
    before = snapshot(store)
    assert (
        set(gpuemd.run_cohort(store, client).status) == {"unchanged"} and snapshot(store) == before
    )
    assert set(gpuemd.run_cohort(store, client, method="scored", members=20).status) == {"done"}
    assert before.items() <= snapshot(store).items()
    with pytest.raises(ValueError, match="Choose one"):
        gpuemd.load_result(store, "a/night")
    expected = plain_result(store.parent / "in/a/night.edf", method="scored", members=20)
    pd.testing.assert_frame_equal(
        gpuemd.load_result(store, "a/night", "scored").scores, expected.scores
    )


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_bad_recording_is_reported_and_the_rest_are_exported(store, client, format):
    write_edf(store.parent / "slow.edf", fs=4)
    gpuemd.import_recordings([store.parent / "slow.edf"], store)
    assert gpuemd.run_cohort(store, client).status.tolist() == ["done"] * 3 + ["failed"]
    gpuemd.export_cohort(store, store.parent / "out", format=format)
    load = pd.read_csv if format == "csv" else pd.read_parquet
    beats, summary = (load(store.parent / f"out/{name}.{format}") for name in ("beats", "summary"))
    quote = "'" * (format == "csv")
    assert (
        set(beats.recording) == {"a/night", "b/night", f"{quote}=cmd"}
        and summary.age[0] == f"{quote}+44"
    )
    assert "too slowly" in summary.cause[3] and summary.beats.sum() == len(beats)


@pytest.mark.slow
def test_two_runs_at_once_agree(store, client):
    with ThreadPoolExecutor(2) as pool:
        tables = list(pool.map(lambda _: gpuemd.run_cohort(store, client), range(2)))
    assert "failed" not in set(pd.concat(tables).status)
    pd.testing.assert_frame_equal(
        gpuemd.load_result(store, "b/night").beats,
        plain_result(store.parent / "in/b/night.edf").beats,
    )


@pytest.mark.parametrize("writes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_full_disk_leaves_a_store_that_opens_and_resumes(store, client, monkeypatch, writes):
    left, real = iter(range(writes)), Path.replace

    def replace(self, target):  # every write ends in a rename
        if next(left, None) is None:
            if self.is_file():
                self.write_bytes(self.read_bytes()[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        with pytest.raises(OSError, match="make room"):
            gpuemd.run_cohort(store, client)
        (worker,) = client.cluster.workers.values()
        wait_for(lambda: not worker.state.tasks and not worker.active_keys)  # on the full disk
    (run,) = xr.open_datatree(store, engine="zarr", consolidated=False)["results"].values()
    assert len(run.children) <= writes - 1  # the first write describes the run
    assert set(gpuemd.run_cohort(store, client).status) <= {"done", "unchanged"}
    pd.testing.assert_frame_equal(
        gpuemd.load_result(store, "b/night").beats,
        plain_result(store.parent / "in/b/night.edf").beats,
    )


def test_slices_of_an_ensemble_equal_one_run_through_a_url(tmp_path, client, monkeypatch):
    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 32 * 4000)
    write_edf(tmp_path / "a.edf")
    url = f"memory://{tmp_path.name}/s.zarr"
    gpuemd.import_recordings(tmp_path / "a.edf", url)
    run = gpuemd.decompose_cohort(url, "Thorax", client, members=100, modes=6).run[0]
    (modes,) = xr.open_datatree(url, engine="zarr", consolidated=False)[f"results/{run}"].values()
    expected = gpuemd.eemd(gpuemd.read(tmp_path / "a.edf")["Thorax"].values, 100, modes=6)
    np.testing.assert_allclose(modes["imfs"], expected.imfs, atol=1e-12)
    np.testing.assert_allclose(modes["stderr"], expected.stderr, atol=1e-10)
    fs = gpuemd.read(tmp_path / "a.edf")["Thorax"].fs
    cut = modes["imfs"].sel(mode=1, time=slice(10, 20))
    np.testing.assert_allclose(cut, expected.imfs[0, int(10 * fs) : int(20 * fs) + 1], atol=1e-12)

    d = gpuemd.load_result(url, "a")
    longer = gpuemd.extend(expected, 20)
    np.testing.assert_allclose(gpuemd.extend(d, 20).imfs, longer.imfs, atol=1e-9)
    assert gpuemd.export_cohort(url, tmp_path / "out").status.tolist() == ["done"]
    table = pd.read_csv(tmp_path / "out/modes.csv")
    np.testing.assert_allclose(
        table.mean_frequency, gpuemd.mode_table(expected, fs).mean_frequency, rtol=1e-4
    )
    (file,) = (tmp_path / "out/modes").iterdir()
    np.testing.assert_array_equal(xr.open_zarr(file, consolidated=False).imfs, d.imfs)

    # A stroke volume's result comes first, and its modes are numbered from 1 too.
    run = gpuemd.run_cohort(url, client).run[0]
    (beats,) = xr.open_datatree(url, engine="zarr", consolidated=False)[f"results/{run}"].values()
    np.testing.assert_array_equal(
        beats["modes"].sel(mode=1), gpuemd.load_result(url, "a")._modes.imfs[0]
    )
    assert gpuemd.load_result(url, "a", "eemd").members == 100


def test_names_cannot_leave_the_store(tmp_path):
    write_edf(tmp_path / "in/...edf", belt="../../../x")
    gpuemd.import_recordings(tmp_path / "in/...edf", tmp_path / "deep/s.zarr")
    assert [path.relative_to(tmp_path).parts[:3] for path in tmp_path.rglob("x")] == [
        ("deep", "s.zarr", "recordings")
    ]


def test_a_newer_store_and_a_strangers_folder_are_refused_untouched(store):
    about = json.loads((store / "zarr.json").read_text())
    (store / "zarr.json").write_text(json.dumps(about | {"attributes": {"gpuemd_format": 99}}))
    before, files = snapshot(store.parent), store.parent / "in"
    for call in (
        gpuemd.run_cohort,
        lambda s: gpuemd.import_recordings(files, s),
        lambda s: gpuemd.export_cohort(s, s.parent / "o"),
    ):
        with pytest.raises(ValueError, match="newer format"):
            call(store)
    for target in (files, files / "=cmd.edf"):
        with pytest.raises(ValueError, match="not a gpuemd store"):
            gpuemd.import_recordings(files, target)
    assert snapshot(store.parent) == before


def test_a_store_of_format_1_opens_whole(tmp_path):
    """format-1.zip holds the thorax of simulate(duration=20, fs=25), run with the adaptive method
    and eemd.
    """
    shutil.unpack_archive(HERE / "format-1.zip", tmp_path)
    expected, result = (
        pd.read_csv(tmp_path / "beats.csv", keep_default_na=False, na_values="nan"),
        gpuemd.load_result(tmp_path / "store.zarr", "subject"),
    )
    pd.testing.assert_frame_equal(result.beats[list(expected)], expected)
    assert (len(result.belt), len(result.cardiac), result.fs, result.unit, result.verdict) == (
        500,
        500,
        25,
        "mV",
        "clear",
    )
    with pytest.warns(UserWarning, match="revision 1 of the method"):
        summary = gpuemd.export_cohort(tmp_path / "store.zarr", tmp_path / "out")
    assert summary.age.tolist() == ["40"] and result.revision == 1
    assert gpuemd.decompose_cohort(
        tmp_path / "store.zarr", "Thorax", members=16, modes=3
    ).status.tolist() == ["unchanged"]


def test_old_results_are_marked_kept_and_never_mixed_with_new(tmp_path, client):
    """format-2.zip is format-1.zip's store, with a second recording that 2a80eea ran."""
    shutil.unpack_archive(HERE / "format-2.zip", tmp_path)
    store, out = tmp_path / "store.zarr", tmp_path / "out"
    expected = pd.read_csv(tmp_path / "beats.csv", keep_default_na=False, na_values="nan")
    old = gpuemd.load_result(store, "second")
    pd.testing.assert_frame_equal(old.beats, expected)
    assert old.revision == 2 and "revision 2" in old.notes[-1] and len(old.cardiac) == 2400
    marks = pd.DataFrame({"condition": ["rest", "tilt"], "start": [0, 9], "stop": [9, 19]})
    with pytest.warns(UserWarning, match="revision 1 and 2"):
        summary = gpuemd.export_cohort(store, out, conditions=marks)
    assert dict(zip(summary.recording, summary.revision, strict=True)) == {
        "subject": 1,
        "second": 2,
    }
    for name in ("beats", "trend", "conditions"):
        assert set(pd.read_csv(out / f"{name}.csv").revision) == {1, 2}
    assert pd.read_csv(out / "cohort-conditions.csv").recordings.tolist() == [1] * 4

    (folder,) = (store / "results").glob("adaptive-*")
    before = snapshot(folder)
    with pytest.warns(UserWarning, match=f"{folder.name}.* is kept"):
        assert gpuemd.run_cohort(store, client).status.tolist() == ["done"] * 2
    assert snapshot(folder) == before
    assert gpuemd.export_cohort(store, out).revision.tolist() == [4, 4]
    assert gpuemd.load_result(store, "second", "adaptive").revision == 4
    pd.testing.assert_frame_equal(gpuemd.load_result(store, "second", folder.name).beats, expected)


def test_a_store_of_format_3_opens_whole_and_its_comparisons_say_what_they_lack(tmp_path):
    """format-3.zip holds 40 s of a scored recording, whose N2 is 30% down, that 06803f3 ran."""
    shutil.unpack_archive(HERE / "format-3.zip", tmp_path)
    store, out = tmp_path / "store.zarr", tmp_path / "out"
    old = gpuemd.load_result(store, "third")
    expected = pd.read_csv(tmp_path / "beats.csv", keep_default_na=False, na_values="nan")
    pd.testing.assert_frame_equal(old.beats, expected)
    assert (old.revision, old.verdict, len(old.cardiac)) == (3, "clear", 1000)
    with pytest.warns(UserWarning, match="revision 3 of the method"):
        summary = gpuemd.export_cohort(store, out, conditions="events", around="N2", after=8)
    assert summary.age.tolist() == ["52"]
    for name in ("conditions", "responses", "cohort-conditions"):
        row = pd.read_csv(out / f"{name}.csv").iloc[-1]
        assert row.change_percent == pytest.approx(-30, abs=8) and "lack the lung" in row.note
        assert np.isnan(row.get("shape_change", np.nan))


def test_one_worker_a_gpu_and_never_more_threads_than_cores():
    assert worker_options(3, []) == [{"nthreads": 1, "env": {"CUDA_VISIBLE_DEVICES": ""}}] * 3
    assert [
        (w["nthreads"], w["env"]["CUDA_VISIBLE_DEVICES"]) for w in worker_options(7, ["2", "5"])
    ] == [(3, "2"), (3, "5")]
    assert len(worker_options(1, ["0", "1"])) == 1


@pytest.mark.slow
def test_a_store_of_format_1_gives_a_trend_and_is_upgraded_by_a_new_result(tmp_path):
    shutil.unpack_archive(HERE / "format-1.zip", tmp_path)
    store = tmp_path / "store.zarr"
    (old,) = (store / "results").glob("adaptive-*")
    before, root = snapshot(old), (store / "zarr.json").read_bytes()
    spans = gpuemd.load_result(store, "subject").trend
    gpuemd.export_cohort(store, tmp_path / "out", format="parquet")
    assert len(pd.read_parquet(tmp_path / "out/trend.parquet")) == len(spans) > 15
    assert (store / "zarr.json").read_bytes() == root

    new = gpuemd.run_cohort(store, cores=1, high_pass=0.05).run[0]
    assert json.loads((store / "zarr.json").read_text())["attributes"]["gpuemd_format"] == 4
    assert snapshot(old) == before
    pd.testing.assert_frame_equal(gpuemd.load_result(store, "subject", old.name).trend, spans)
    assert gpuemd.load_result(store, "subject", new).settings.high_pass == 0.05


def test_only_ensembles_get_a_worker_a_gpu_and_their_slices_fill_it(store, monkeypatch):
    def stop(cores, gpus):
        raise InterruptedError(gpus)

    monkeypatch.setattr(cluster, "visible_gpus", lambda: ["0"])
    monkeypatch.setattr(cluster, "worker_options", stop)
    for method, gpus in (("adaptive", []), ("double", ["0"])):
        with pytest.raises(InterruptedError) as seen:
            gpuemd.run_cohort(store, method=method)
        assert seen.value.args == (gpus,)
    job = jobs.EnsembleJob(EmdSettings("eemd", 10_000_000, 0.2), "Thorax")
    recording = gpuemd.read(store.parent / "in/a/night.edf")
    sizes = [job.prepare(recording, Compute(backend, 1))["size"] for backend in ("cpu", "cuda")]
    assert sizes[0] < 100_000 < sizes[1]


def test_a_run_in_this_process_leaves_blas_as_it_was(store, client):
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        gpuemd.run_cohort(store, client)
        after = threadpool_info()
    assert [entry for entry in before if entry not in after] == []


def test_odd_characters_in_a_stores_name_are_only_characters(store, client, monkeypatch):
    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 16 * 4000)
    odd = store.parent / "odd" / ("[1].zarr" if os.name == "nt" else "a::b [1]*.zarr")
    gpuemd.import_recordings(store.parent / "in/a", odd)
    assert gpuemd.decompose_cohort(odd, "Thorax", client, members=32).status.tolist() == ["done"]
    assert list(odd.parent.iterdir()) == [odd]
    assert [p.name for p in (odd / "scratch").rglob("*") if p.is_file()] == ["zarr.json"]


def test_a_file_reaches_the_disk_before_its_name(tmp_path, monkeypatch):
    synced, real = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.add(os.fstat(fd).st_ino), real(fd)))
    write_edf(tmp_path / "a.edf", belt="AUX")
    gpuemd.import_recordings(tmp_path / "a.edf", tmp_path / "s")
    files = [path for path in (tmp_path / "s").rglob("*") if path.is_file()]
    assert len(files) > 10 and {path.stat().st_ino for path in files} <= synced
    assert "AUX" not in {path.parent.name for path in files}, "Windows keeps that name"


def test_a_reader_that_rounds_the_last_digit_otherwise_makes_no_second_copy(tmp_path):
    x = np.random.default_rng(0).standard_normal(3000)
    statuses = []
    for values in (x, np.nextafter(x, 9), np.r_[x[:-1], x[-1] + 1e-6]):
        np.save(tmp_path / "resp.npy", values)
        statuses += [
            *gpuemd.import_recordings(tmp_path / "resp.npy", tmp_path / "s.zarr", fs=100).status
        ]
    assert statuses == ["imported", "unchanged", "imported"]


def test_a_store_behind_a_cache_lies_where_its_url_says(tmp_path, monkeypatch, client):
    import fsspec

    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "a.edf", duration=45)
    url = f"filecache::memory://{tmp_path.name}/s.zarr"
    gpuemd.import_recordings("a.edf", url)
    assert fsspec.filesystem("memory").exists(f"{tmp_path.name}/s.zarr/zarr.json")
    assert [path.name for path in tmp_path.iterdir()] == ["a.edf"]
    gpuemd.run_cohort(url, client)
    summary = gpuemd.export_cohort(url, "out")
    covered = pd.read_csv("out/trend.csv").duration.sum()
    assert covered > 40 and summary.trend_coverage[0] == pytest.approx(covered / 45, rel=1e-3)
