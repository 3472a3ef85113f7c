"""Scoring as sleep systems and data sets save it."""

import datetime
import json
from dataclasses import replace

import numpy as np
import pytest

import gpuemd
from gpuemd.analysis.marks import marks_from_events
from gpuemd.io.recording import event_table
from gpuemd.names import is_artefact
from tests.io.test_scoring import recording_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DUBLIN = "0=W,1=R,2=N1,3=N2,4=N3,5=N3"
REMLOGIC = """RemLogic Event Export
Patient:\tX

Events Included:
MCAP-A1
SLEEP-S0

Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation
W\tUnknown Position\t23:59:00\tSLEEP-S0\t30\tROC-LOC
S1\tLeft\t23:59:30\tSLEEP-S1\t30\tROC-LOC
S1\tLeft\t23:59:45\tMCAP-A1\t6\tEEG
R\tLeft\t00:00:00\tSLEEP-REM\t30\tROC-LOC
MT\tLeft\t00:00:30\tSLEEP-MT\t30\tROC-LOC
"""
IN_REMLOGIC = "60 30 W, 90 30 N1, 105 6 MCAP-A1, 120 30 R, 150 30 unscored"
DOMINO = "Signal ID: SchlafProfil\\profil\nStart Time: 04.03.2020 23:59:00\nRate: 30 s\n\n"
DUBLIN_EVENTS = """                Respiratory Event List
 Time       Type   PB/CS  Duration  Low    %Drop                 Rate  Change
23:59:10  HYP-C             17       91.2    3.3     -     -      61.0   -4.0
00:01:20  APNEA-O   PB      13       88.4    5.0     +     -      58.2    2.1
00:02:00  PB EVENT  PB      14                       -     -
\x1a"""
NSRR = """<PSGAnnotation><ScoredEvents><ScoredEvent><EventConcept>Recording Start Time
</EventConcept><Start>0</Start><ClockTime>00.00.00 23.59.00</ClockTime></ScoredEvent><ScoredEvent>
<EventType>Stages|Stages</EventType><EventConcept>Wake|0</EventConcept><Start>0</Start>
<Duration>30</Duration></ScoredEvent></ScoredEvents></PSGAnnotation>"""
# Each file's text, and its events as "time duration text".
FILES = {
    "cap.txt": (REMLOGIC, IN_REMLOGIC),
    "dots.txt": (REMLOGIC.replace(":59:", ".59.").replace(":00:", ".00."), IN_REMLOGIC),
    "domino.txt": (DOMINO + "23:59:00,000; Wake\n23:59:30,000; N4\n", "60 30 W, 90 30 N3"),
    "flow.txt": (
        "Signal ID: FlowD\\flow\n\n23:59:50,500-00:00:05,500; 15;Obstructive Apnea\n",
        "110.5 15 Obstructive Apnea",
    ),
    "respevt.txt": (DUBLIN_EVENTS, "70 17 HYP-C, 200 13 APNEA-O, 240 14 PB EVENT"),
    "lights.eannot": ("W\nN1\nR\nL\n", "0 30 W, 30 30 N1, 60 30 R, 90 30 unscored"),
    "six.annot": (
        "# apnea | x\nclass\tinstance\tchannel\tstart\tstop\tmeta\nW\t.\t.\t0.000\t30.000\t.\n"
        "N2\t.\t.\te:2\te:3\t.\napnea:obstructive\t.\tFlow\t35.5\t+14.5\t.\n",
        "0 30 W, 30 60 N2, 35.5 14.5 apnea:obstructive",
    ),
    "three.annot": ("W\t0+00:00:10\t...\nN1\t0+00:01:00\t90\n", "10 50 W, 60 30 N1"),
    "mne.txt": (
        "# MNE-Annotations\n# orig_time : 2020-03-04 23:59:00\n# onset, duration, description\n"
        "0.0,30.0,Sleep stage W\n",
        "60 30 W",
    ),
    "nsrr.xml": (NSRR, "60 30 W"),
    "stamps.csv": (
        "Epoch,Timestamp,Stage\n1,2020-03-04 23:59:30,W\n2,2020-03-05 00:00:00,W\n",
        "90 30 W, 120 30 W",
    ),
    "wk.csv": (
        "No.,StartTime,Label\n1,23:59:00,N2\n2,23:59:30,WK\n3,00:00:00,WK\n",
        "60 30 N2, 90 30 W, 120 30 W",
    ),
    "types.csv": (
        "Type,Stage,Time,Epoch,Date,Duration\nObstructive Apnea,N2,23:59:10,3,04/03/2020,14.5\n"
        "Hypopnea,REM,00:00:20,5,05/03/2020,20\n",
        "70 14.5 Obstructive Apnea, 140 20 Hypopnea",
    ),
    "noted.csv": ("Type,Stage,Start,Duration\nx,W,0,30\ny,N2,30,60\n", "0 30 W, 30 60 N2"),
}


