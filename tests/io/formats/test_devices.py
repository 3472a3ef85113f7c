"""Files in the forms that real devices write, and by any kind of path."""

import warnings
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import gpuemd
from gpuemd.io.naming import find_belts, find_leads
from tests.io.formats import writers
from tests.io.formats.writers import xdf_stream

COUNTS = np.array([np.arange(300) % 50 - 7, np.arange(300) % 11 * 3])
BELT = np.sin(np.arange(4000) / 70)
STAMPS = 5000 + np.arange(4000) / 100


def events(recording):
    return [(round(t, 3), text) for t, text in recording.events[["time", "text"]].to_numpy()]


def edf(path, signals):
    edfio.Edf([edfio.EdfSignal(x, writers.FS, label=n) for n, x in signals.items()]).write(path)


def hea(path, signals):
    import wfdb

    rows = np.array([*signals.values()]).T
    wfdb.wrsamp(
        path.stem, writers.FS, ["mV"], [*signals], rows, fmt=["16"], write_dir=str(path.parent)
    )


def wav(path, signals):
    import soundfile

    soundfile.write(path, signals["Resp"], writers.FS, "DOUBLE")


WRITERS = {
    name: getattr(writers, name) for name in ["xdf", "vhdr", "h5", "smr", "smrx", "xlsx", "parquet"]
} | {
    "edf": edf,
    "hea": hea,
    "wav": wav,
    "csv": lambda path, signals: writers.frame(signals).to_csv(path),
    "mat": lambda path, signals: savemat(path, signals | {"fs": writers.FS}),
    "npy": lambda path, signals: np.save(path, signals["Resp"]),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_samples_may_be_read_later_from_another_folder(tmp_path, monkeypatch, ending):
    WRITERS[ending](path := tmp_path / f"a.{ending}", {"Resp": BELT})
    folder = tmp_path.resolve()
    for here, name in ((Path.cwd(), path), (folder, path.name)):
        monkeypatch.chdir(here)
        recording = gpuemd.read(name, fs=writers.FS if ending == "npy" else None)
        monkeypatch.chdir(folder.parents[1])
        np.testing.assert_allclose(recording[recording.channels[0]].values, BELT, atol=1e-3)


def brainvision(folder, marks="", *, text=False, by_channel=False, amplifier=False, more=""):
    header, markers = ("s.ahdr", "s.amrk") if amplifier else ("s.vhdr", "s.vmrk")
    rows = np.vstack([COUNTS, np.full(300, 999)]) if amplifier else COUNTS
    rows = rows if by_channel else rows.T
    if text:
        np.savetxt(folder / "s.eeg", rows, "%d")
    else:
        np.ascontiguousarray(rows, "<i2").tofile(folder / "s.eeg")
    (folder / header).write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile=s.eeg\nMarkerFile={markers}\nDataFormat={'ASCII' if text else 'BINARY'}\n{more}"
        f"DataOrientation={'VECTORIZED' if by_channel else 'MULTIPLEXED'}\nNumberOfChannels=2\n"
        "SamplingInterval=8000\n[Binary Infos]\nBinaryFormat=INT_16\n[ASCII Infos]\n"
        "DecimalSymbol=.\nSkipLines=0\nSkipColumns=0\n"
        "[Channel Infos]\nCh1=Resp,,0.5,µV\nCh2=ECG,,0.25,µV\n",
        encoding="utf-8",
    )
    (folder / markers).write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile=s.eeg\n[Marker Infos]\n{marks}Mk2=Stimulus,S  1,126,1,0\n"
    )
    return folder / header


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"by_channel": True},
        {"amplifier": True},
        {"text": True},
        {"text": True, "by_channel": True},
    ],
    ids=str,
)
def test_brainvision_gives_its_counts_in_every_layout_as_mne_does(tmp_path, form):
    recording = gpuemd.read(path := brainvision(tmp_path, **form))
    ours = np.array([recording[name].values for name in recording.channels])
    assert ours.tolist() == (COUNTS * [[0.5], [0.25]]).tolist()
    assert (recording["ECG"].fs, events(recording)) == (125, [(1, "Stimulus/S  1")])
    if len(form) < 2:  # MNE does not read text by channel
        theirs = mne.io.read_raw_brainvision(path, verbose="error")
        np.testing.assert_allclose(ours, 1e6 * theirs.get_data(), atol=1e-9)


