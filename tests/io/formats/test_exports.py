"""What lab programs write, with their quirks."""

import gzip
import json

import numpy as np
import pytest
from scipy.io import savemat

import gpuemd
from gpuemd.io.naming import find_belts
from gpuemd.io.search import find_recordings

X = np.round(1 + np.sin(np.arange(1000) / 30), 3)


@pytest.mark.filterwarnings("ignore:cut-short.edf")
def test_the_shared_files_give_their_stated_values(data):
    paths = find_recordings([data / "as-saved"])
    assert len(paths) == 11
    for path in paths:
        recording = gpuemd.read(path, start=9)
        belt = recording[find_belts(recording)[0]]
        t = np.arange(900, 3900 if path.stem == "cut-short" else 4000) / 100
        expected = 1 + 0.5 * np.sin(np.pi * t / 2) + 0.02 * np.cos(2.4 * np.pi * t)
        np.testing.assert_allclose(belt.values, expected, atol=0.01, err_msg=path.name)


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("timed", [False, True])
def test_acqknowledges_text(tmp_path, separator, timed):
    head = "a.acq\n10 msec/sample\n2 channels\nRSP100C\nVolts\nSlow\n\n"
    rows = [["min", "CH1", "CH5"], ["", 1000, 250]]
    rows += [[i / 6000, x, "" if i % 4 else i] for i, x in enumerate(X)]
    body = "".join(separator.join(map(str, [*row[1 - timed :], "\n"])) for row in rows)
    (tmp_path / "a.txt").write_text(head + body)
    belt, slow = map(gpuemd.read(tmp_path / "a.txt").__getitem__, ["RSP100C", "Slow"])
    assert (belt.fs, belt.unit, slow.fs, slow.unit) == (100, "Volts", 25, "")
    np.testing.assert_allclose(belt.values, X)
    np.testing.assert_array_equal(slow.values, np.arange(0, 1000, 4))


def test_wfdb_differences_have_the_same_level_from_any_start(tmp_path):
    counts = np.round(100 * np.c_[X, 3 - X]).astype(int)
    (tmp_path / "a.dat").write_bytes(np.diff(counts, axis=0, prepend=counts[:1]).astype("i1").data)
    lines = [f"a.dat 8 100/mV 8 0 {counts[0, i]} 0 0 {name}\n" for i, name in enumerate("AB")]
    (tmp_path / "a.hea").write_text("a 2 100 1000\n" + "".join(lines))
    recording = gpuemd.read(tmp_path / "a.hea", start=3)
    np.testing.assert_allclose(recording["A"].values, counts[300:, 0] / 100)
    np.testing.assert_allclose(recording["B"].values, counts[300:, 1] / 100)


def write_bids(path, rows, columns, start=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".tsv.gz").write_bytes(gzip.compress("".join(f"{r}\n" for r in rows).encode()))
    about = {"SamplingFrequency": 100, "StartTime": start, "Columns": columns}
    path.with_suffix(".json").write_text(json.dumps(about))
    return path.with_suffix(".tsv.gz")


@pytest.mark.parametrize("suffix", ["physio", "stim"])
@pytest.mark.parametrize("separator", ["\t", " ", "   "])
@pytest.mark.parametrize("late", [0, 3, 700])
def test_bids_keeps_its_missing_first_rows_and_inherits_events(tmp_path, suffix, separator, late):
    rows = [f"n/a{separator}n/a"] * late + [f"{x}{separator}{-x}" for x in X[late:]]
    path = write_bids(tmp_path / f"sub-1/func/sub-1_task-a_{suffix}", rows, ["resp", "b"], -2)
    (tmp_path / "task-a_events.tsv").write_text("onset\tduration\ttrial_type\n1\tn/a\thold\n")
    (tmp_path / "task-b_events.tsv").write_text("onset\tduration\ttrial_type\n5\t1\tother\n")
    recording = gpuemd.read(path)
    np.testing.assert_allclose(recording["resp"].values, np.r_[[np.nan] * late, X[late:]])
    assert recording.events.to_numpy().tolist() == [[3, 0, "hold"]]


def test_a_plain_table_keeps_its_missing_first_rows(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" + "NaN,NaN\n" * 500 + "1,2\n" * 3)
    values = gpuemd.read(tmp_path / "a.csv", fs=10)["b"].values
    np.testing.assert_array_equal(values, [np.nan] * 500 + [2] * 3)


def test_the_parts_of_a_bids_run_are_one_recording(tmp_path):
    write_bids(tmp_path / "sub-1_recording-cardiac_physio", X, ["cardiac"], -3)
    path = write_bids(tmp_path / "sub-1_recording-resp_physio", X[:500], ["resp"], -1)
    recording = gpuemd.read(path)
    assert recording.channels == ["cardiac", "resp"] and len(find_recordings([tmp_path])) == 1
    np.testing.assert_allclose(
        recording["resp"].values, np.r_[[np.nan] * 200, X[:500], [np.nan] * 300]
    )


def test_each_opensignals_device_has_its_own_names_and_lost_frames(tmp_path):
    def device(position, sensors):
        columns = {"column": ["nSeq", "A1", "A3"], "label": ["A1", "A3"], "sensor": sensors}
        return {"position": position, "sampling rate": 100, **columns}

    header = json.dumps({"b": device(1, ["RESP", "EDA"]), "a": device(0, ["RESP", "ECG"])})
    later = [i + 2 * (i >= 40) for i in range(100)]
    rows = "".join(f"{i % 16}\t{i}\t1\t{j % 16}\t{j}\t2\t\n" for i, j in enumerate(later))
    (tmp_path / "a.txt").write_text(f"# OpenSignals Text\n# {header}\n# EndOfHeader\n{rows}")
    recording = gpuemd.read(tmp_path / "a.txt")
    assert recording.channels == ["RESP (device 1)", "ECG", "RESP (device 2)", "EDA"]
    np.testing.assert_array_equal(recording["RESP (device 1)"][:100], np.arange(100))
    assert np.flatnonzero(recording["A1 (device 2)"].values != np.arange(102)).tolist() == [40, 41]
    with pytest.raises(ValueError, match="'A3' may be 'ECG', 'EDA'"):
        recording["A3"]


def test_labcharts_simple_matlab_export(tmp_path):
    block = {
        "data": np.array([X, -X]), "titles": ["Thorax", "ECG"], "units": ["V", "mV"],
        "ticktimes": np.arange(1000) / 100, "comtick": [201], "comtext": ["tilt"],
    }  # fmt: skip
    savemat(tmp_path / "a.mat", {f"{k}_block{b}": v for k, v in block.items() for b in (1, 2)})
    with pytest.warns(UserWarning, match="pauses"):
        recording = gpuemd.read(tmp_path / "a.mat")
    assert (recording["ECG"].fs, recording["ECG"].unit) == (100, "mV")
    np.testing.assert_array_equal(recording["ECG"].values, np.r_[-X, [np.nan] * 500, -X])
    assert recording.events.to_numpy().tolist() == [[2, 0, "tilt"], [17, 0, "tilt"]]
