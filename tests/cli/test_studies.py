"""From files as physiologists keep them to an answer. Each test writes its own."""

import datetime
import shutil
import warnings
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.analysis.covariate import covariate_of
from gpuemd.analysis.study import StudyOptions, load_study
from gpuemd.analysis.summary import write_findings
from gpuemd.cli import main
from gpuemd.cohort.check import find_damage
from gpuemd.io.search import find_recordings
from gpuemd.names import aliases
from tests.io.test_scoring import NSRR, STAGES, annotated, recording_of, write_hypnogram

TIME = np.arange(0.4, 120, 0.8)


def answer(tmp_path, table, name="s01", events=(), falls=(60, 120), **options):
    """The conditions of a made-up table of beats, by name, with what was warned of."""
    if table != "events":
        (tmp_path / "c.csv").write_text(table)
        table = tmp_path / "c.csv"
    size = np.where((falls[0] <= TIME) & (falls[1] > TIME), 49, 70) + 0.01 * np.cos(TIME)
    beats, recording = pd.DataFrame({"time": TIME, "stroke_volume": size}), recording_of(events)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        study = load_study(StudyOptions(table, **options))
        marks = study.marks_of(recording, aliases(name, name, f"{name}.edf", "in"), name)
        changes = study.answer(beats, recording, marks, name, 3).changes
        study.name_unused_rows()
    return changes.set_index("condition"), " ".join(str(w.message) for w in said)


@pytest.mark.parametrize("title", ["participant", "Subject ID", "file", "ID", "participant_id"])
def test_any_title_of_the_subjects_column_is_found(tmp_path, title):
    rows = "S01.edf,rest,0,60\ns01,tilt,60,120\ns02,tilt,0,60\ns02,rest,60,120\n"
    for name, falls, other in (("s01", (60, 120), "'s02'"), ("s02", (0, 60), "'S01.edf'")):
        table, said = answer(tmp_path, f"{title},condition,start,stop\n{rows}", name, falls=falls)
        assert table.change_percent["tilt"] == pytest.approx(-30, abs=0.01)
        assert f"No recording matches {other}" in said and "overlap" not in said


def test_an_unknown_column_and_the_overlap_that_it_leaves_are_named(tmp_path):
    path = tmp_path / "c.csv"
    path.write_text("Proband,condition,start,stop\na,rest,0,60\na,tilt,60,120\nb,tilt,0,50\n")
    with pytest.warns(UserWarning, match="'proband' is not used.*--columns recording=proband"):
        study = load_study(StudyOptions(path))
    with pytest.warns(UserWarning, match="overlap at 0 s"):
        study.marks_of(recording_of([]), ("a",), "a")


def test_conditions_beyond_the_end_are_named(tmp_path):
    table, said = answer(tmp_path, "condition,start,stop\nrest,0,30000\ntilt,30000,60000\n")
    assert "beyond the end" in said and "milliseconds" in said and "No beat" in table.note["tilt"]


def test_only_a_stage_ends_a_stage(tmp_path):
    events = [(t, 0, text) for t, _, text in STAGES] + [(32, 10, "Apnea"), (61, 0, "Arousal")]
    table, said = answer(tmp_path, "events", events=events)
    assert table.duration.to_dict() == {"W": 30, "N2": 60, "Apnea": 10, "R": 30}
    assert "'Arousal'" in said and "overlap" not in said


@pytest.mark.parametrize("baseline", [None, "Sleep stage W", "wake"])
def test_wake_is_a_nights_baseline(tmp_path, baseline):
    events = [(0, 0, "Recording starts"), (1, 29, "Sleep stage 2"), (30, 30, "Sleep stage W")]
    table = answer(tmp_path, "events", events=[*events, (60, 60, "REM")], baseline=baseline)[0]
    assert set(table.baseline) == {"W"} and table.change_percent["R"] == pytest.approx(
        -30, abs=0.01
    )


def test_a_baseline_without_beats_is_passed_over_or_named(tmp_path):
    text = "condition,start,stop\nsetup,0,0.2\nlying,1,60\ntilt,60,120\n"
    assert set(answer(tmp_path, text)[0].baseline) == {"lying"}
    assert "in the baseline" in answer(tmp_path, text, baseline="setup")[0].note["tilt"]


