import gzip
import json
import shutil

import edfio
import numpy as np
import pytest
from scipy.io import savemat, wavfile

import gpuemd
from gpuemd.io.search import find_recordings

X = np.arange(400.0)


@pytest.mark.parametrize(
    "file, name, fs, unit, count, first, mean",
    [
        ("test_generator_2.edf", "ramp", 200, "uV", 120_000, -99.9619, -0.484627),
        ("a103l.hea", "V", 250, "mV", 82_500, 0.867586, 0.821257),
        ("041s/041s.hea", "III", 500, "mV", 8000, 0.084, 0.0161604),
        ("041s/041s.hea", "RESP", 125, "mV", 2000, 0.2005, -0.25265),
        ("physio-5.0.1-c.acq", "EKG - ERS100C", 1000, "mV", 61_893, 0.349365, 0.033856),
        ("physio-5.0.1-c.acq", "RESP - RSP100C", 3.90625, "Volts", 241, 0.0823975, 0.0188069),
        ("physio-3.8.1.acq", "EKG - ERS100C", 1000, "mV", 61_893, 0.349365, 0.0341356),
        ("iso_8859_1.acq", "Débit", 125, "L/sec", 2455, 0, 0.000317833),
        ("r42_test.acq", "ECG (.05 - 150 Hz)", 1000, "mV", 7901, 0.227356, 0.237731),
        ("labchart.txt", "Pressure", 100, "cmH2O", 36_000, 24.4368, 17.5643),
        ("hexoskin", "respiration_thoracic", 128, "", 38_400, 22589, 22605.1),
        ("resp4_CO2.npy", "resp4_CO2", 60, "", 18_742, 32.8, 23.2568),
    ],
)
def test_public_files_give_their_published_values(data, file, name, fs, unit, count, first, mean):
    channel = gpuemd.read(data / "formats" / file, fs=60 if file.endswith("npy") else None)[name]
    x = channel.values
    assert (channel.fs, channel.unit, np.isfinite(x).sum()) == (fs, unit, count)
    assert (x[0], np.nanmean(x)) == pytest.approx((first, mean), rel=1e-5, abs=1e-9)
    part = gpuemd.read(data / "formats" / file, [name], start=3.3, stop=7, fs=fs)
    np.testing.assert_array_equal(part[name].values, x[round(3.3 * fs) : round(7 * fs)])


def test_public_files_keep_their_blocks_marks_and_gaps(data):
    chart = gpuemd.read(data / "formats/labchart.txt")
    assert len(chart.blocks) == 6 and chart.blocks[1][0] == pytest.approx(22 * 60 + 57.43, abs=0.01)
    assert len(chart.events) == 311 and chart.events.iloc[0].tolist() == [
        pytest.approx(1.93),
        0,
        "INSPI",
    ]
    assert len(gpuemd.read(data / "formats/test_generator_2.edf").events) == 2
    assert gpuemd.read(data / "formats/physio-5.0.1-c.acq").events.time[1] == pytest.approx(4.309)
    assert np.isnan(gpuemd.read(data / "belts/03700181.dat")["RESP"].values).sum() == 4
    with pytest.warns(UserWarning, match="cannot be real"):
        x = gpuemd.read(data / "formats/physio-3.8.1.acq")["EDA filtered, differentiated"].values
    assert np.isnan(x[-1]) and np.nanmax(np.abs(x)) < 200


@pytest.mark.parametrize("share", [0.001, 0.6])
@pytest.mark.parametrize(
    "file",
    [
        "a103l.mat",
        "r42_test.acq",
        "physio-5.0.1-c.acq",
        "resp4_CO2.npy",
        "hexoskin/ECG_I.wav",
    ],
)
def test_a_truncated_file_is_refused(data, tmp_path, file, share):
    source = data / "formats" / file
    (tmp_path / source.name).write_bytes(source.read_bytes()[: int(share * source.stat().st_size)])
    shutil.copy(data / "formats/a103l.hea", tmp_path)
    with pytest.raises(ValueError, match="cut short"):
        recording = gpuemd.read(tmp_path / source.name, fs=60 if file.endswith("npy") else None)
        recording[recording.channels[-1]].values  # noqa: B018


@pytest.mark.parametrize("name", ["a.edf", "a.csv", "a.npy", "a.acq", "a.mat"])
def test_a_mislabelled_file_says_what_it_is(tmp_path, name):
    wavfile.write(tmp_path / name, 100, X.astype(np.int16))
    with pytest.raises(ValueError, match="mislabelled: it holds WAV"):
        gpuemd.read(tmp_path / name)


