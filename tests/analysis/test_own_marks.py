"""The researcher's exclusions, R peaks and turns overrule the method, by every way in."""

import datetime
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.analysis.channels import Selection
from gpuemd.cardio.belt.corrections import Corrections
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cli import main
from gpuemd.cohort.jobs import StrokeVolumeJob
from gpuemd.cohort.marks import stored_marks
from gpuemd.cohort.store import open_store
from gpuemd.cohort.tasks import Task
from gpuemd.io.recording import Recording, event_table, in_memory
from tests.files import snapshot

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")
SPOILED = (62.0, 85.0)
MARKS = "condition,start,stop\nrest,0,50\ntilt,50,100\n"


def simulated(halved=False):
    changes = [(SPOILED[0] + 1, SPOILED[1] - 1.5, 0.5)] if halved else []
    return gpuemd.simulate(1, 100, 25, heart_rate=71, changes=changes)


def recording_of(s, events=()):
    channels = in_memory("Thorax", s.fs, "mV", s.belt), in_memory("ECG", s.ecg_fs, "mV", s.ecg)
    return Recording("a", channels, event_table(events))


def write(path, s):
    signals = [
        edfio.EdfSignal(s.belt, s.fs, label="Thorax"),
        edfio.EdfSignal(s.ecg, s.ecg_fs, label="ECG"),
    ]
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(signals).write(path)


def reaching_into(beats, start, stop):
    return (beats.time < stop) & (beats.time + beats.duration > start)


def command(*words):
    return main(list(map(str, words)))


@pytest.mark.parametrize(
    "events, options",
    [
        ([], {"exclude": SPOILED}),
        ([], {"exclude": [(62, 70), pd.DataFrame({"time": [69], "duration": [16]})], "start": 11}),
        ([(62, 23, "Cough"), (20, 9, "SpO2 artifact")], {"exclude": "cough"}),
        ([(62, 23, "Movement artefact")], {}),
    ],
)
def test_exactly_the_beats_that_reach_into_a_mark_are_excluded(events, options):
    beats = gpuemd.analyse(recording_of(simulated(), events), **options).beats
    inside = reaching_into(beats, *SPOILED)
    assert inside.sum() > 25 and (inside == (beats.flag == "excluded")).all()
    assert beats.unpooled[inside].isna().all() and beats.unpooled[~inside].notna().mean() > 0.95


def test_what_is_excluded_teaches_the_fit_nothing():
    s = simulated()
    wild = s.belt.copy()
    wild[62 * 25 : 85 * 25] -= 1.7 * s.cardiac[62 * 25 : 85 * 25]
    clean, spoiled = (
        gpuemd.analyse(recording_of(replace(s, belt=belt)), exclude=SPOILED).beats
        for belt in (s.belt, wild)
    )
    pd.testing.assert_frame_equal(clean, spoiled)


def test_mnes_bad_marks_are_left_out_unless_kept_and_its_date_is_the_start():
    mne = pytest.importorskip("mne")
    s = gpuemd.simulate(duration=50, fs=100)
    ecg = np.interp(np.arange(len(s.belt)) / s.fs, np.arange(len(s.ecg)) / s.ecg_fs, s.ecg)
    raw = mne.io.RawArray([s.belt, ecg], mne.create_info(["Thorax", "ECG"], s.fs), verbose=False)
    raw.set_meas_date(datetime.datetime(2020, 3, 4, 23, 58, tzinfo=datetime.UTC))
    raw.set_annotations(mne.Annotations([20], [20], ["BAD_move"])).crop(5)
    out = gpuemd.analyse(raw)
    assert out.start_time == datetime.datetime(2020, 3, 4, 23, 58, 5)
    assert (reaching_into(out.beats, 15, 35) == (out.beats.flag == "excluded")).all()
    assert (gpuemd.analyse(raw, keep_artefacts=True).beats.flag != "excluded").all()