def night(hour=23, minute=58, seconds=600):
    began = datetime.datetime(2020, 3, 4, hour, minute)
    return replace(recording_of([], seconds), start_time=began)


def events_in(folder, name, text, recording=None, **options):
    (folder / name).write_text(text, encoding="utf-8")
    events = gpuemd.read_events(folder / name, recording or night(), **options)
    return ", ".join(f"{time:g} {length:g} {text}" for time, length, text in events.to_numpy())


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_each_layout_gives_its_events(tmp_path, name, newline):
    text, expected = FILES[name]
    assert events_in(tmp_path, name, text.replace("\n", newline)) == expected


@pytest.mark.parametrize(
    "text, codes, stages",
    [
        ("0\n1\n2\n3\n4\n5\n", DUBLIN, "W R N1 N2 N3 N3"),
        (
            "stage\n1.0\n3\n4\n5\n2\n",
            {1: "wake", 2: "REM", 3: "N1", 4: "N2", 5: "N3"},
            "W N1 N2 N3 R",
        ),
        ("0\nzz\n4\n", "0=W, ZZ=N2, 4=R", "W N2 R"),
    ],
)
def test_a_stated_code_is_used(tmp_path, text, codes, stages):
    found = events_in(tmp_path, "s.txt", text, stage_codes=codes)
    assert found == ", ".join(f"{30 * k} 30 {stage}" for k, stage in enumerate(stages.split()))


def test_digits_name_the_code_that_is_assumed_and_a_stated_one_must_be_whole(tmp_path):
    with pytest.warns(UserWarning, match="taken as 0=W,1=N1,2=N2,3=N3,4=N3,5=R.*--stage-codes"):
        found = events_in(tmp_path, "s.csv", "Stage\n0\n-2\n-1\n2\n")
    assert found == "0 30 W, 30 30 unscored, 60 30 unscored, 90 30 N2"
    with pytest.raises(ValueError, match="line 3: the stage '8' is not in the stated code"):
        events_in(tmp_path, "s.txt", "0\n1\n8\n", stage_codes=DUBLIN)
    for codes, fault in (
        ("0=W,1", "pairs such as"),
        ("0=deep", "no sleep stage"),
        ("0=1", "no sl"),
    ):
        with pytest.raises(ValueError, match=fault):
            events_in(tmp_path, "s.txt", "0\n1\n", stage_codes=codes)


def test_stated_columns_win_and_a_refusal_names_the_option(tmp_path):
    text = "Wann (min),label,Staging,Wer\n0,x,Wake,night\n1,y,N2,night\n2,z,N3,other\n"
    with pytest.raises(ValueError, match=r"'Staging'.*--columns"):
        events_in(tmp_path, "s.csv", text)
    recording = replace(night(), name="night")
    columns = "stage=staging,start=Wann (min),subject=Wer"
    with pytest.warns(UserWarning, match="'label' is not used"):
        assert events_in(tmp_path, "s.csv", text, recording, columns=columns) == "0 0 W, 60 0 N2"
    with pytest.warns(UserWarning, match="no column 'stage2', so its stage is taken from 'stage'"):
        events_in(tmp_path, "s.csv", "stage\nW\nN1\n", columns={"stage": "stage2"})


