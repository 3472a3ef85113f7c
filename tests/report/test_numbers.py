"""Every number that a report shows, or that the command prints, equals its table's."""

import contextlib
import io
import re

import edfio
import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.cli import main
from tests.report.reading import (
    chart_data,
    element,
    figures_at_the_top,
    numbers,
    rows_of,
    samples_of,
    text_of,
    unpacked,
)

START = 13.0
COLUMNS = {"Stroke volume": "", "Heart rate": "heart_rate_", "Cardiac output": "cardiac_output_"}
PARTS = ("change_percent", "change_low", "change_high")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The results of four recordings in mL, with a monitor, conditions, events and groups."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "in").mkdir()
    for k, name in enumerate("abcd"):
        changes = [(60, 110, 0.85 - 0.07 * k)]
        s = gpuemd.simulate(1, 110, 25, seed=k, heart_rate=66 + 7 * k, changes=changes)
        monitor = np.interp(np.arange(110), s.r_times, s.stroke_volume)
        monitor[60:] *= 1.04 + 0.03 * (k % 2)
        signals = [
            edfio.EdfSignal(s.belt, s.fs, label="Thorax"),
            edfio.EdfSignal(s.belt, s.fs, label="Abdomen"),
            edfio.EdfSignal(s.ecg, s.ecg_fs, label="ECG"),
            edfio.EdfSignal(monitor, 1, label="Monitor"),
        ]
        tones = [edfio.EdfAnnotation(time, 2 + k, "tone") for time in (31, 60, 88)]
        edfio.Edf(signals, annotations=tones).write(folder / f"in/{name}.edf")
    (folder / "marks.csv").write_text("condition,start,stop\nrest,15,60\ntilt,60,110\n")
    (folder / "people.csv").write_text("recording,arm\na,one\nb,one\nc,two\nd,two\n")
    line = f"--start {START} --reference Monitor --around tone --before 6 --after 12 --by arm"
    line += " --coefficients 0.6 0.4"
    tables = ["--conditions", folder / "marks.csv", "--subjects", folder / "people.csv"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        words = ["sv", folder / "in", *line.split(), *tables, "--out", folder / "out"]
        assert main(list(map(str, words))) == 0
    (folder / "out/printed.txt").write_text(printed.getvalue(), encoding="utf-8")
    return folder / "out"


def test_the_figures_at_the_top_are_the_summarys(out):
    row = pd.read_csv(out / "summary.csv").iloc[1]
    assert figures_at_the_top(out / "b/report.html") == {
        "Trusted beats": [row.trusted_beats, row.beats],
        "Mean stroke volume": [
            pytest.approx(row.stroke_volume, rel=1e-3),
            pytest.approx(1.96 * row.uncertainty, rel=0.05),
        ],
        "Heart rate": [round(row.heart_rate)],
        "Cardiac output": [pytest.approx(row.cardiac_output / 1000, abs=0.006)],
        "Variation over a breath": [round(row.variation_percent)],
    }


@pytest.mark.parametrize("folder, name", [("b", "conditions"), (".", "cohort-conditions")])
def test_the_conditions_are_their_tables(out, folder, name):
    row = pd.read_csv(out / folder / f"{name}.csv").set_index("condition").loc["tilt"]
    shown = rows_of(element(out / folder / "report.html", "table", "conditions"))[1]
    for title, prefix in COLUMNS.items():
        expected = [row[prefix + part] for part in PARTS]
        assert numbers(shown[title]) == pytest.approx(expected, abs=0.051)
    assert numbers(shown["Reference"]) == [pytest.approx(row.reference_change_percent, abs=0.051)]
    if folder == "b":
        assert numbers(shown["Beats"] + " " + shown["Change of shape"]) == [
            row.beats,
            round(row.shape_change),
        ]
    else:
        assert numbers(shown["Subjects"]) == [4]


def test_the_agreement_and_the_groups_are_their_tables(out):
    table = pd.read_csv(out / "cohort-reference.csv")
    shown = rows_of(element(out / "report.html", "table", "agreement"))
    titles = {
        "Pairs": "pairs",
        "Belt less reference": "bias",
        "Distance of the belt": "distance",
        "of no change": "constant_distance",
        "of the interval alone": "interval_distance",
        "Rank correlation": "rank_correlation",
        "Their half width": "half_width",
    }
    assert [row["Comparison"] for row in shown] == ["tilt from rest", "after tone"]
    for seen, (_, row) in zip(shown, table.iterrows(), strict=True):
        for title, column in titles.items():
            assert numbers(seen[title]) == [pytest.approx(row[column], abs=0.051)]
        assert numbers(seen["Intervals that hold it"]) == [round(row.held_percent)]

    groups = pd.read_csv(out / "group-conditions.csv").query(
        "less == 'one' and condition == 'tilt'"
    )
    (seen,) = rows_of(element(out / "report.html", "table", "groups"))
    _, names, count, difference = seen.values()
    assert (names, count) == ("two less one", "4")
    assert numbers(difference) == pytest.approx(groups[list(PARTS)].iloc[0].tolist(), abs=0.051)


def test_the_list_of_recordings_is_the_summary(out):
    summary = pd.read_csv(out / "summary.csv")
    shown = pd.DataFrame(rows_of(element(out / "report.html", "table", "cohort")))
    for title, expected, rounding in (
        ("usable (%)", 100 * summary.trend_coverage, 0.5),
        ("span (s)", summary.trend_seconds, 0.051),
        ("stroke volume (mL)", summary.stroke_volume, 0.051),
        ("heart rate", summary.heart_rate, 0.5),
    ):
        np.testing.assert_allclose(shown[title].astype(float), expected, atol=rounding)
    assert shown.verdict.tolist() == summary.verdict.tolist()


def test_the_chart_has_the_tables_beats_and_spans_on_the_files_clock(out):
    data = chart_data(out / "b/report.html")
    beats = pd.read_csv(out / "b/beats.csv")
    time, size, error, _ = unpacked(data["beats"], "<f4").reshape(4, -1)
    assert data["start"] == START
    np.testing.assert_allclose(START + time, beats.time, atol=1e-3)
    np.testing.assert_allclose(size + data["z95"] * error, beats.high, rtol=1e-5)

    spans = pd.read_csv(out / "b/trend.csv").query("duration > 2")
    drawn = unpacked(data["trend"], "<f4").reshape(-1, 4) + np.array([START, 0, 0, 0])
    np.testing.assert_allclose(drawn, spans[["time", "duration", "stroke_volume", "uncertainty"]])
    assert data["events"] == [[time, 3, "tone"] for time in (31, 60, 88)]
    assert sorted(data["bands"]) == [[15, 60, "rest"], [60, 110, "tilt"]]


@pytest.mark.parametrize("name, table", [("heart_rate", "beats"), ("cardiac_output", "trend")])
def test_the_charts_rates_are_their_tables(out, name, table):
    trace = chart_data(out / "b/report.html")["traces"][name]
    rows = pd.read_csv(out / f"b/{table}.csv").query("duration > 0.6")
    at = np.ceil((rows.time - START) * trace["fs"] + 1e-6).astype(int)
    np.testing.assert_allclose(samples_of(trace)[at], rows[name], rtol=1e-3)


def test_a_faint_belts_spans_are_drawn_where_they_lie(tmp_path):
    s = gpuemd.simulate(1, 120, 25, heart_rate=71, ratio=0.03, noise=0.01)
    out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times + START, start=START)
    gpuemd.write_report(out, tmp_path / "r.html")
    spans = out.trend.query("duration > 2")
    drawn = unpacked(chart_data(tmp_path / "r.html")["trend"], "<f4").reshape(-1, 4)
    assert len(spans) > 3
    expected = spans[["time", "duration", "stroke_volume", "uncertainty"]] - [START, 0, 0, 0]
    np.testing.assert_allclose(drawn, expected, rtol=1e-5)