@pytest.mark.parametrize("flag", ["excluded", "my doubt"])
def test_a_flag_that_the_user_sets_counts_in_no_mean(flag, tmp_path):
    s = simulated(halved=True)
    out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times)
    inside = reaching_into(out.beats, *SPOILED)
    out.beats.loc[inside, ["flag", "duration"]] = flag, 0.4
    row = gpuemd.change_from_baseline(out, (0, 50), [(50, 100)]).iloc[0]
    assert abs(row.change_percent) < 3 and abs(row.heart_rate_change_percent) < 3
    assert gpuemd.average(out, intervals=[SPOILED]).beats[0] == 0
    with_flagged = gpuemd.average(out, intervals=[SPOILED], flagged=True)
    assert (with_flagged.beats[0] == 0) == (flag == "excluded")
    assert not out.trend.time.between(*SPOILED).any()
    gpuemd.write_report(out, tmp_path / "r.html")


def test_r_peaks_are_taken_from_a_table_or_from_wfdb_and_must_be_seconds(tmp_path):
    import wfdb

    s = simulated()
    times = np.round(np.delete(s.r_times, 40) + 0.02, 3)
    np.savetxt(tmp_path / "bare.txt", times)
    pd.DataFrame({"Time (ms)": 1000 * times[::-1]}).to_csv(tmp_path / "ms.csv", index=False)
    samples = np.round(1000 * np.insert(times, 30, times[30] - 0.4)).astype(int)
    symbols = ["N"] * 30 + ["~"] + ["V"] * (len(times) - 30)  # a mark of noise is no beat
    wfdb.wrann("a", "atr", samples, symbols, fs=1000, write_dir=str(tmp_path))
    for given in (tmp_path / "bare.txt", tmp_path / "ms.csv", tmp_path):
        out = gpuemd.analyse(recording_of(s), r_peaks=given, start=20, stop=60)
        np.testing.assert_allclose(out.beats.time, times[(times > 20) & (times < 60)][:-1])
    assert "R peaks are those that were given" in out.source
    with pytest.raises(ValueError, match="Divide sample numbers"):
        gpuemd.analyse(recording_of(s), r_peaks=250 * times)


def test_a_turn_can_be_added_and_one_that_was_found_removed():
    s = simulated()
    position = in_memory("Position", 1, "", np.r_[np.ones(30), np.full(70, 3.0)])
    recording = replace(recording_of(s), _signals=(*recording_of(s)._signals, position))
    turns = pd.DataFrame({"time": [31, 70, 95], "turn": ["no", "yes", "yes"]})
    for options, expected in (({}, [30]), ({"turns": turns, "start": 4}, [70, 95])):
        out = gpuemd.analyse(recording, **options)
        first_beats = out.beats.time[out.beats.posture.diff() > 0]
        np.testing.assert_allclose(first_beats, np.add(expected, 0.4), atol=0.9)
    marks = pd.DataFrame({"condition": ["a", "b"], "start": [5, 60], "stop": [60, 90]})
    assert gpuemd.by_condition(out, marks).stroke_volume.isna().tolist() == [False, True]
    assert gpuemd.by_condition(out, marks, gain_held=True).stroke_volume.notna().all()


@pytest.mark.parametrize(
    "text, fault",
    [
        ("time\n5\n", "has no length"),
        ("start,stop\n9,5\n", "stop is not after the start"),
        ("wann,bis\n1,5\n", "--columns"),
        ("onset,duration,event\n0,30,Wake\n30,30,N2\n", "holds sleep stages"),
    ],
)
def test_a_table_that_cannot_be_one_of_exclusions_is_refused(tmp_path, text, fault):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(ValueError, match=fault):
        gpuemd.analyse("not-read.edf", exclude=tmp_path / "x.csv")


def test_marks_that_would_do_nothing_are_named():
    others = pd.DataFrame({"recording": ["b"], "start": [1], "stop": [5]})
    for exclude, words in (("coguh", "no event called"), ((900, 999), "beyond"), (others, "'b'")):
        with pytest.warns(UserWarning, match=words):
            gpuemd.analyse(recording_of(simulated()), exclude=exclude, stop=20)
    assert (
        "Every beat" in gpuemd.analyse(recording_of(simulated()), exclude=(0, 99), stop=20).notes[0]
    )
    with pytest.raises(ValueError, match="holds 'nein'"):
        gpuemd.analyse("not-read.edf", turns=pd.DataFrame({"time": [5], "turn": ["nein"]}))
    with pytest.raises(FileNotFoundError):
        gpuemd.analyse(recording_of(simulated()), exclude="lost.csv")