def test_compare_pairs_each_participant_with_their_own(tmp_path):
    time = np.arange(0.5, 20)
    rows = [(name, t, level + t % 5) for name, level in (("s01", 60), ("s02", 90)) for t in time]
    belt = pd.DataFrame(rows, columns=["recording", "time", "stroke_volume"])
    belt.to_csv(tmp_path / "a.csv", index=False)
    reference = belt[::-1].assign(recording=belt.recording.str.upper())
    reference.rename(columns={"recording": "participant"}).to_csv(tmp_path / "b.csv", index=False)
    words = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert main(["compare", *words, "--seconds", "5", "--out", str(tmp_path)]) == 0
    pairs = pd.read_csv(tmp_path / "pairs.csv")
    assert len(pairs) == 8 and np.allclose(pairs.test, pairs.reference)


def test_each_subject_counts_once_and_groups_differ_as_welch_says(tmp_path):
    falls = {"a1": 10, "a2": 14, "b": 20, "c": 17, "d": 31, "e": 38, "f": 29}
    subjects = {n: {"subject": n[0], "Arm": "drug" if n > "c" else "Control"} for n in falls}
    subjects["c"]["Arm"], answers = "control", {}
    for name, fall in falls.items():
        beats = pd.DataFrame({"time": TIME, "stroke_volume": 100.0 - fall * (TIME > 60)})
        tilt = "Tilt" if name == "e" else "tilt"
        recording = recording_of([(0, 60, "rest"), (60, 60, tilt)])
        study = load_study(StudyOptions("events", around="tilt"))
        answers[name] = study.answer(beats, recording, study.marks_of(recording, (), name), name, 3)
    with pytest.warns(UserWarning, match="spelled in several ways"):
        found = write_findings(answers, subjects, covariate_of(subjects, "arm"), tmp_path, "csv")
    control, drug = [-12, -20, -17], [-31, -38, -29]
    row = found["conditions"].means.set_index("condition").loc["tilt"]
    assert (row.recordings, row.subjects) == (7, 6)
    assert (row.change_low, row.change_high) == pytest.approx(
        stats.ttest_1samp(control + drug, 0).confidence_interval()
    )
    expected = stats.ttest_ind(drug, control, equal_var=False).confidence_interval()
    for kind, which in (("conditions", "condition == 'tilt'"), ("responses", "time == 9")):
        (row,) = (
            pd.read_csv(tmp_path / f"group-{kind}.csv")
            .query(f"{which} and less == 'Control'")
            .itertuples()
        )
        assert (row.change_low, row.change_high) == pytest.approx(expected)
    with pytest.raises(ValueError, match="no 'sex'"):
        covariate_of(subjects, "sex")


@pytest.mark.parametrize(
    "recording, scoring",
    [
        ("SC01E0-PSG.edf", "SC01EC-Hypnogram.edf"),
        ("sub-01/eeg/sub-01_task-sleep_eeg.edf", "sub-01/eeg/sub-01_task-sleep_events.tsv"),
        ("edfs/v1/a-7.edf", "annotations-events-nsrr/v1/a-7-nsrr.xml"),
        ("s01.edf", "s01-epochs.csv"),
    ],
)
def test_a_scoring_file_is_found_and_is_no_recording(tmp_path, capsys, recording, scoring):
    annotated(tmp_path / recording)
    (file := tmp_path / scoring).parent.mkdir(parents=True, exist_ok=True)
    texts = {".xml": NSRR, ".csv": "Epoch,Stage\n1,W\n2,N2\n3,N2\n4,R\n"}
    texts[".tsv"] = "onset\tduration\ttrial_type\n" + "".join(
        "{}\t{}\t{}\n".format(*s) for s in STAGES
    )
    write_hypnogram(file) if file.suffix == ".edf" else file.write_text(texts[file.suffix])
    assert find_recordings([tmp_path]) == [tmp_path / recording]
    assert main(["info", str(tmp_path / recording)]) == 0
    assert "'W' 1" in (said := capsys.readouterr().out) and "'R' 1" in said


def scored_folder(folder, count, seconds):
    """Stroke volume is 20% down for 12 s after each tone, and 10% down once asleep."""
    folder.mkdir()
    for seed in range(count):
        tones = np.arange(32, seconds - 30, 43.0) + np.random.default_rng(seed).uniform(0, 3)
        changes = [(15, seconds, 0.9), *((t, t + 12, 0.8) for t in tones)]
        s = gpuemd.simulate(1, seconds, 25, seed, heart_rate=66 + 3 * seed, changes=changes)
        signals = [
            edfio.EdfSignal(s.belt, 25, label="Thorax"),
            edfio.EdfSignal(s.ecg, 500, label="ECG"),
        ]
        edfio.Edf(signals).write(folder / f"s{seed}.edf")
        rows = [("Stages", "Wake|0", 0, 15), ("Stages", "Stage 2 sleep|2", 15, seconds - 15)]
        rows += [("Respiratory", "Obstructive apnea|Obstructive Apnea", t, 12) for t in tones]
        tags = "<ScoredEvent><EventType>{}</EventType><EventConcept>{}</EventConcept><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"  # noqa: E501
        events = "".join(tags.format(*row) for row in rows)
        (folder / f"s{seed}-nsrr.xml").write_text(
            f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"
        )


