import inspect

import pandas as pd
import pytest

import gpuemd
from gpuemd.cli import build_parser, main
from tests.files import plain_result, write_edf


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("analysis") / "a.edf"
    write_edf(path, duration=50)
    return path


def test_a_path_a_recording_arrays_and_the_command_give_the_same_beats(path, tmp_path):
    out = gpuemd.analyse(path)
    assert (out.belt_name, out.ecg_name, out.unit) == ("Thorax", "ECG", "mV")
    pd.testing.assert_frame_equal(out.beats, gpuemd.analyse(gpuemd.read(path)).beats)
    pd.testing.assert_frame_equal(out.beats, plain_result(path).beats)
    assert main(["sv", str(path), "--out", str(tmp_path)]) == 0
    written = pd.read_csv(tmp_path / "beats.csv")
    assert written.stroke_volume.to_numpy() == pytest.approx(out.beats.stroke_volume, rel=1e-9)


def test_a_span_of_a_span_keeps_the_files_clock(path):
    direct = gpuemd.analyse(path, start=20, stop=45)
    twice = gpuemd.analyse(gpuemd.read(path, start=10), start=20, stop=45)
    pd.testing.assert_frame_equal(twice.beats, direct.beats)
    assert twice.start == 20 < twice.beats.time[0] < 22


def test_every_option_of_the_command_is_a_keyword():
    options = set(vars(build_parser().parse_args(["sv", "x"])))
    keywords = set(inspect.signature(gpuemd.analyse).parameters)
    assert options - keywords == {
        "command",
        "handler",
        "files",
        "out",
        "no_pool",
        "no_reports",
        "conditions",
        "baseline",
        "within",
        "figures",
        *("gain_held", "no_lung_matching", "events", "around", "before", "after", "by", "subjects"),
    }