def test_the_command_prints_its_tables_numbers(out):
    own, cohort = (out / "printed.txt").read_text(encoding="utf-8").split("The cohort")
    summary = pd.read_csv(out / "summary.csv").iloc[0]
    size, reach, rate = numbers(re.search(r"Stroke volume (.*) beats a minute", own)[1])
    assert (size, rate) == (pytest.approx(summary.stroke_volume, 1e-3), round(summary.heart_rate))
    assert reach == pytest.approx(1.96 * summary.uncertainty, rel=0.05)

    for text, prefix in ((own, "a/"), (cohort, "cohort-")):
        row = pd.read_csv(out / f"{prefix}conditions.csv").iloc[1]
        expected = [row.change_percent, 95, row.change_low, row.change_high]
        line = re.search(r"tilt: (.*?reference \S+%)", text)[1]
        assert numbers(line) == pytest.approx([*expected, row.reference_change_percent], abs=0.051)
        steps = pd.read_csv(out / f"{prefix}responses.csv")
        first_ten = steps.change_percent[steps.time.isin([1, 3, 5, 7, 9])].mean()
        line = re.search(r"Around tone: (.*)", text)[1]
        assert numbers(line) == pytest.approx([first_ten, 10, steps.events.max()], abs=0.051)


def test_the_cohorts_methods_paragraph_names_each_step_and_its_source(out):
    text = text_of(element(out / "report.html", "p", "methods"))
    for words in ("SleepECG", "calibrated to mL", "monitor's readings", "were brought to the same"):
        assert words in text
    assert "recordings:" not in text and "mode decomposition" not in text
    sources = re.findall(r"<li>(\w+)", element(out / "report.html", "ul", "sources"))
    assert sources == ["Brunner", "Cochrane", "Pan", "Welch"]
