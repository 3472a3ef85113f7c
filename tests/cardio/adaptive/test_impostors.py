"""Steps, spikes, T waves, a ceiling and a leak, each of which can pass for the heart."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpuemd
from gpuemd.analysis.channels import Choice
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.signals.leads import checked_r_peaks
from gpuemd.cardio.signals.samples import find_clipping
from tests.cardio.scoring import score

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")


def gait(t, cadence, seed):
    """Steps of height 1 at a cadence that wanders, with the left one a little unlike the right."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum(60 / cadence * rng.normal(1, 0.015, round(t[-1] * cadence / 50) + 9)) - 1
    count = np.interp(t, starts, np.arange(len(starts)))
    wave = np.cos(2 * np.pi * count) + 0.35 * np.cos(4 * np.pi * count + seed)
    return (wave + rng.uniform(0, 0.5) * np.sin(np.pi * count)) / 2.5


@pytest.mark.parametrize("cadence, size", [(80, 0.1), (111, 0.25), (143, 0.06), (180, 0.5)])
def test_steps_are_no_heartbeat(cadence, size):
    s = gpuemd.simulate(1, 70, 50, cadence, ratio=0.01, breathing_rate=19, dead_ecg=[(0, 70)])
    belt = s.belt + 600 * size * gait(np.arange(len(s.belt)) / s.fs, cadence, cadence)
    out = gpuemd.stroke_volume(belt, s.fs, *(s.ecg, s.ecg_fs)[: 2 * (cadence % 2)])
    assert out.verdict == "none" and out.trend.empty and "rhythmic movement" in out.notes[0]


def test_a_paced_heart_needs_more_proof_beside_a_spoiled_ecg():
    s = gpuemd.simulate(1, 70, 50, heart_rate=73, rhythm="regular", dead_ecg=[(0, 70)])
    assert gpuemd.stroke_volume(s.belt, s.fs).verdict == "clear"
    assert gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs).verdict == "none"


@pytest.mark.slow
@pytest.mark.parametrize("no_ecg", [False, True])
@pytest.mark.parametrize(
    "file, start, stop",
    [
        ("walking", 0, 180),
        ("walking", 0, 90),
        ("walking", 70, 180),
        ("exercise", 0, 600),
        ("walking-no-ecg", 0, 180),
        ("walking-no-ecg", 0, 60),
    ],
)
def test_real_walking_gives_no_trend(data, file, start, stop, no_ecg):
    out = gpuemd.analyse(data / f"belts/{file}.edf", no_ecg=no_ecg, start=start, stop=stop)
    assert out.verdict == "none" and out.trend.empty and "rhythmic movement" in repr(out)


def test_an_accelerometer_names_the_steps():
    s = gpuemd.simulate(1, 90, 100, heart_rate=71)
    t = np.arange(len(s.belt)) / s.fs
    axes = {
        "acc_x": 12 + 0 * t,
        "acc_y": 30 + s.cardiac / 30,
        "acc_z": 250 + 90 * gait(t, 104, 0) * (t > 55),
    }
    out = gpuemd.analyse(pd.DataFrame({"time": t, "Thorax": s.belt, "ECG": s.ecg[::5], **axes}))
    before, after = out.beats[out.beats.time < 53], out.beats[out.beats.time.between(56, 89)]
    assert set(before.flag) == {""} and set(after.flag) == {"rhythmic movement"}
    assert after.stroke_volume.isna().all() and not out.cardiac[5700:8900].any()


def bumps(t, times, width):
    return np.exp(-0.5 * ((t[:, None] - times) / width) ** 2).sum(axis=1)


@pytest.fixture(scope="module")
def lead():
    s = gpuemd.simulate(1, 60, 50, heart_rate=67)
    return s, np.arange(len(s.ecg)) / s.ecg_fs


@pytest.mark.parametrize(
    "delay, every, width, height",
    [(0.4, 1, 0.002, 2), (-0.25, 2, 0.002, 3), (0.3, 1, 0.035, 1.3), (0.5, 5, 0.03, -2)],
    ids=["spikes", "atrial pacing", "tall T waves", "jolts"],
)
def test_only_r_waves_count(lead, delay, every, width, height):
    s, t = lead
    found = checked_r_peaks(s.ecg + height * bumps(t, s.r_times[::every] + delay, width), s.ecg_fs)
    assert len(found) >= len(s.r_times) - 1
    assert np.abs(found[:, None] - s.r_times).min(axis=1).max() < 0.02


def test_beats_that_are_only_spikes_count(lead):
    s, t = lead
    ecg = bumps(t, s.r_times, 0.003) + np.random.default_rng(0).normal(0, 0.01, len(t))
    np.testing.assert_allclose(checked_r_peaks(ecg, s.ecg_fs), s.r_times, atol=0.01)


def test_a_burst_of_noise_is_a_gap_and_no_fast_heart(lead):
    s, t = lead
    noise = signal.sosfilt(
        signal.butter(2, 15, fs=500, output="sos"), np.random.default_rng(0).normal(0, 4, len(t))
    )
    found = checked_r_peaks(s.ecg + noise * (np.abs(t - 30) < 4), s.ecg_fs)
    intervals = np.diff(found)
    assert 60 / intervals[intervals < 3].mean() == pytest.approx(67, rel=0.02) and len(found) > 50