def test_brainvision_markers_may_lie_at_zero_or_after_the_end(tmp_path):
    marks = "Mk1=New Segment,,0,1,0,20260301100000000000\nMk3=Stimulus,S  2,900,1,0\n"
    with pytest.warns(UserWarning, match="1 marker.* after its last sample"):
        recording = gpuemd.read(brainvision(tmp_path, marks))
    assert (recording["Resp"].size, events(recording)) == (300, [(1, "Stimulus/S  1")])
    with pytest.raises(ValueError, match="not supported"):
        gpuemd.read(brainvision(tmp_path, more="DataType=FREQUENCYDOMAIN\n"))


def test_nihon_kohden_glues_an_onset_to_a_records_time(tmp_path):
    marks = [edfio.EdfAnnotation(t, None, text) for t, text in ((0.5, "rest"), (30.5, "tilt"))]
    edfio.Edf([edfio.EdfSignal(BELT, 100, label="Resp")], annotations=marks).write(
        tmp_path / "a.edf"
    )
    raw = (tmp_path / "a.edf").read_bytes()
    for tail in (b"+0.5\x14rest\x14", b"+30.5\x14tilt\x14"):
        assert b"\0" + tail in raw
        raw = raw.replace(b"\0" + tail, tail + b"\0")
    (tmp_path / "a.edf").write_bytes(raw)
    assert events(gpuemd.read(tmp_path / "a.edf")) == [(0.5, "rest"), (30.5, "tilt")]


def test_an_edf_event_counts_from_the_first_sample(tmp_path):
    from datetime import time

    edfio.Edf(
        [edfio.EdfSignal(BELT, 100, label="Resp")],
        starttime=time(22, 0, 0, 250_000),
        annotations=[edfio.EdfAnnotation(7, 2, "tilt")],
    ).write(tmp_path / "a.edf")
    assert b"+7.25\x15" in (tmp_path / "a.edf").read_bytes()
    assert gpuemd.read(tmp_path / "a.edf").events.to_numpy().tolist() == [[7, 2, "tilt"]]


