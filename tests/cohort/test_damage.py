"""A store with a file deleted, emptied, cut or changed."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.cli import main
from gpuemd.cohort import jobs, tasks
from gpuemd.cohort.check import find_damage
from tests.files import write_edf

SUBJECTS = pd.DataFrame({"recording": ["a"], "age": ["40"]})
HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "halved": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("whole")
    write_edf(folder / "a.edf", duration=20)
    gpuemd.import_recordings(folder / "a.edf", folder / "s", subjects=SUBJECTS)
    gpuemd.run_cohort(folder / "s", client)
    return folder, *contents(folder / "s", "a")


def contents(store, name):
    result = gpuemd.load_result(store, name)
    return result, gpuemd.export_cohort(store, store.parent / "out")


def assert_right_or_named(store, name, result, summary):
    try:
        got = gpuemd.load_result(store, name)
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        pd.testing.assert_frame_equal(got.beats, result.beats)
        for array in ("belt", "cardiac"):
            np.testing.assert_array_equal(getattr(got, array), getattr(result, array))
    try:
        table = gpuemd.export_cohort(store, store.parent / "out")
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert table.status.tolist() == ["damaged"] or table.equals(summary)


def try_harm(whole, client, tmp_path, pattern, harm):
    folder, result, summary = whole
    files = [p.relative_to(folder / "s") for p in (folder / "s").glob(pattern) if p.is_file()]
    assert files
    store = shutil.copytree(folder / "s", tmp_path / "s")
    for file in files:
        harm(store / file)
        damage = find_damage(store)[0]
        assert any(f" {file.as_posix()} is " in str(error) for error in damage), file
        assert_right_or_named(store, "a", result, summary)
        if file.parts[0] in ("recordings", "subjects"):
            gpuemd.import_recordings(folder / "a.edf", store, subjects=SUBJECTS)
        else:
            gpuemd.run_cohort(store, client)
        assert find_damage(store) == ([], 1, 1), file
    pd.testing.assert_frame_equal(gpuemd.load_result(store, "a").beats, result.beats)


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_any_file_is_named_and_mended(whole, client, tmp_path, harm):
    try_harm(whole, client, tmp_path, "**/*", HARMS[harm])


@pytest.mark.parametrize("pattern", ["zarr.json", "*/*/Thorax/c.0", "*/*/*/stroke_volume/c.0"])
def test_a_deleted_file_is_named_and_mended(whole, client, tmp_path, pattern):
    try_harm(whole, client, tmp_path, pattern, HARMS["deleted"])


def test_a_changed_rate_is_noticed_by_the_commands(whole, tmp_path, capsys):
    store = shutil.copytree(whole[0] / "s", tmp_path / "s")
    assert main(["check", str(store)]) == 0
    (file,) = store.glob("recordings/*/zarr.json")
    file.write_text(file.read_text().replace('"fs": 100.0', '"fs": 101.0', 1))
    assert main(["check", str(store)]) == main(["export", str(store), f"--out={tmp_path}/o"]) == 1
    assert capsys.readouterr().err.count("zarr.json is changed. Import the recording again") == 2


@pytest.mark.parametrize("harm", [*list(HARMS)[1:], "plan"])
def test_damaged_unfinished_work_is_done_again(tmp_path, client, monkeypatch, harm):
    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 16 * 2000)
    write_edf(tmp_path / "a.edf", duration=20)
    gpuemd.import_recordings(tmp_path / "a.edf", store := tmp_path / "s")
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Task, "finish", lambda *_: 1 / 0)
        assert gpuemd.decompose_cohort(store, "Thorax", client, members=32).status[0] == "failed"
    file = next(store.glob("scratch/parts/*/*/" + ("plan.json" if harm == "plan" else "*.npz")))
    HARMS.get(harm, HARMS["emptied"])(file)
    assert gpuemd.decompose_cohort(store, "Thorax", client, members=32).status[0] == "done"


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_any_file_of_format_1_is_named(tmp_path, harm):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    store = tmp_path / "store.zarr"
    result, summary = contents(store, "subject")
    assert find_damage(store) == ([], 1, 2)
    for file in [p for p in store.rglob("*") if p.is_file()]:
        saved = file.read_bytes()
        HARMS[harm](file)
        assert find_damage(store)[0], file
        assert_right_or_named(store, "subject", result, summary)
        file.write_bytes(saved)


def test_a_partial_copy_of_format_1_is_named_and_redone(tmp_path, client):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    store = tmp_path / "store.zarr"
    shutil.rmtree(next(store.glob("results/*/*/stroke_volume/c")))
    with pytest.raises(ValueError, match="stroke_volume/c/0 is missing"):
        gpuemd.load_result(store, "subject")
    with pytest.warns(UserWarning, match="measured anew"):
        assert gpuemd.run_cohort(store, client).status.tolist() == ["done"]
    assert "cannot be mended" in str(find_damage(store)[0][0])
    assert (gpuemd.load_result(store, "subject").trusted.stroke_volume > 0).sum() > 15
    shutil.rmtree(next(store.glob("recordings/*/*/c")))
    with pytest.raises(ValueError, match="missing a chunk"):
        gpuemd.load_result(store, "subject")


def test_unfinished_work_of_format_1_goes_on(tmp_path, client, monkeypatch):
    """Its plans and parts had no tag. Its slices are used, and its windows are not."""
    monkeypatch.setattr(jobs, "SLICE_SAMPLES", 16 * 2000)
    write_edf(tmp_path / "a.edf", duration=20)
    gpuemd.import_recordings(tmp_path / "a.edf", store := tmp_path / "s")
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Task, "finish", lambda *_: 1 / 0)
        gpuemd.decompose_cohort(store, "Thorax", client, members=32)
    (folder,) = store.glob("scratch/parts/*/*")
    (folder / "plan.json").write_text('{"size": 16, "parts": 2}')
    for part in list(folder.glob("*.npz")):
        part.rename(folder / f"{part.name[0]}.npz")
    windows = shutil.copytree(folder, store / "scratch/parts/adaptive-051c8a33ff" / folder.name)
    (windows / "plan.json").write_text('{"choice": {}, "parts": 2}')
    monkeypatch.setattr(jobs.EnsembleJob, "part", lambda *_: 1 / 0)
    assert gpuemd.decompose_cohort(store, "Thorax", client, members=32).status[0] == "done"
    assert gpuemd.run_cohort(store, client).status[0] == "done" and not windows.exists()
