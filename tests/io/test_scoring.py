"""One night's stages, in every form that scoring comes in."""

import datetime
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuemd
from gpuemd.io.recording import Recording, event_table, in_memory
from gpuemd.io.tables import clock
from gpuemd.names import stage_of, with_stage_names

STAGES = [
    (0, 30, "Sleep stage W"),
    (30, 30, "Sleep stage 2"),
    (60, 30, "Sleep stage N2"),
    (90, 30, "Sleep stage R"),
]
EPOCHS = [[0, 30, "W"], [30, 30, "N2"], [60, 30, "N2"], [90, 30, "R"]]
NSRR = """<?xml version="1.0" encoding="UTF-8"?><PSGAnnotation><ScoredEvents>
<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept><Start>0</Start>
<Duration>120.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Respiratory|Respiratory</EventType>
<EventConcept>Obstructive apnea|Obstructive Apnea</EventConcept><Start>35.0</Start>
<Duration>12.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Wake|0</EventConcept>
<Start>0.0</Start><Duration>30.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage 4 sleep|4</EventConcept>
<Start>30.0</Start><Duration>60.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>REM sleep|5</EventConcept>
<Start>90.0</Start><Duration>30.0</Duration></ScoredEvent></ScoredEvents></PSGAnnotation>"""
PROFUSION = """<CMPStudyConfig><EpochLength>20</EpochLength><ScoredEvents><ScoredEvent>
<Name>Arousal ()</Name><Start>47</Start><Duration>3</Duration></ScoredEvent></ScoredEvents>
<SleepStages><SleepStage>0</SleepStage><SleepStage>9</SleepStage><SleepStage>5</SleepStage>
</SleepStages></CMPStudyConfig>"""


def recording_of(events=(), seconds=120, began=None):
    belt = in_memory("Thorax", 1, "", np.zeros(seconds))
    return Recording("s01", (belt,), event_table(events), start_time=began)


def annotated(path, began=datetime.time(0)):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = edfio.EdfSignal(np.sin(np.arange(3000.0)), 25, label="Thorax")
    edfio.Edf([signal], starttime=began).write(path)


def write_hypnogram(path, began=datetime.time(0)):
    notes = [edfio.EdfAnnotation(*row) for row in STAGES]
    edfio.Edf([], annotations=notes, starttime=began).write(path)


def events(tmp_path, text, name="e.csv", recording=None):
    (tmp_path / name).write_text(text)
    return gpuemd.read_events(tmp_path / name, recording).to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Epoch,Stage\n1,W\n2,N2\n3,N2\n4,R\n",
        "epoch;sleep stage\n0;0\n1;2\n2;2\n3;5\n",
        "Stage\nWake\nS2\nNREM2\nREM\n",
        "W\nN2\nN2\nR\n",
        "onset\tduration\ttrial_type\n0\t30\tstage W\n30\t30\tStage 2\n60\t30\tN2\n90\t30\tREM\n",
        "Event;Start (min);Duration (min)\nWake;0;0,5\nN2;0,5;0,5\nN2;1;0,5\nREM;1,5;0,5\n",
        "label,from,to\nW,0:00:00,0:00:30\nN2,0:00:30,0:01:00\nN2,0:01:00,0:01:30\nR,0:01:30,0:02:00",
    ],
)
def test_tables_of_stages(tmp_path, text):
    assert events(tmp_path, text) == EPOCHS


def test_xml(tmp_path):
    nsrr = [[0, 30, "W"], [30, 60, "N3"], [35, 12, "Obstructive apnea"], [90, 30, "R"]]
    assert events(tmp_path, NSRR, "a.xml") == nsrr
    profusion = [[0, 20, "W"], [20, 20, "unscored"], [40, 20, "R"], [47, 3, "Arousal"]]
    assert events(tmp_path, PROFUSION, "b.XML") == profusion