def test_a_second_lead_drops_false_peaks_and_fills_gaps(lead):
    s, t = lead
    false = np.interp(t - 0.45, t, s.ecg) * (np.abs(t - 15) < 5)
    leads = {
        "ECG II": (s.ecg + false) * (np.abs(t - 45) > 3),
        "ECG V": s.ecg + np.random.default_rng(0).normal(0, 0.17, len(t)),
    }
    belt = np.interp(t, t[::10], s.belt)
    table = pd.DataFrame({"time": t, "Thorax": belt, **leads})
    record = Choice(("Thorax",), "ECG II", second_ecg="ECG V").inputs(gpuemd.read(table))
    np.testing.assert_allclose(record.timing(Window(0, 60)).r_times, s.r_times, atol=0.02)
    assert "checked against" in gpuemd.analyse(table).source


def test_a_ceiling_with_a_ripple_is_clipping():
    s = gpuemd.simulate(1, 100, 125, heart_rate=71, ratio=0.06)
    ceiling = np.percentile(s.belt, 80)
    belt = signal.resample_poly(np.minimum(s.belt, ceiling) - ceiling, 2, 1) + ceiling
    assert belt.max() > ceiling and find_clipping(belt, 250).mean() == pytest.approx(0.2, abs=0.01)
    assert not find_clipping(s.belt, 125).any()
    beats = gpuemd.stroke_volume(belt, 250, r_times=s.r_times).beats
    clipped = beats[beats.flag == "clipping"].dropna()
    ratio = clipped.stroke_volume / np.interp(clipped.time, s.r_times, s.stroke_volume)
    assert len(clipped) > 20 and ratio.mean() == pytest.approx(1, abs=0.04)


def test_a_leak_whose_t_wave_lies_in_the_ejection():
    s = gpuemd.simulate(seed=3, ratio=0.03, heart_rate=69)
    t = np.arange(len(s.belt)) / s.fs
    ecg = bumps(t, s.r_times, 0.014) + 0.25 * bumps(t, s.r_times + 0.22, 0.04)
    noisy = ecg + np.random.default_rng(0).normal(0, 0.01, len(t))
    got = score(gpuemd.stroke_volume(s.belt + 30 * ecg, s.fs, noisy).beats, s)
    assert abs(got.bias) < 10 and got.covered > 80


@pytest.mark.parametrize("slope", [0.0, 0.7, -0.4])
def test_overlapping_beats_get_the_slope_that_the_belt_shows(slope):
    """The belt lags and rings, so most of a beat's wave comes after the next R."""
    rng, s = np.random.default_rng(1), gpuemd.simulate(1, 150, 25, ratio=0, noise=0.004)
    intervals = 0.35 + rng.gamma(4, 0.08, 260)
    times, t = np.cumsum(intervals), np.arange(len(s.belt)) / s.fs
    times, intervals = times[times < 150], intervals[times < 150]
    sizes = (intervals / 0.67) ** slope * rng.normal(1, 0.08, len(times))
    since = (t[:, None] - times - 0.3).clip(0)
    belt = s.belt - 150 * (since * np.exp(-since / 0.2) * np.sin(9 * since)) @ sizes
    beats = gpuemd.stroke_volume(belt, s.fs, r_times=times).beats
    for column in ("unpooled", "stroke_volume"):
        found = beats[column] / beats[column].median()
        assert np.polyfit(np.log(intervals[:-1]), found, 1)[0] == pytest.approx(slope, abs=0.15)
    assert np.corrcoef(beats.stroke_volume, sizes[:-1])[0, 1] > (0.75 if slope else 0.2)


def test_a_leak_is_sized_whole_although_the_ecg_is_noisier_than_it():
    s = gpuemd.simulate(1, 150, 100, 4, ratio=0.03, heart_rate=71)
    t = np.arange(len(s.belt)) / s.fs
    ecg = bumps(t, s.r_times, 0.014) + 0.25 * bumps(t, s.r_times + 0.22, 0.04)
    noisy = ecg + np.random.default_rng(0).normal(0, 0.03, len(t))
    out = gpuemd.stroke_volume(s.belt + 30 * ecg, s.fs, noisy)
    assert abs(score(out.beats, s).bias) < 10 and "fitted and removed" in out.notes[0]


def test_the_made_up_leak_gives_its_true_size(data):
    summary = gpuemd.analyse(data / "belts/made-up-leak.edf").summary()
    assert summary["stroke_volume"] == pytest.approx(0.030, rel=0.1)


def test_a_quiet_stride_that_holds_two_ringing_steps_is_no_heart():
    s = gpuemd.simulate(1, 70, 50, 2, ratio=0, breathing_rate=19)
    t = np.arange(len(s.belt)) / s.fs
    strides = np.cumsum(np.random.default_rng(0).normal(0.97, 0.012, 80)) - 1
    phase = 2 * np.pi * np.interp(t, strides, np.arange(80))
    wave = (
        np.cos(phase) + 0.2 * np.cos(2 * phase) + 0.4 * np.sin(4 * phase) + 0.4 * np.cos(6 * phase)
    )
    out = gpuemd.stroke_volume(s.belt + 14 * wave, s.fs)
    assert out.verdict == "none" and "rhythmic movement" in out.notes[0]


def test_r_times_that_count_each_beat_twice_are_named_and_widen_the_interval():
    s = gpuemd.simulate(1, 90, 50, heart_rate=83, rhythm="regular", changes=[(45, 90, 0.85)])
    doubled = np.union1d(s.r_times, s.r_times + 0.23)
    rows = []
    for times in (s.r_times, doubled):
        out = gpuemd.stroke_volume(s.belt, s.fs, r_times=times)
        assert any("in pairs" in note for note in out.notes) == (times is doubled)
        rows.append(gpuemd.change_from_baseline(out, (0, 45), [(45, 90)]).iloc[0])
    # Half of such a wave may be no stroke's, and the true change then twice as large.
    assert [row.change_low < 2 * row.change_percent for row in rows] == [False, True]
