"""Each format gives the beats that the same signals give in EDF."""

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.io.formats.xdf import sample_places
from tests.io.formats import writers
from tests.io.formats.writers import FS, MARK

ENDINGS = ["xdf", "vhdr", "h5", "smr", "smrx", "xlsx", "parquet"]


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    s, path = gpuemd.simulate(duration=20, fs=FS, seed=2), tmp_path_factory.mktemp("e") / "a.edf"
    ecg = np.interp(np.arange(len(s.belt)) / FS, np.arange(len(s.ecg)) / s.ecg_fs, s.ecg)
    signals = {"Thorax": s.belt / 100, "ECG": ecg}
    edfio.Edf([edfio.EdfSignal(x, FS, label=name) for name, x in signals.items()]).write(path)
    return {s.label: s.data for s in edfio.read_edf(path).signals}, gpuemd.analyse(path).beats


def assert_same(beats, expected):
    assert len(expected) > 15 and beats.flag.tolist() == expected.flag.tolist()
    np.testing.assert_allclose(beats.time, expected.time, atol=1e-4)
    np.testing.assert_allclose(beats.stroke_volume, expected.stroke_volume, rtol=2e-3)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_gives_the_same_beats_and_a_bad_one_is_refused(tmp_path, edf, ending):
    getattr(writers, ending)(path := tmp_path / f"a.{ending}", edf[0])
    recording = gpuemd.read(path)
    assert_same(gpuemd.analyse(recording).beats, edf[1])
    assert recording["ECG"].unit == "mV" * (ending != "h5")
    if ending in ("xdf", "vhdr", "smr", "smrx"):
        assert recording.events.to_numpy().tolist() == [[pytest.approx(MARK[0]), 0, MARK[1]]]
    if ending == "h5":
        assert recording["A2"].name == "ECG"

    (tmp_path / "b.edf").write_bytes(path.read_bytes())
    (tmp_path / f"b.{ending}").write_text("time,resp\n0,1\n0.1,2\n")
    for name in ("b.edf", f"b.{ending}"):
        with pytest.raises(ValueError, match=f"{name} is mislabelled"):
            gpuemd.read(tmp_path / name)
    samples = path.with_suffix(".eeg") if ending == "vhdr" else path
    raw = samples.read_bytes()
    for share in (0.05, 0.5, 0.6 if ending == "smr" else 0.9):  # its end is only padding
        samples.unlink()  # a library may still have it open
        samples.write_bytes(raw[: int(share * len(raw)) | 1])
        if ending == "xdf" and share > 0.5:  # the belt's chunk is whole
            with pytest.warns(UserWarning, match="no proper end"):
                assert gpuemd.read(path).channels == ["Thorax"]
        elif ending != "xdf":
            with pytest.raises(ValueError, match="cut short"):
                gpuemd.read(path)


def test_objects_in_memory_give_the_same_beats(edf):
    table = writers.frame(edf[0])
    dated = table.set_axis(pd.Timestamp("2026-03-01") + pd.to_timedelta(table.index, "s"))
    for source in (table, table.reset_index(), dated):
        recording = gpuemd.read(source)
        assert (recording.channels, recording["ECG"].fs) == (["Thorax", "ECG"], FS)
    assert_same(gpuemd.analyse(table.reset_index(drop=True), fs=FS).beats, edf[1])

    raw = mne.io.RawArray(table.T.to_numpy(), mne.create_info(list(edf[0]), FS), verbose="error")
    raw.set_annotations(mne.Annotations([MARK[0]], [1], [MARK[1]]))
    assert_same(gpuemd.analyse(raw).beats, edf[1])
    assert gpuemd.read(raw.crop(2)).events.to_numpy().tolist() == [[MARK[0] - 2, 1, MARK[1]]]


def test_brainvision_may_be_renamed_and_paused(tmp_path):
    writers.vhdr(tmp_path / "old.vhdr", {"Resp": np.arange(5000.0)})
    with (tmp_path / "old.vmrk").open("a") as marks:
        marks.write("Mk8=New Segment,,1,1,0,20260301100000000000\n")
        marks.write("Mk9=New Segment,,2501,1,0,20260301100030000000\n")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    recording = gpuemd.read(tmp_path / "new.eeg")
    assert recording.blocks == ((0, 10), (30, 40))
    assert recording.events.time.tolist() == [MARK[0] + 20]
    assert recording["Resp"].values[30 * FS] == pytest.approx(2500)


def test_xdf_streams_keep_their_own_starts_rates_and_gaps(tmp_path):
    kept = np.delete(np.arange(3000), np.r_[1000:1020])
    fast = 5002 + np.arange(6000) / 200.2
    writers.write_xdf(
        tmp_path / "a.xdf",
        writers.xdf_stream(1, "Resp", 100, 5000 + kept / 100, kept.astype(float), offset=-30),
        writers.xdf_stream(2, "ECG", 200, fast, fast - 5000, offset=900),
    )
    with pytest.warns(UserWarning, match="dropped 20 samples"):
        recording = gpuemd.read(tmp_path / "a.xdf")
    belt, ecg = recording["Resp"], recording["ECG"]
    assert np.flatnonzero(belt[:3000] != np.arange(3000)).tolist() == list(range(1000, 1020))
    assert np.nanmax(np.abs(ecg.values - np.arange(ecg.size) / ecg.fs)) < 0.003


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("packet", [1, 10])
def test_jitter_is_no_gap_and_a_dropout_is(seed, packet):
    rng = np.random.default_rng(seed)
    for lost in ([], np.r_[2000:2030, 4000:4500]):
        kept = np.delete(np.arange(6000), np.array(lost, int))
        late = np.repeat(rng.exponential(0.01, len(kept) // packet), packet)
        _, fs, places = sample_places(kept / 100.01 + late, 100)
        assert fs == pytest.approx(100.01, abs=0.02)
        assert np.mean(np.abs(places - kept) <= (1 if len(lost) else 0)) > 0.99
