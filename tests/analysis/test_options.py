"""Each option changes the output that it names, by the command and from Python alike."""

import inspect
from dataclasses import fields

import edfio
import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.analysis.study import StudyOptions
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TONES = (22.0, 49.0, 97.0, 121.0)
MARKS = pd.DataFrame({"condition": ["rest", "tilt"], "start": [0, 70], "stop": [70, 140]})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A recording with a turn at 70 s and a fall after it, its marks, and its store."""
    folder = tmp_path_factory.mktemp("options")
    s = gpuemd.simulate(1, 140, 25, heart_rate=71, changes=[(70, 140, 0.8)], holds=[(100, 125)])
    signals = [
        edfio.EdfSignal(s.thorax, s.fs, label="Thorax"),
        edfio.EdfSignal(s.abdomen, s.fs, label="Lower"),
        edfio.EdfSignal(s.airflow, s.fs, label="Flow"),
        edfio.EdfSignal(s.ecg, s.ecg_fs, label="ECG"),
        edfio.EdfSignal(np.r_[np.ones(70), np.full(70, 3.0)], 1, label="Position"),
        edfio.EdfSignal(np.r_[np.full(70, 80.0), np.full(70, 68.0)], 1, label="Monitor"),
    ]
    tones = [edfio.EdfAnnotation(time, 3, "tone") for time in TONES]
    edfio.Edf(signals, annotations=tones).write(folder / "a.edf")
    MARKS.to_csv(folder / "marks.csv", index=False)
    (folder / "other.csv").write_text("onset,duration,description\n30,1,tone\n110,1,tone\n")
    gpuemd.import_recordings([folder / "a.edf"], folder / "s.zarr")
    assert main(["run", str(folder / "s.zarr")]) == 0
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return gpuemd.analyse(folder / "a.edf", reference="Monitor")


def assert_same(file, expected, columns=("change_percent", "change_low", "change_high")):
    found = pd.read_csv(file)
    np.testing.assert_allclose(found[list(columns)], expected[list(columns)], atol=0.01)


def by_every_way(folder, out, options, flags):
    """The folders that `export_cohort` and `export` write. `sv` shares the second's options."""
    gpuemd.export_cohort(folder / "s.zarr", out / "python", **options)
    assert main(["export", str(folder / "s.zarr"), *flags, "--out", str(out / "command")]) == 0
    return out / "python", out / "command"


@pytest.mark.parametrize(
    "options, flags",
    [
        ({"gain_held": True}, "--gain-held"),
        ({"baseline": "tilt"}, "--baseline tilt"),
        ({"match_lung_volume": False}, "--no-lung-matching"),
    ],
)
def test_an_option_of_the_conditions_reaches_them(folder, result, tmp_path, options, flags):
    expected = gpuemd.by_condition(result, MARKS, **options)
    usual = gpuemd.by_condition(result, MARKS)
    assert (expected.change_high - usual.change_high).abs().max() > 0.1
    marks = str(folder / "marks.csv")
    flags = ["--conditions", marks, *flags.split()]
    for out in by_every_way(folder, tmp_path, options | {"conditions": marks}, flags):
        assert_same(out / "conditions.csv", expected)


def test_the_options_of_a_response_reach_it(folder, result, tmp_path):
    options = {"before": 4, "after": 14, "match_lung_volume": False}
    expected = gpuemd.event_response(result, np.add(TONES, 3), **options)
    assert expected.time.tolist() == list(range(-3, 14, 2))
    line = "--around tone:end --before 4 --after 14 --no-lung-matching --reference Monitor"
    flags = line.split()
    options |= {"around": "tone:end", "reference": "Monitor"}
    assert main(["sv", str(folder / "a.edf"), *flags, "--out", str(tmp_path / "sv")]) == 0
    for out in (*by_every_way(folder, tmp_path, options, flags), tmp_path / "sv"):
        columns = ("time", "change_percent", "change_high", "reference_change_percent")
        assert_same(out / "responses.csv", expected, columns)


def test_a_file_of_events_adds_to_the_recordings_own(folder, result, tmp_path):
    events = str(folder / "other.csv")
    options = {"around": "tone", "events": events}
    for out in by_every_way(folder, tmp_path, options, ["--around", "tone", "--events", events]):
        assert_same(out / "responses.csv", gpuemd.event_response(result, [*TONES, 30, 110]))


def test_every_option_of_a_study_is_a_keyword_of_export_cohort():
    keywords = inspect.signature(gpuemd.export_cohort).parameters
    assert all(keywords[field.name].default == field.default for field in fields(StudyOptions))


def test_the_airflows_unit_and_the_belts_weights_scale_the_sizes(folder):
    def size(**options):
        out = gpuemd.analyse(folder / "a.edf", belt=("Thorax", "Lower"), stop=40, **options)
        return out.beats.unpooled.median(), out.unit

    per_second, unit = size(airflow="Flow", airflow_unit="L/s")
    assert unit == "mL"
    assert size(airflow="Flow", airflow_unit="L/min")[0] == pytest.approx(per_second / 60, rel=1e-3)
    weighted, unit = size(coefficients=(700, 200))
    assert unit == "mL" != size(ratio=3.5)[1]
    assert size(ratio=3.5)[0] / size(coefficients=(3.5, 1))[0] == pytest.approx(1, rel=1e-3)
    assert size(coefficients=(3.5, 1))[0] == pytest.approx(weighted / 200, rel=1e-3)


def test_every_setting_reaches_the_result_by_each_way(folder, monkeypatch):
    """No value is a default, and no two are alike."""
    options = {"method": "fixed", "members": 3, "paper_modes": True, "pool": False}
    options |= {"inverted": True, "seed": 5, "piezo": True}
    options |= {"high_pass": 0.07, "low_pass": 9.0, "low_pass_order": 4}
    expected = StrokeVolumeSettings(**options)
    assert all(getattr(expected, field.name) != field.default for field in fields(expected))

    s = gpuemd.simulate(duration=20, fs=25)
    assert gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times, **options).settings == expected
    assert gpuemd.analyse(folder / "a.edf", stop=20, **options).settings == expected
    seen = []
    monkeypatch.setattr("gpuemd.report.folder.write_folder", lambda out, *_, **__: seen.append(out))
    flags = "--method fixed --members 3 --paper-modes --no-pool --inverted --seed 5 --piezo"
    flags += " --high-pass 0.07 --low-pass 9 --low-pass-order 4 --start 7 --stop 27 --no-ecg"
    assert main(["sv", str(folder / "a.edf"), *flags.split(), "--belt", "Lower"]) == 0
    (out,) = seen
    assert (out.settings, out.belt_name, out.ecg_name) == (expected, "Lower", "")
    assert (out.start, len(out.belt) / out.fs) == (7, 20)
