import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import gpuemd
from gpuemd.cardio.settings import METHODS
from gpuemd.cli import build_parser, main, options
from tests.files import snapshot, write_edf


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        got = main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        assert got == status and "unexpected" not in printed.err, printed
        return printed.out + printed.err

    return call


@pytest.mark.parametrize(
    "command", ["demo", "sv", "pulse", "compare", "decompose", "info", "import", "run", "export"]
)
def test_every_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    example = capsys.readouterr().out.partition("Example:")[2].split()
    assert build_parser().parse_args(example[1:]).command == command


def test_help_and_import_load_nothing_heavy():
    code = "import sys, gpuemd.cli; gpuemd.cli.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert options.METHODS == METHODS and all(
        getattr(gpuemd, name).__doc__ for name in gpuemd.__all__
    )


def test_demo_then_compare(run, tmp_path):
    assert "clear heartbeat" in run("demo")
    pd.DataFrame(
        {"condition": ["rest", "fall"] * 2, "start": [10, 70, 30, 80], "stop": [20, 80, 40, 90]}
    ).to_csv("marks.csv")
    assert "constant guess" in run(
        "compare gpuemd-demo/beats.csv gpuemd-demo/truth.csv --conditions marks.csv"
    )
    assert pd.read_csv("gpuemd-out/agreement.csv", index_col=0).method["r"] > 0.95
    assert pd.read_csv("gpuemd-out/conditions.csv").change_percent.between(-35, -25).all()
    run("compare gpuemd-demo/beats.csv gpuemd-demo/truth.csv --seconds 20 --normalise")
    assert len(pd.read_csv("gpuemd-out/pairs.csv")) == 6


def test_sv_calibrates_a_span_and_keeps_the_files_clock(run, tmp_path):
    s = write_edf(tmp_path / "a.edf", duration=100)
    assert "fitted to airflow" in run(
        "sv a.edf --belt thorax --belt lower --airflow flow --start 20 --stop 90"
    )
    beats, inside = pd.read_csv("gpuemd-out/beats.csv"), (s.r_times > 20) & (s.r_times < 90)
    assert beats.time.to_numpy() == pytest.approx(s.r_times[inside][:-1], abs=0.005) and set(
        beats.unit
    ) == {"mL"}
    assert beats.stroke_volume.mean() == pytest.approx(s.stroke_volume[inside].mean(), rel=0.04)


def test_sv_goes_on_after_a_bad_file_and_keeps_namesakes_apart(run, tmp_path):
    write_edf(tmp_path / "in/a/x.edf")
    write_edf(tmp_path / "in/b/x.edf", seed=1)
    (tmp_path / "in/broken.edf").write_text("no")
    assert "broken.edf is mislabelled" in run("sv in --out out", status=1)
    assert set(pd.read_csv("out/beats.csv").recording) == {"a-x", "b-x"}
    assert pd.read_csv("out/summary.csv").status.tolist() == ["failed", "done", "done"]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("sv missing.edf", "no file"),
        ("sv a.edf --belt nose", "It has 'Thorax', 'Lower'"),
        ("sv a.edf --start 500", "before the end"),
        ("sv a.edf --stop 5", "too short"),
        ("sv a.edf --airflow Flow", "two belts"),
        ("sv a.edf --out a.edf", "is a file"),
        ("sv a.edf --members 0", "members"),
        ("decompose a.edf --out a.edf", "exists"),
        ("pulse a.edf", "--channel"),
        ("compare a.edf a.edf", "not text"),
        ("run nowhere.zarr", "gpuemd import"),
        ("import a.edf a.edf", "store comes last"),
    ],
)
def test_bad_input_gets_a_cause_and_leaves_no_file(run, tmp_path, line, cause):
    write_edf(tmp_path / "a.edf")
    before = snapshot(tmp_path)
    assert cause in run(line, status=1)
    assert snapshot(tmp_path) == before


def test_decompose_and_info(run, tmp_path):
    write_edf(tmp_path / "a.edf")
    run("decompose a.edf --members 8")
    run("decompose a.edf --method ceemd --members 8 --modes 5")
    modes = xr.open_zarr("modes.zarr", consolidated=False)
    assert (modes.imfs.sum("mode") + modes.residue).to_numpy() == pytest.approx(
        gpuemd.read("a.edf")["Thorax"].values
    )
    assert "Belt: 'Thorax'. ECG: 'ECG'" in run("info a.edf")
    assert "iceemdan" in run("info --check")


def test_import_run_and_export(run, tmp_path):
    write_edf(tmp_path / "in/good.edf")
    write_edf(tmp_path / "in/bad.edf", belt="Nose")
    (tmp_path / "subjects.csv").write_text("Cohort A\nFile;Sex\ngood.edf;f\n", encoding="utf-16")
    assert "2 imported" in run("import in s.zarr --subjects subjects.csv")
    assert "bad: No channel is named like" in run("run s.zarr --cores 1", status=1)
    run("export s.zarr --out out")
    assert (
        pd.read_csv("out/summary.csv").Sex[1] == "f"
        and len(list(tmp_path.glob("out/reports/*.html"))) == 1
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_each_method_runs_on_a_real_table_without_an_ecg(run, data, method):
    assert "clear heartbeat" in run(
        f"sv --method {method} --members 32 --belt thorax --stop 60",
        data / "belts/quiet-no-ecg.csv",
    )


def test_real_files_give_pulses_or_a_reason(run, data):
    assert "70 mL" in run("pulse --reference 70", data / "pressure/mixedsignals.hea")
    assert "too slowly to hold a heartbeat" in run(
        "sv", data / "formats/physio-3.8.1.acq", status=1
    )
