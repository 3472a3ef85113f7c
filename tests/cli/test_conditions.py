import edfio
import pandas as pd
import pytest

import gpuemd
from gpuemd.cli import main
from tests.files import write_edf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two recordings whose stroke volume is 30% down from 20 s on."""
    folder = tmp_path_factory.mktemp("in")
    for seed, name in enumerate("ab"):
        write_edf(folder / f"{name}.edf", seed, changes=[(20, 40, 0.7)])
        edf = edfio.read_edf(folder / f"{name}.edf", lazy_load_data=False)
        edf.set_annotations(
            [edfio.EdfAnnotation(0, 19, "Rest"), edfio.EdfAnnotation(21, None, "=<b>tilt")]
        )
        edf.write(folder / f"{name}.edf")
    return folder


def test_a_files_own_events_are_its_conditions(folder, tmp_path, capsys):
    assert (
        main(["sv", str(folder / "a.edf"), "--conditions", "events", "--out", str(tmp_path)]) == 0
    )
    rest, tilt = pd.read_csv(tmp_path / "conditions.csv").itertuples()
    assert (rest.condition, tilt.condition, tilt.baseline) == ("Rest", "'=<b>tilt", "Rest")
    assert (
        tilt.change_percent == pytest.approx(-30, abs=3)
        and tilt.change_low < tilt.change_high < -20
    )
    assert (
        "good to ±15%" in capsys.readouterr().out and len(pd.read_csv(tmp_path / "trend.csv")) > 30
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>tilt" not in page and page.count("=&lt;b&gt;tilt") == 3


@pytest.mark.slow
def test_a_cohort_gives_the_same_changes_from_a_folder_and_from_a_store(folder, tmp_path):
    table, store = tmp_path / "marks.csv", tmp_path / "store.zarr"
    table.write_text("condition,start,stop\nup,0,19\ndown,21,40\n")
    options = ["--conditions", str(table), "--baseline", "down", "--out"]
    assert main(["sv", str(folder), *options, str(tmp_path / "sv")]) == 0
    gpuemd.import_recordings(folder, store)
    gpuemd.run_cohort(store, cores=1)
    assert main(["export", str(store), "--no-reports", *options, str(tmp_path / "export")]) == 0
    for name in ("trend", "conditions", "cohort-conditions"):
        ours, theirs = (pd.read_csv(tmp_path / way / f"{name}.csv") for way in ("sv", "export"))
        pd.testing.assert_frame_equal(ours, theirs)
    assert ours.recordings[0] == 2 and ours.change_percent[0] == pytest.approx(43, abs=5)


def test_a_mistyped_baseline_is_refused_before_any_work(folder, tmp_path, capsys):
    (table := tmp_path / "marks.csv").write_text("condition,start,stop\nup,0,19\n")
    words = ["sv", str(folder), "--conditions", str(table), "--baseline", "upp"]
    assert main([*words, "--out", str(tmp_path / "out")]) == 1
    assert "['up']" in capsys.readouterr().err and not (tmp_path / "out").exists()