def test_a_hypnogram_is_placed_by_its_own_start(tmp_path):
    write_hypnogram(tmp_path / "h.edf", datetime.time(0, 0, 10))
    annotated(tmp_path / "r.edf", datetime.time(23, 59, 50))
    assert gpuemd.read_events(tmp_path / "h.edf").to_numpy().tolist() == EPOCHS
    recording = gpuemd.read(tmp_path / "r.edf", start=5)
    assert recording.start_time.time() == datetime.time(23, 59, 50)
    assert gpuemd.read_events(tmp_path / "h.edf", recording).time.tolist() == [20, 50, 80, 110]


def test_excels_times(tmp_path):
    import openpyxl

    book, time = openpyxl.Workbook(), datetime.time
    rows = [("rest", time(0), time(0, 0, 30)), ("tilt", time(0, 0, 30), datetime.timedelta(0, 60))]
    for row in [("condition", "start", "stop"), *rows]:
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    found = gpuemd.read_events(tmp_path / "c.xlsx").to_numpy().tolist()
    assert found == [[0, 30, "rest"], [30, 30, "tilt"]]


NIGHT = recording_of(seconds=8 * 3600, began=datetime.datetime(2024, 3, 9, 22, 30))


@pytest.mark.parametrize(
    "start, stop",
    [
        ("23:50:00", "00:10:00"),
        ("11:50 PM", "12:10:00 am"),
        ("2024-03-09 23:50:00", "2024-03-10T00:10:00"),
        ("09/03/2024 23:50", "10/03/2024 00:10"),
    ],
)
def test_times_of_day_pass_midnight(tmp_path, start, stop):
    text = f"condition,start,stop\nrest,{start},{stop}\n"
    assert events(tmp_path, text, recording=NIGHT) == [[80 * 60, 20 * 60, "rest"]]
    with pytest.raises(ValueError, match="start time is not known"):
        events(tmp_path, text, recording=replace(NIGHT, start_time=None))


def test_times_that_fit_both_ways_must_be_named(tmp_path):
    with pytest.raises(ValueError, match=r"start \(clock\), or start \(elapsed\)"):
        events(tmp_path, "event,start\ntone,01:00:00\n", recording=NIGHT)
    for word, hours in (("clock", 2.5), ("elapsed", 1)):
        found = events(tmp_path, f"event,start ({word})\ntone,01:00:00\n", recording=NIGHT)
        assert found == [[hours * 3600, 0, "tone"]]


@given(st.integers(0, 86399), st.lists(st.integers(0, 40000), min_size=1, max_size=5))
def test_a_time_of_day_comes_back_as_the_time_since_the_start(began, since):
    start = datetime.datetime(2020, 2, 29) + datetime.timedelta(seconds=began)
    typed = pd.Series([f"{start + datetime.timedelta(seconds=s):%I:%M:%S %p}" for s in since])
    times, kind = clock.typed_times(typed, "")
    assert clock.placed(times, kind, start, 40000, "").tolist() == since


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("e.xml", '<!DOCTYPE a [<!ENTITY b "c">]><PSGAnnotation>&b;</PSGAnnotation>', "entities"),
        ("e.xml", NSRR[:300], "cut short"),
        ("e.xml", "<html/>", "not the XML"),
        ("e.csv", "epoch,stage\n1,0\n2,4\n", "deep sleep or REM"),
        ("e.csv", "event,start,stop,duration\na,0,30,45\n", "line 2: the stop and the duration"),
        ("e.csv", "event,start\na,0\nb,\n", "line 3: the start is missing"),
        ("e.csv", "a,b\n1,2\n", "needs the columns"),
    ],
)
def test_bad_scoring_is_refused(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match=cause):
        events(tmp_path, text, name)


def test_triggers_and_beat_labels_are_no_stages():
    assert with_stage_names(["1", "2", "R", "N"]) == ["1", "2", "R", "N"]
    assert with_stage_names(["1", "R", "Stage - N1", "Sleep stage ?"]) == [
        "1",
        "R",
        "N1",
        "unscored",
    ]
    assert with_stage_names(["stage 1", "stage 2", "stage 3", "rest"])[:3] == [
        "stage 1",
        "stage 2",
        "stage 3",
    ]
    assert stage_of("Sleep_stage_4") == "N3" and stage_of("Movement") is None