@pytest.mark.slow
def test_a_halved_heartbeat_that_is_excluded_moves_no_condition(tmp_path, capsys):
    """By sv, and by a store, in which a changed mark redoes only its own recording."""
    write(tmp_path / "in/a.edf", simulated())
    write(tmp_path / "in/b.edf", simulated(halved=True))
    (tmp_path / "marks.csv").write_text(MARKS)
    table = tmp_path / "in/out.csv"
    store = tmp_path / "s.zarr"

    def difference(*words):
        out = tmp_path / "out"
        assert command(*words, "--conditions", tmp_path / "marks.csv", "--out", out) == 0
        return np.ptp(
            pd.read_csv(out / "conditions.csv").query("condition == 'tilt'").change_percent
        )

    table.write_text("recording,start,stop\na,62,85\nb,5,8\n")
    assert command("import", tmp_path / "in", store, "--exclude", table) == 0
    assert command("run", store, "--cores", 1) == 0
    assert difference("export", store, "--no-reports") > 15

    table.write_text("recording,start,stop\na,62,85\nb,62,85\n")
    statuses = gpuemd.import_recordings(tmp_path / "in", store, exclude=table).status
    assert statuses.tolist() == ["unchanged", "marked"]
    with pytest.warns(UserWarning, match="b is left out. Its marks have changed"):
        assert gpuemd.export_cohort(store, tmp_path / "stale").status.tolist() == [
            "done",
            "not run",
        ]
    before = snapshot(next(store.glob("results/*/a-*")))
    assert gpuemd.run_cohort(store, cores=1).status.tolist() == ["unchanged", "done"]
    assert snapshot(next(store.glob("results/*/a-*"))) == before
    assert difference("export", store, "--no-reports") < 1
    assert difference("sv", tmp_path / "in", "--exclude", table) < 1
    assert command("check", store) == 0

    (tmp_path / "turns.csv").write_text("time\n50\n")
    assert command("run", store, "--turns", tmp_path / "turns.csv") != 0
    assert "does not say whose times" in capsys.readouterr().err


def test_stored_marks_go_with_their_row_and_stay_beside_another_recordings(tmp_path):
    for name in "ab":
        write(tmp_path / f"in/{name}.edf", gpuemd.simulate(duration=20, seed=ord(name)))

    def after(file, rows):
        (tmp_path / file).write_text(f"recording,start,stop\n{rows}")
        gpuemd.import_recordings(tmp_path / "in", tmp_path / "s.zarr", exclude=tmp_path / file)
        store = open_store(tmp_path / "s.zarr")
        return [stored_marks(store).own(k).excluded for k in sorted(store.children("recordings"))]

    assert after("all.csv", "a,1,2\nb,3,4\n") == [[[1, 2]], [[3, 4]]]
    assert after("b-exclude.csv", "b,5,6\n") == [[[1, 2]], [[5, 6]]]
    assert after("all.csv", "") == [[], [[5, 6]]]
    next(tmp_path.glob("s.zarr/marks/b-*/zarr.json")).unlink()
    assert command("check", tmp_path / "s.zarr") == 1


def test_a_stored_result_is_done_only_for_the_marks_that_it_was_made_with(tmp_path):
    write(tmp_path / "a.edf", gpuemd.simulate(duration=20))
    gpuemd.import_recordings(tmp_path / "a.edf", tmp_path / "s.zarr")
    store = open_store(tmp_path / "s.zarr")
    (key,) = store.children("recordings")

    def task(stop):
        job = StrokeVolumeJob(StrokeVolumeSettings(), Selection(), Corrections(((3.0, stop),)))
        return Task(store, job, key, Compute(threads=1))

    task(5.0).prepare()
    assert task(5.0).is_done() and task(6.0).is_whole() and not task(6.0).is_done()