def test_bdf(tmp_path):
    edfio.Bdf([edfio.BdfSignal(X, 100, label="Chest", physical_dimension="uV")]).write(
        tmp_path / "a.bdf"
    )
    np.testing.assert_allclose(
        gpuemd.read(tmp_path / "a.bdf", start=1)["chest"].values, X[100:], atol=1e-4
    )


def test_a_discontinuous_edf_keeps_its_pause(tmp_path):
    edf = edfio.Edf(
        [edfio.EdfSignal(X, 100, label="Chest")], annotations=[edfio.EdfAnnotation(0.5, None, "go")]
    )
    content = (
        edf.to_bytes()
        .replace(b"EDF+C", b"EDF+D")
        .replace(b"+2\x14\x14", b"+7\x14\x14")
        .replace(b"+3\x14\x14", b"+8\x14\x14")
    )
    (tmp_path / "a.edf").write_bytes(content)
    recording = gpuemd.read(tmp_path / "a.edf")
    assert recording.blocks == ((0, 2), (7, 9)) and recording.events.text.tolist() == ["go"]
    np.testing.assert_allclose(
        recording["Chest"].values, np.r_[X[:200], np.full(500, np.nan), X[200:]], atol=0.01
    )


def test_labcharts_matlab_export(tmp_path):
    content = {
        "data": np.arange(600.0),
        "datastart": [[1, 301], [101, 401]],
        "dataend": [[100, 400], [300, 600]],
        "samplerate": [[100, 100], [200, 200]],
        "titles": ["Thorax", "ECG   "],
        "unittext": ["V ", "mV"],
        "unittextmap": [[1, 1], [2, 1]],
        "blocktimes": [738000, 738000 + 3 / 86400],
        "tickrate": [200, 200],
        "com": [[-1, 2, 100, 1, 1]],
        "comtext": ["blow"],
    }
    savemat(tmp_path / "a.mat", content)
    recording = gpuemd.read(tmp_path / "a.mat")
    np.testing.assert_array_equal(
        recording["Thorax"].values, np.r_[0:100, np.full(200, np.nan), 300:400]
    )
    assert (recording["ECG"].fs, recording["ECG"].unit, recording["ECG"].values[-1]) == (
        200,
        "mV",
        599_000,
    )
    assert recording.events.iloc[0].tolist() == [pytest.approx(3.5, abs=1e-4), 0, "blow"]


@pytest.mark.parametrize(
    "content",
    [
        {"Fs": 100, "belt": X},
        {"t": X / 100, "belt": X[:, None]},
        {"belt": X, "belt_fs": 100, "ecg": X[::2], "fs_ecg": 50},
    ],
)
def test_plain_matlab_files(tmp_path, content):
    savemat(tmp_path / "a.mat", content)
    belt = gpuemd.read(tmp_path / "a.mat")["belt"]
    assert belt.fs == 100 and belt.values.tolist() == X.tolist()


def test_bids_with_an_inherited_description(tmp_path):
    (folder := tmp_path / "sub-01/func").mkdir(parents=True)
    about = {
        "SamplingFrequency": 50,
        "StartTime": -2,
        "Columns": ["cardiac", "respiratory"],
        "respiratory": {"Units": "mV"},
    }
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(about))
    (folder / "sub-01_task-rest_events.tsv").write_text("onset\tduration\ttrial_type\n1\t2\thold\n")
    (folder / "sub-01_task-rest_physio.tsv.gz").write_bytes(
        gzip.compress(b"1\t5\n2\tn/a\n3\t7\n4\t8\n")
    )
    (path,) = find_recordings([tmp_path])
    recording = gpuemd.read(path)
    np.testing.assert_array_equal(recording["respiratory"].values, [5, np.nan, 7, 8])
    assert recording["respiratory"].unit == "mV" and recording.events.iloc[0].tolist() == [
        3,
        2,
        "hold",
    ]


def test_opensignals_with_lost_frames(tmp_path):
    device = {
        "sampling rate": 100,
        "column": ["nSeq", "DI", "A1", "A2"],
        "label": ["A1", "A2"],
        "sensor": ["RESP", "ECG"],
    }
    rows = "".join(f"{i % 16}\t0\t{i}\t512\t\n" for i in range(100) if i not in (40, 41))
    (tmp_path / "a.txt").write_text(
        f"# OpenSignals Text File Format\n# {json.dumps({'00:07': device})}\n# EndOfHeader\n{rows}"
    )
    belt = gpuemd.read(tmp_path / "a.txt")["RESP"]
    assert (
        belt.fs == 100
        and belt.size == 100
        and np.flatnonzero(belt.values != X[:100]).tolist() == [40, 41]
    )
