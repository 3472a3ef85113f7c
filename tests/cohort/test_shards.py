"""Job arrays, the status of a store, and exports that share their work."""

import shutil
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuemd
from gpuemd.analysis import pipeline
from gpuemd.cli import main
from gpuemd.cohort import export, jobs, marks
from gpuemd.cohort.shards import Shard, owners_of, shard_of
from gpuemd.cohort.status import status_of
from gpuemd.cohort.store import Store
from tests.files import snapshot, write_edf


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    for name, seconds in (("a", 60), ("b", 25), ("c", 30)):
        write_edf(folder / f"in/{name}.edf", seconds, seconds)
    write_edf(folder / "in/d.edf", duration=20, belt="Other")
    gpuemd.import_recordings(folder / "in", folder / "s.zarr")
    return folder


@pytest.fixture
def store(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(made / "s.zarr", tmp_path / "s.zarr")


HOURS = st.lists(st.floats(0.1, 12), max_size=30)


@given(HOURS, HOURS, st.integers(1, 7))
def test_shares_are_even_and_no_import_moves_one(first, later, shards):
    store = Store("memory://shares")
    store.remove("")
    hours = {f"m{k}": value for k, value in enumerate(first)}
    before = owners_of(store, "run", shards, hours, set(), lambda key: False)
    hours |= {f"a{k}": value for k, value in enumerate(later)}
    after = owners_of(store, "run", shards, hours, set(before), lambda key: False)
    assert before.items() <= after.items() and after.keys() == hours.keys()
    loads = [sum(hours[k] for k in hours if after[k] == n + 1) for n in range(shards)]
    assert sum(loads) == pytest.approx(sum(hours.values()))
    assert np.ptp(loads) <= max(hours.values(), default=0) + 1e-9


def test_what_is_done_does_not_count_and_the_first_writer_decides(tmp_path):
    store, hours = Store(str(tmp_path)), {"a": 9, "b": 3, "c": 2, "d": 2}
    assert owners_of(store, "r", 2, hours, {"a"}, lambda key: False) == dict(a=1, b=1, c=2, d=2)
    assert store.put_once("x/y", b"first") == store.put_once("x/y", b"second") == b"first"
    (tmp_path / "scratch/shards/r/2/0.json").write_text('{"a": 1, "b')
    assert owners_of(store, "r", 2, hours, set(), lambda key: False) == dict(a=1, b=2, c=2, d=2)


@pytest.mark.parametrize(
    "task, first, last, step, count, expected",
    [(0, 0, 9, 1, 10, Shard(1, 10)), (3, 1, 3, 1, 3, Shard(3, 3)), (9, 5, 13, 4, 3, Shard(2, 3)),
     (5, 1, 7, 1, 3, "have gaps"), ("", 1, 2, 1, 2, "needs a job array")],
)  # fmt: skip
def test_an_arrays_variables_give_the_shard(monkeypatch, task, first, last, step, count, expected):
    for name, value in dict(ID=task, MIN=first, MAX=last, STEP=step, COUNT=count).items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    if isinstance(expected, Shard):
        assert shard_of("slurm") == expected
    else:
        with pytest.raises(ValueError, match=expected):
            shard_of("slurm")


@pytest.mark.parametrize(
    "line, cause",
    [
        ("--shard 0/3", "K from 1"), ("--shard 4/3", "K from 1"), ("--shard 2", "K/N"),
        ("--shard 1/2 --slurm", "Leave out"), ("--queue q", "--queue goes with --slurm"),
        ("--slurm --memory 16", "with its unit"), ("--slurm --time 2h", "HH:MM:SS"),
        ("--slurm --jobs 0", "--jobs must"), ("--slurm --scheduler x", "its own scheduler"),
    ],
)  # fmt: skip
def test_a_bad_option_is_named_and_nothing_is_written(store, capsys, line, cause):
    before = snapshot(store)
    assert main(["run", "s.zarr", *line.split()]) == 1 and cause in capsys.readouterr().err
    assert snapshot(store) == before


def test_shards_give_one_runs_tables_and_the_status_follows(store, made, client, capsys):
    def shard(text):
        table = gpuemd.run_cohort(store, shard=text, cores=1, belt="Thorax")
        return dict(zip(table.recording, table.status, strict=True))

    assert set(status_of(store).status) == {"left"}
    assert shard("2/2") == {"b": "done", "c": "done", "d": "failed"}
    before = snapshot(store)
    assert main(["status", "s.zarr"]) == 0 and snapshot(store) == before
    assert "2 done, 1 failed, 1 left (0.0 h of signal)\n  d: failed. " in (
        said := capsys.readouterr().out
    )
    assert "Thorax" in said
    write_edf(store.parent / "0.edf", duration=20)
    gpuemd.import_recordings("0.edf", store)
    assert shard("1/2") == {"0": "done", "a": "done"}
    assert shard("2/2") == {"b": "unchanged", "c": "unchanged", "d": "failed"}
    gpuemd.import_recordings([made / "in", "0.edf"], "whole.zarr")
    gpuemd.run_cohort("whole.zarr", client, belt="Thorax")
    for name in ("s", "whole"):
        gpuemd.export_cohort(f"{name}.zarr", name)
    for table in ("beats.csv", "trend.csv", "summary.csv"):
        assert (store.parent / "s" / table).read_text() == (
            store.parent / "whole" / table
        ).read_text()

    gpuemd.import_recordings("0.edf", store, exclude=[(3, 5)])
    next(store.glob("results/*/a-*/zarr.json")).write_text("{")
    assert status_of(store).status.tolist() == ["left", "damaged", "done", "done", "failed"]


def test_one_ensemble_is_shared_out_and_the_last_shard_joins_it(made, tmp_path, monkeypatch):
    store, sifted, part = tmp_path / "s.zarr", [], jobs.EnsembleJob.part
    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 16 * 2500)
    monkeypatch.setattr(jobs.EnsembleJob, "part", lambda *a: sifted.append(a[3]) or part(*a))
    gpuemd.import_recordings(made / "in/b.edf", store)
    for shard, status, state in (("3/3", "shared", "begun"), ("3/3", "shared", "begun"),
                                 ("1/3", "shared", "begun"), ("2/3", "done", "done")):  # fmt: skip
        table = gpuemd.decompose_cohort(store, "Thorax", members=96, modes=3, shard=shard)
        assert (table.status.item(), status_of(store).status.item()) == (status, state)
        assert len(sifted) == len(set(sifted)) and len(sifted) % 2 == 0
    expected = gpuemd.eemd(gpuemd.read(made / "in/b.edf")["Thorax"].values, 96, modes=3)
    np.testing.assert_allclose(gpuemd.load_result(store, "b").imfs, expected.imfs, atol=1e-6)


