"""Keeping to a stage, slopes over subjects, and tables and figures that are ready for a paper."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.analysis.covariate import covariate_of
from gpuemd.analysis.pipeline import CohortOutcome
from gpuemd.analysis.stages import placed_beats, within
from gpuemd.analysis.study import StudyOptions, load_study
from gpuemd.analysis.summary import comparisons, summary_table, write_findings
from gpuemd.io.recording import event_table
from gpuemd.report.cohort import write_cohort_report
from tests.io.test_scoring import recording_of
from tests.report.reading import element, numbers, rows_of

TIME = np.arange(0.4, 480, 0.8)
APNOEAS = [(150, 16, "Apnea"), (210, 16, "Apnea"), (350, 16, "Apnea"), (420, 16, "Apnea")]
NIGHT = [(0, 120, "Wake"), (120, 160, "N2"), (280, 200, "REM"), *APNOEAS]


def answer(size, events=NIGHT, name="a", **options):
    study = load_study(StudyOptions(**options))
    recording = replace(recording_of(events, 480), name=name)
    beats = pd.DataFrame({"time": TIME, "stroke_volume": size, "reference": size})
    return study.answer(beats, recording, study.marks_of(recording, (name,), name), name, 4)


def falls(in_n2, in_rem):
    """In each apnoea."""
    size = np.full(len(TIME), 80.0)
    for start, length, _ in APNOEAS:
        size[(start <= TIME) & (start + length > TIME)] *= 1 - (in_n2 if start < 280 else in_rem)
    return size


def test_within_keeps_conditions_and_responses_to_a_stage():
    found = answer(falls(0.1, 0.3), conditions="events", around="Apnea", after=14, within="n2")
    table = found.changes.set_index("condition")
    assert table.beats.to_dict() == {"N2": 200, "Apnea": 40}
    assert found.responses.events.max() == 2
    assert found.responses.change_percent.iloc[-3] == pytest.approx(-10)
    with pytest.warns(UserWarning, match="has no 'N3'"):
        assert answer(falls(0, 0), conditions="events", within="N3").changes is None


def test_a_mark_is_cut_at_both_ends_of_the_stage():
    marks = pd.DataFrame({"condition": list("abc"), "start": [0, 25, 70], "stop": [30, 65, 90]})
    kept = within(marks, pd.DataFrame({"start": [10, 50], "stop": [40, 60]}))
    assert kept.to_numpy().tolist() == [["a", 10, 30], ["b", 25, 40], ["b", 50, 60]]


def test_a_stage_says_what_share_of_its_beats_lie_in_events():
    events = [*NIGHT, (0, 480, "Supine"), (10, 20, "Artefact")]
    table = answer(falls(0.1, 0.3), events, conditions="events").changes.set_index("condition")
    assert table.in_events_percent.dropna().to_dict() == pytest.approx({"W": 0, "N2": 20, "R": 16})
    assert "Artefact" not in table.index


def test_a_table_whose_conditions_hold_the_same_beats_is_refused(tmp_path):
    rows = "a;rest;0;60\na;tilt;60;120\nb;tilt;0;60\nb;rest;60;120\n"
    size = np.where(TIME < 60, 56.0, 80.0)
    path = tmp_path / "m.csv"

    def tilt(titles, **options):
        path.write_text(f"{titles}\n{rows}")
        table = answer(size, [], "b", conditions=path, **options).changes
        return table.set_index("condition").change_percent["tilt"]

    assert tilt("Subject ID;Phase;Begin;End") == pytest.approx(-30)
    assert tilt("Proband;condition;start;stop", columns="recording=Proband") == pytest.approx(-30)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"the same beats.*--columns"):
        tilt("Proband;condition;start;stop")
    marks = pd.read_csv(path, sep=";")
    table = gpuemd.by_condition(pd.DataFrame({"time": TIME, "stroke_volume": size}), marks)
    assert np.isnan(table.change_percent[1]) and "same beats" in table.note[1]


@pytest.mark.slow
def test_a_number_gives_a_slope_over_subjects_and_the_rows_carry_their_columns(tmp_path):
    ages = {"a": 31, "b": 44, "c": 58, "d": 63, "e": 77}
    depths = {"a": 0.1, "b": 0.16, "c": 0.15, "d": 0.27, "e": 0.3}
    subjects = {name: {"Age": str(age), "note": "=x"} for name, age in ages.items()}
    answers = {
        name: answer(falls(depth, depth), conditions="events", around="Apnea", after=14)
        for name, depth in depths.items()
    }
    found = write_findings(answers, subjects, covariate_of(subjects, "age"), tmp_path, "csv")
    line = stats.linregress(list(ages.values()), [-100 * depth for depth in depths.values()])
    expected = line.slope + np.array([0, -1, 1]) * stats.t.ppf(0.975, 3) * line.stderr
    for kind, which in (("conditions", "condition == 'Apnea'"), ("responses", "time == 9")):
        row = pd.read_csv(tmp_path / f"slope-{kind}.csv").query(which).iloc[0]
        assert row[["slope", "slope_low", "slope_high"]].tolist() == pytest.approx(expected)
        rows = pd.read_csv(tmp_path / f"{kind}.csv")
        assert (rows.Age == rows.recording.map(ages)).all() and (rows.subject_note == "'=x").all()
    assert not (tmp_path / "group-conditions.csv").exists()
    assert comparisons({"responses": found["responses"]}).time.min() == 1

    summary = summary_table([{"recording": "a", "status": "done", "lost_to": ""}])
    cohort = CohortOutcome(summary, found, {}, [], StudyOptions())
    write_cohort_report(cohort, tmp_path / "r.html", "", figures=tmp_path / "f/*.svg")
    shown = {r["Condition"]: r for r in rows_of(element(tmp_path / "r.html", "table", "slopes"))}
    assert numbers([*shown["Apnea"].values()][-1]) == pytest.approx(expected, rel=0.005)
    assert ">Change in stroke volume (%)</text>" in (tmp_path / "f/slopes.svg").read_text("utf-8")


@pytest.mark.parametrize(
    "values, groups, slope",
    [("F M F", 2, False), ("20 70 20", 2, False), ("1 2 3", 3, True), ("0 25 50 0 25 50", 3, True)],
)
def test_few_values_stay_groups(values, groups, slope):
    by = covariate_of({str(k): {"x": value} for k, value in enumerate(values.split())}, "x")
    assert (len(set(by.groups.values())), by.numbers is not None) == (groups, slope)


def test_beats_carry_their_stage_and_clock_time_and_figures_suit_a_journal(tmp_path):
    s = gpuemd.simulate(duration=70, fs=25)
    out = replace(
        gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times),
        events=event_table([(0, 30, "Wake"), (30, 30, "N2")]),
        start_time=datetime.datetime(2020, 3, 4, 23, 59, 30),
    )
    beats = placed_beats(out, None)
    assert beats.stage.tolist() == [["W", "N2", ""][int(time // 30)] for time in beats.time]
    since = (pd.to_datetime(beats.clock_time) - out.start_time).dt.total_seconds()
    np.testing.assert_allclose(since, beats.time, atol=0.001)

    gpuemd.write_report(out, tmp_path / "r.html", figures=tmp_path / "*.pdf")
    names = {path.stem for path in tmp_path.glob("*.pdf")}
    assert names == {"trend", "average-beat", "breath-phase", "modes"}
    content = (tmp_path / "trend.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 511.2 " in content and b"/Type3" not in content  # 180 mm wide