@pytest.mark.parametrize(
    "sidecar", ["sub-1/sub-1_task-sleep_events.json", "task-sleep_events.json"]
)
def test_a_bids_sidecars_levels_are_used_also_from_above(tmp_path, sidecar):
    (tmp_path / "sub-1").mkdir()
    levels = {"1": "Wake", "2": {"Description": "REM"}, "3": "N1", "4": "N2", "5": "N3"}
    (tmp_path / sidecar).write_text(json.dumps({"staging": {"Levels": levels}}))
    text = "onset\tduration\tstaging\n0\t0\t1\n30\t0\t3\n60\t0\t4\n90\t0\t2\n"
    expected = "0 0 W, 30 0 N1, 60 0 N2, 90 0 R"
    assert events_in(tmp_path, "sub-1/sub-1_task-sleep_events.tsv", text) == expected

    physio = tmp_path / "sub-1/sub-1_task-sleep_physio.tsv"
    np.savetxt(physio, np.arange(2000.0))
    about = {"SamplingFrequency": 10, "StartTime": -5, "Columns": ["respiratory"]}
    physio.with_suffix(".json").write_text(json.dumps(about))
    assert gpuemd.read(physio).events.to_numpy().tolist()[1] == [35, 0, "N1"]


@pytest.mark.parametrize(
    "hour, minute, times, first",
    [
        (1, 59, "01:59:00 01:59:30 03:00:00 03:00:30", 0),
        (1, 30, "02:59:00 02:59:30 02:00:00 02:00:30", 5340),
    ],
)
def test_epochs_stay_30_s_apart_when_the_clocks_change(tmp_path, hour, minute, times, first):
    rows = [f"{k},{time},N2" for k, time in enumerate(times.split(), 1)]
    expected = ", ".join(f"{first + 30 * k} 30 N2" for k in range(4))
    recording = night(hour, minute, 7200)
    text = "\n".join(["Epoch,Start Time,Stage", *rows])
    assert events_in(tmp_path, "s.csv", text, recording) == expected
    text = "\n".join(["Start Time,Stage", *(row[2:] for row in rows)])
    with pytest.warns(UserWarning, match="jump by an hour"):
        assert events_in(tmp_path, "s.csv", text, recording) == expected


def test_a_label_that_is_not_known_still_ends_a_stage(tmp_path):
    with pytest.warns(UserWarning, match="'Éveil' is no sleep stage"):
        found = events_in(tmp_path, "s.csv", "onset,label\n0,N2\n90,Éveil\n150,N3\n240,REM\n")
    assert found == "0 0 N2, 90 0 unscored, 150 0 N3, 240 0 R"
    found = events_in(
        tmp_path, "s.csv", "onset,stage\n0,N2\n90,7\n150,R\n", stage_codes="7=artifact"
    )
    assert found == "0 0 N2, 90 60 artefact, 150 0 R"
    events = event_table([(0, 0, "N2"), (30, 0, "N2"), (60, 0, "Éveil"), (90, 0, "N3")])
    with pytest.warns(UserWarning, match="Éveil"):
        assert marks_from_events(events, 500).stop.tolist() == [30, 60, 120]


def test_wfdb_annotations_give_stages_and_events(tmp_path):
    import wfdb

    notes = ["W", "2 OA", "SLEEP-S3 30 S3 ROC-LOC", "(arousal", "arousal)"]
    at = 250 * np.array([1, 30, 60, 70, 77])
    wfdb.wrann("a", "st", at, ['"'] * 5, aux_note=notes, fs=250, write_dir=str(tmp_path))
    assert gpuemd.read_events(tmp_path / "a.st").to_numpy().tolist() == [
        [1, 30, "W"],
        [30, 30, "N2"],
        [30, 30, "OA"],
        [60, 30, "N3"],
        [70, 7, "arousal"],
    ]
    wfdb.wrann("b", "atr", at, ["N"] * 5, write_dir=str(tmp_path))
    with pytest.raises(ValueError, match=r"Put b\.hea beside it"):
        gpuemd.read_events(tmp_path / "b.atr")


def test_only_an_artefact_that_may_touch_the_belt_or_the_ecg_counts():
    assert all(map(is_artefact, ["BAD_move", "bad", "Artefakt", "Respiratory artifact", "BAD_eeg"]))
    assert not any(map(is_artefact, ["SpO2 artifact", "artifact_SpO2", "badminton", "Arousal"]))