@pytest.mark.parametrize("way", ["cluster", pytest.param("cores", marks=pytest.mark.slow)])
def test_a_shared_export_gives_the_same_tables_and_warnings(
    store, client, monkeypatch, capsys, way
):
    assert main(["run", "s.zarr", "--shard", "1/1", "--cores", str(1 + (way == "cores"))]) == 1
    (store.parent / "c.csv").write_text(
        "recording,condition,start,stop\na,x,0,25\na,y,25,60\nz,x,0,5\n"
    )
    capsys.readouterr()
    loaded, load = [], marks.load_recording
    monkeypatch.setattr(marks, "load_recording", lambda *a: loaded.append(a[1]) or load(*a))
    command = ["export", "s.zarr", "--conditions", "c.csv", *["--no-reports"] * (way == "cluster")]
    assert main([*command, "--out", "one", "--cores", "1"]) == 0 and len(loaded) == 4
    alone = capsys.readouterr().err
    shared = ["--cores", "2"] if way == "cores" else ["--scheduler", client.scheduler.address]
    assert main([*command, "--out", "many", *shared]) == 0
    assert sorted(capsys.readouterr().err.splitlines()) == sorted(alone.splitlines())
    assert "b is not in the table" in alone and "No recording matches 'z'" in alone
    one, many = (
        {path.name: path.suffix == ".csv" and text for path, (text, _) in snapshot(folder).items()}
        for folder in (store.parent / "one", store.parent / "many")
    )
    assert one == many and len(one) > 5


@pytest.mark.parametrize("way", ["cluster", pytest.param("cores", marks=pytest.mark.slow)])
def test_a_shared_export_of_modes_gives_the_same_files(store, client, monkeypatch, way):
    gpuemd.decompose_cohort(store, "Thorax", members=2, modes=2, shard="1/1")
    next(store.glob("results/*/b-*/residue/c*")).unlink()
    shared = {"cores": 2} if way == "cores" else {"client": client}
    for folder, options in (("one", {}), ("many", shared)):
        with pytest.warns(UserWarning, match="b is left out.*residue"):
            summary = gpuemd.export_cohort(store, folder, **options)
        assert summary.status.tolist().count("done") >= 2
    one, many = (
        {path.relative_to(folder): text for path, (text, _) in snapshot(folder).items()}
        for folder in (store.parent / "one", store.parent / "many")
    )
    assert one == many and len(one) > 10
    with pytest.raises(ValueError, match="a folder that they share"):
        gpuemd.export_cohort(store, "memory://out", client=client)
    monkeypatch.setattr(export, "usable_memory", lambda: 0.9e9)  # for one process
    assert export.mapper_for(export.open_run(store, None), 2, None) is map


def test_a_workers_threads_study_one_recording_at_a_time(store, client, monkeypatch):
    inside, together = set(), []

    def studied(source, *args):
        inside.add(source.name)
        time.sleep(0.1)
        together.append(len(inside))
        inside.remove(source.name)
        return real(source, *args)

    real = pipeline._studied
    monkeypatch.setattr(pipeline, "_studied", studied)
    main(["run", "s.zarr", "--shard", "1/1", "--cores", "1"])
    gpuemd.export_cohort(store, "out", client=client)
    assert together == [1] * 4


def test_damaged_marks_are_not_replaced_without_a_word(store, made):
    gpuemd.import_recordings(made / "in/b.edf", store, exclude=[(3, 5)])
    next(store.glob("marks/b-*/zarr.json")).write_text("{")
    with pytest.warns(UserWarning, match="marks of 'b' were damaged"):
        gpuemd.import_recordings(made / "in/b.edf", store, turns=[12])
