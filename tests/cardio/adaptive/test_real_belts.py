import numpy as np
import pytest
from scipy import signal

import gpuemd


@pytest.fixture(scope="module")
def quiet(data):
    recording = gpuemd.read(data / "belts/quiet.edf")
    belt = recording["Thorax"].values
    return belt, gpuemd.stroke_volume(belt, 128, recording["ECG"].values, 256)


def triggered(x, times):
    x = signal.sosfiltfilt(signal.butter(2, [0.7, 10], "band", fs=128, output="sos"), x)
    return x[np.round(times[3:-3] * 128).astype(int)[:, None] + np.arange(110)].mean(axis=0)


@pytest.mark.parametrize("method", ["adaptive", "double"])
def test_the_real_belts_beats_have_the_shape_of_its_own_average(quiet, method):
    belt, out = quiet
    times = out.beats.time.to_numpy()
    assert 340 <= len(times) <= 345 and len(out.trusted) > 0.8 * len(times)
    if method == "double":
        out = gpuemd.stroke_volume(belt, 128, r_times=times, method=method, members=300)
    assert np.corrcoef(triggered(out.cardiac, times), triggered(belt, times))[0, 1] > 0.95


@pytest.mark.parametrize("seconds", [120, 300])
def test_the_real_belts_beats_are_found_without_the_ecg(quiet, seconds):
    belt, out = quiet
    found = gpuemd.stroke_volume(belt[: 128 * seconds], 128).trusted.time.to_numpy()
    r = out.beats.time[out.beats.time < seconds - 1].to_numpy()
    assert (
        np.mean(np.abs(found - r[:, None]).min(axis=1) < 0.15) >= 0.95 and len(found) <= len(r) + 1
    )


def test_a_fall_put_into_the_real_belt(quiet):
    belt, out = quiet
    r, t = out.beats.time.to_numpy(), np.arange(len(belt)) / 128
    phase = np.interp(t, r, np.arange(len(r))) % 1
    fast = signal.sosfiltfilt(signal.butter(6, 0.5, "high", fs=128, output="sos"), belt)
    bins = (phase * 50).astype(int)
    beat = np.interp(
        phase, (np.arange(50) + 0.5) / 50, np.bincount(bins, fast) / np.bincount(bins), period=1
    )
    fallen = gpuemd.stroke_volume(belt - 0.3 * beat * ((t > 130) & (t < 170)), 128, r_times=r)
    before, after = (
        gpuemd.average(x, intervals=[(130, 170)]).stroke_volume[0] for x in (out, fallen)
    )
    assert 1 - after / before == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("ecg", [True, False])
@pytest.mark.parametrize(
    "file, belt, lead",
    [
        ("exercise.edf", "Thorax", "ECG"),
        ("no-breathing.edf", "Thorax", "ECG"),
        ("quiet.edf", "Abdomen", "ECG"),
        ("03700181.hea", "RESP", "MCL1"),
        ("v102s.hea", "RESP", "II"),
    ],
)
def test_unusable_and_faint_real_belts_are_not_trusted(data, file, belt, lead, ecg):
    recording = gpuemd.read(data / "belts" / file, stop=300)
    leads = (recording[lead].values, recording[lead].fs) if ecg else ()
    out = gpuemd.stroke_volume(recording[belt].values, recording[belt].fs, *leads)
    assert out.verdict in ("faint", "none") and len(out.trusted) <= 0.05 * len(out.beats)
