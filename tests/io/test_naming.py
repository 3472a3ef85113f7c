import edfio
import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.io.naming import find_belts, find_leads
from gpuemd.io.recording import Recording, in_memory
from gpuemd.io.search import find_recordings
from tests.files import write_edf


def named(*names):
    return Recording("r", tuple(in_memory(name, 100, "", np.arange(9.0)) for name in names))


@pytest.mark.parametrize(
    "names, belts, leads",
    [
        (["ABDO RES", "THOR RES", "Resp nasal", "EKG"], ["THOR RES", "ABDO RES"], ["EKG"]),
        (["Resp Rate", "RSP100C", "V", "II"], ["RSP100C"], ["II", "V"]),
        (["ChestBelt", "ECG chest", "Airflow"], ["ChestBelt"], ["ECG chest"]),
        (["signal"], ["signal"], []),
        (["Resp 1", "Resp 2", "ECG", "ECG Impédance"], ["Resp 1", "Resp 2"], ["ECG"]),
        (["Chest", "ECG L", "ECG R"], ["Chest"], ["ECG L", "ECG R", "ECG L - ECG R"]),
    ],
)
def test_channels_are_found_by_name(names, belts, leads):
    assert (find_belts(named(*names)), find_leads(named(*names))) == (belts, leads)


@pytest.mark.parametrize(
    "pair",
    ["Torax Abdomen", "Tórax Abdómen", "TORACE ADDOME", "Borst Buik", "Bröst Buk", "Грудь Живот"],
)
def test_belts_are_found_in_other_languages(pair):
    assert find_belts(named("SpO2", *reversed(pair.split()), "Flujo")) == pair.split()


def test_an_unclear_belt_lists_the_choices():
    with pytest.raises(ValueError, match="--belt from 'A', 'B'"):
        find_belts(named("A", "B"))


def test_the_clearest_belt_and_the_cleanest_lead_are_taken(tmp_path):
    s, rng = gpuemd.simulate(duration=40, seed=1), np.random.default_rng(0)
    common = np.ptp(s.ecg) * rng.standard_normal(len(s.ecg))
    signals = {
        "Resp 1": (s.belt + 0.1 * s.belt.std() * rng.standard_normal(len(s.belt)), s.fs),
        "Resp 2": (s.belt, s.fs),
        "Resp 3": (s.belt[:: round(s.fs)], 1),
        "ECG1": (common + s.ecg / 2, s.ecg_fs),
        "ECG2": (common - s.ecg / 2, s.ecg_fs),
    }
    edfio.Edf([edfio.EdfSignal(*v, label=k) for k, v in signals.items()]).write(tmp_path / "a.edf")
    out = gpuemd.analyse(tmp_path / "a.edf")
    assert (out.belt_name, out.ecg_name) == ("Resp 2", "ECG1 - ECG2") and "'Resp 1'" in out.source
    assert np.abs(out.beats.time.to_numpy()[:, None] - s.r_times).min(axis=1).max() < 0.01

    leads = {"II": s.ecg + 0.3 * common, "V5": s.ecg}
    channels = [in_memory(name, s.ecg_fs, "", x) for name, x in leads.items()]
    recording = Recording("r", (in_memory("Resp", s.fs, "", s.belt), *channels))
    assert gpuemd.analyse(recording).ecg_name == "V5"


@pytest.mark.slow
def test_a_sleep_study_with_five_belts_needs_no_option(data):
    recording = gpuemd.read(data / "formats/nox-a1.edf")
    assert "ECG Impédance" in recording.channels and (recording.events.text != "").all()
    out = gpuemd.analyse(recording)
    assert len(out.beats) == 134 and len(out.trusted) >= 120


def test_a_folders_tables_of_notes_are_not_recordings(tmp_path):
    write_edf(tmp_path / "a.edf", duration=5)
    pd.DataFrame({"age": [30, 40]}).to_excel(tmp_path / "notes.xlsx")
    pd.DataFrame({"time": [0, 0.1, 0.2], "resp": [1, 2, 3]}).to_parquet(tmp_path / "b.parquet")
    (tmp_path / "subjects.csv").write_text("recording,age\na,30\n")
    with pytest.warns(UserWarning, match="notes.xlsx is left out"):
        found = find_recordings([tmp_path], but=[tmp_path / "subjects.csv"])
    assert [path.name for path in found] == ["a.edf", "b.parquet"]