def test_biosemis_status_gives_triggers(tmp_path):
    status, whole = np.full(4000, 0x1C0000), (-(2**23), 2**23 - 1)
    status[150:160] += 1
    status[2000:2010] += 258
    status[3000:] += 0x10000  # a new epoch, which is no trigger
    signals = [
        edfio.BdfSignal(x, 100, label=name, physical_range=whole, digital_range=whole)
        for name, x in (("Resp", 1000 * BELT), ("Status", status.astype(float)))
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert events(gpuemd.read(tmp_path / "a.bdf")) == [(1.5, "1"), (20, "258")]


def test_spike2s_export_gives_each_channel_its_own_rate_and_keys_as_letters(tmp_path):
    def wave(title, unit, step, x):
        return {"title": title, "units": unit, "interval": step, "length": len(x), "values": x}

    keys = {
        "title": "Keyboard",
        "length": 2,
        "times": [3.0, 9],
        "codes": [[74, 0, 0, 0], [107, 0, 0, 0]],
    }
    savemat(
        tmp_path / "a.mat",
        {
            "a_Ch1": wave("Resp", "V", 0.02, BELT[::2]),
            "a_Ch2": wave("ECG", "mV", 0.01, BELT),
            "a_Ch31": keys,
        },
    )
    recording = gpuemd.read(tmp_path / "a.mat")
    assert [(n, recording[n].fs, recording[n].unit) for n in recording.channels] == [
        ("Resp", 50, "V"),
        ("ECG", 100, "mV"),
    ]
    assert recording["Resp"].values.tolist() == BELT[::2].tolist()
    assert events(recording) == [(3, "J"), (9, "k")]


@pytest.mark.parametrize("ending", ["smr", "smrx"])
def test_spike2s_keys_are_letters(tmp_path, ending):
    son = pytest.importorskip("sonpy", reason="sonpy is not built for this Python")
    file = son.SonFile(str(path := tmp_path / f"a.{ending}"), nChans=32)
    file.SetTimeBase(1e-5)
    file.SetWaveChannel(0, 1000, son.DataType.RealWave, 100)
    file.SetMarkerChannel(30, 1)
    file.SetChannelTitle(30, "Keyboard")
    file.SetBuffering(-1, 2**15, 0)
    file.WriteFloats(0, BELT.astype(np.float32), 0)
    file.WriteMarkers(30, np.array([son.DigMark(300_000, 74, 0, 0, 0)]))
    del file
    assert events(gpuemd.read(path)) == [(3, "J")]


@pytest.mark.parametrize("cut", [10, 51])
def test_xdf_without_its_footer_is_read_with_a_warning(tmp_path, cut):
    writers.write_xdf(path := tmp_path / "a.xdf", xdf_stream(1, "Resp", 100, STAMPS, BELT))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.warns(UserWarning, match="no proper end"):
        assert gpuemd.read(path)["Resp"].values.tolist() == BELT.tolist()


def test_xdf_numbers_without_a_rate_are_channels_and_types_find_them(tmp_path):
    beats = STAMPS[::83]
    writers.write_xdf(
        tmp_path / "a.xdf",
        xdf_stream(1, "GDX-1", 0, STAMPS, BELT, kind="Respiration"),
        xdf_stream(2, "H10", 100, STAMPS, -BELT, kind="ECG"),
        xdf_stream(3, "Pulse", 0, beats, np.full(len(beats), 72.0), kind="HR"),
        xdf_stream(4, "Port", 0, [5007.0], [3.0], kind="Markers"),
    )
    recording = gpuemd.read(tmp_path / "a.xdf")
    assert recording["GDX-1"].values.tolist() == BELT.tolist() and events(recording) == [(7, "3")]
    assert (recording["GDX-1"].fs, np.nanmean(recording["Pulse"].values)) == (100, 72)
    assert (find_belts(recording), find_leads(recording)) == (["GDX-1"], ["H10"])


@pytest.mark.parametrize("seed", range(5))
def test_xdf_packets_that_come_late_have_dropped_nothing(tmp_path, seed):
    late = np.repeat(np.random.default_rng(seed).normal(0, 0.03, 55), 73)[:4000]
    writers.write_xdf(tmp_path / "a.xdf", xdf_stream(1, "Resp", 100, STAMPS + late, BELT))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert gpuemd.read(tmp_path / "a.xdf")["Resp"].values.tolist() == BELT.tolist()


def test_one_long_row_is_one_signal_and_too_many_columns_are_refused(tmp_path):
    np.savetxt(tmp_path / "row.csv", BELT[None], delimiter=",")
    recording = gpuemd.read(tmp_path / "row.csv", fs=100)
    assert len(recording.channels) == 1
    np.testing.assert_allclose(recording[recording.channels[0]].values, BELT, atol=1e-11)
    np.savetxt(tmp_path / "wide.csv", np.ones((100, 3000)), "%d", delimiter=",")
    with pytest.raises(ValueError, match="3,000 columns"):
        gpuemd.read(tmp_path / "wide.csv", fs=100)


@pytest.mark.filterwarnings("ignore:.*(no proper end|after its last sample)")
def test_the_public_copies_of_devices_files(data, monkeypatch):
    monkeypatch.chdir(data / "devices")
    for path in Path().glob("bv-*/*.vhdr"):
        recording = gpuemd.read(path)
        assert {n: recording[n].size for n in recording.channels} == {"Resp": 2000, "ECG": 2000}
    assert events(gpuemd.read("nihon-kohden.edf")) == [(0.5, "rest"), (30.5, "tilt")]
    assert events(gpuemd.read("biosemi-status.bdf")) == [(1, "1"), (60, "2")]
    recording = gpuemd.read("spike2-export.mat")
    assert [(recording[n].fs, recording[n].unit) for n in ("Resp", "ECG")] == [
        (50, "V"),
        (100, "V"),
    ]
    for path in Path().glob("xdf-*"):
        recording = gpuemd.read(path)
        assert [(round(t), text) for t, text in events(recording)] == [(0, "rest"), (60, "tilt")], (
            path
        )
        belt = recording[recording.channels[0]].values
        assert np.isfinite(belt).sum() == 12_000, path