@pytest.mark.slow
def test_a_scored_folder_gives_stages_and_responses_by_either_way(tmp_path):
    scored_folder(folder := tmp_path / "in", 6, 400)
    asked = [
        "--conditions",
        "events",
        "--around",
        "obstructive apnoea",
        "--around",
        "Obstructive apnea:end",
        "--out",
    ]
    assert main(["sv", str(folder), *asked, str(tmp_path / "sv")]) == 0
    assert main(["import", str(folder), store := str(tmp_path / "store.zarr")]) == 0
    assert main(["run", store, "--cores", "1"]) == 0
    assert main(["export", store, "--no-reports", *asked, str(tmp_path / "export")]) == 0
    for name in ("conditions", "cohort-conditions", "responses", "cohort-responses"):
        ours, theirs = (pd.read_csv(tmp_path / way / f"{name}.csv") for way in ("sv", "export"))
        pd.testing.assert_frame_equal(ours, theirs)
    onset, end = (
        rows.set_index("time").change_percent for _, rows in ours.groupby("event", sort=False)
    )
    assert onset.loc[0:12].mean() == pytest.approx(-20, abs=2) and set(ours.subjects) == {6}
    assert onset.loc[12:].mean() == pytest.approx(0, abs=2)
    assert end.loc[0:12].mean() == pytest.approx(25, abs=3)
    assert set(pd.read_csv(tmp_path / "sv/conditions.csv").condition) >= {"W", "N2"}


@pytest.mark.filterwarnings("ignore:.*revision")
@pytest.mark.parametrize("sample", ["format-1.zip", "format-2.zip"])
def test_an_old_store_takes_a_scoring_file(tmp_path, sample):
    shutil.unpack_archive(Path(__file__).parents[1] / "cohort" / sample, tmp_path)
    (file := tmp_path / "e.csv").write_text(
        "recording,event,onset\nSubject,tone,6\nSubject,tone,12\n"
    )
    options = {"events": file, "around": "Tone", "before": 4, "after": 2}
    with warnings.catch_warnings(action="ignore"):
        gpuemd.export_cohort(tmp_path / "store.zarr", tmp_path / "out", **options)
    table = pd.read_csv(tmp_path / "out/responses.csv")
    assert set(table.recording) == {"subject"} and table.events.tolist() == [2] * 3


def test_scoring_can_come_later_be_corrected_and_is_checked(tmp_path):
    annotated(file := tmp_path / "in/a.edf", began=datetime.time(22, 30))
    store, scoring = tmp_path / "store.zarr", tmp_path / "in/a-epochs.csv"

    def imported():
        return gpuemd.import_recordings(file.parent, store).status.tolist()

    assert imported() == ["imported"]
    for stages in ("W\nN2\n", "W\nN3\n"):
        scoring.write_text(f"Stage\n{stages}")
        assert imported() + imported() == ["scored", "unchanged"]
    (kept,) = store.glob("scoring/*/zarr.json")
    assert "N3" in kept.read_text() and len(list(store.glob("recordings/*/"))) == 1
    kept.write_text(kept.read_text().replace("N3", "N1"))
    assert "scoring file" in str(find_damage(store)[0][0])
    shutil.rmtree(kept.parent)
    assert find_damage(store)[0] and imported() == ["scored"] and not find_damage(store)[0]


@pytest.mark.slow
def test_the_demo_night_finds_its_own_truth(tmp_path, capsys):
    assert main(["demo", "--night", "--out", str(tmp_path)]) == 0
    truth = capsys.readouterr().out.rpartition("The truth: ")[2].strip().split(", ")
    found = pd.read_csv(tmp_path / "cohort-conditions.csv").set_index("condition").change_percent
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert 25 < summary.trend_seconds.median() < 60
    response = pd.read_csv(tmp_path / "cohort-responses.csv").set_index("time").change_percent
    assert response.loc[0:10].mean() == pytest.approx(-25, abs=6)
    for name, _, true in (text.rpartition(" ") for text in truth):
        assert found[name] == pytest.approx(float(true[:-1]), abs=4)
    assert len(truth) == 5 and summary.turns.tolist() == [1] * 6
