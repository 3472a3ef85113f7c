"""Signals that invite a confident wrong answer. The truth is the simulator's."""

import numpy as np
import pytest

import gpuemd
from tests.cardio.scoring import score

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")


def analyse(s, timing="ecg", **options):
    beats = {"ecg": {"ecg": s.ecg, "ecg_fs": s.ecg_fs}, "r": {"r_times": s.r_times}, "none": {}}
    return gpuemd.stroke_volume(s.belt, s.fs, **beats[timing], **options)


@pytest.mark.parametrize("timing", ["ecg", "r", "none"])
@pytest.mark.parametrize("seed, rate", [(1, 65), (2, 90)])
def test_a_leak_of_the_ecg_is_no_heartbeat(seed, rate, timing):
    out = analyse(gpuemd.simulate(1, 50, seed=seed, heart_rate=rate, ratio=0, leak=0.03), timing)
    assert out.verdict == "none" and out.trend.empty and "ECG leaks" in repr(out)


@pytest.mark.parametrize("fs", [25, 100])
def test_a_leak_on_a_heartbeat_is_removed(fs):
    s = gpuemd.simulate(fs=fs, seed=4, ratio=0.03, leak=0.05)
    with pytest.warns(UserWarning, match="leak was fitted and removed"):
        assert abs(score(analyse(s).beats, s).bias) < 10


def test_a_leak_without_its_trace_widens_the_intervals():
    s = gpuemd.simulate(duration=60, seed=4, ratio=0.03, leak=0.05)
    with pytest.warns(UserWarning, match="T wave"):
        assert score(analyse(s, "r").beats, s).covered > 90


@pytest.mark.parametrize("timing", ["ecg", "r"])
def test_a_fast_beat_is_no_leak(timing):
    assert analyse(gpuemd.simulate(7, seed=271, noise=0.01), timing).notes == ()


@pytest.mark.parametrize("rate", [65, 110])
def test_fibrillation_is_not_trusted_without_an_ecg(rate):
    out = analyse(gpuemd.simulate(duration=90, heart_rate=rate, rhythm="fibrillation"), "none")
    assert len(out.trusted) <= 0.05 * len(out.beats) and out.trend.duration.sum() < 10


@pytest.mark.parametrize(
    "rhythm", [{"rhythm": "fibrillation", "heart_rate": 85}, {"ectopic": 0.15}]
)
def test_irregular_beats_count_in_the_cardiac_output(rhythm):
    s = gpuemd.simulate(duration=90, **rhythm)
    out, true = analyse(s), 60 * s.stroke_volume[:-1].sum() / np.ptp(s.r_times)
    assert (
        len(out.beats) == len(s.r_times) - 1 and (out.beats.flag == "irregular beat").mean() > 0.1
    )
    assert out.summary()["cardiac_output"] == pytest.approx(true, rel=0.02)
    spans = out.trend
    assert np.average(spans.cardiac_output, weights=spans.duration) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("ratio, seed", [(0.05, 1), (0.03, 2)])
def test_a_ventilators_corners_do_not_hide_the_beats(ratio, seed):
    s = gpuemd.simulate(seed=seed, heart_rate=72, ratio=ratio, breaths="ventilator")
    result = score(analyse(s).beats.dropna(subset="stroke_volume"), s)
    assert result.r > 0.6 and result.covered > 85


@pytest.mark.parametrize("rate", [60, 67.5, 61])
def test_a_heart_in_step_with_the_breath_is_flagged_or_right(rate):
    s = gpuemd.simulate(heart_rate=rate, ratio=0.05, rhythm="regular", breaths="regular")
    out = analyse(s, "r")
    if rate == 61:
        assert score(out.beats, s).covered > 90 and len(out.trusted) > 0.9 * len(out.beats)
    else:
        assert set(out.beats.flag) == {"locked to breath"} and out.trend.empty


def test_a_low_pass_is_warned_of():
    with pytest.warns(UserWarning, match="depends on the heart rate"):
        analyse(gpuemd.simulate(duration=40, low_pass=1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sensor", [{"low_pass": 1}, {"high_pass": 0.7}, {"piezo": True}])
def test_a_stated_sensor_is_undone(sensor):
    s = gpuemd.simulate(2, 60, seed=3, **sensor)
    out = analyse(s, unit="V", **sensor)
    assert abs(score(out.beats, s).bias) < 3 and score(out.beats, s).limits < 6
    assert out.unit == ("V s" if "piezo" in sensor else "V")


def test_a_beat_in_a_sigh_is_flagged_or_right():
    s = gpuemd.simulate(seed=1, ratio=0.05, sighs=[30, 70])
    beats = analyse(s).trusted
    true, lung = (
        np.interp(beats.time, s.r_times, s.stroke_volume),
        s.breathing[(beats.time * 100).astype(int)],
    )
    assert np.all(np.abs(beats.stroke_volume / true - 1)[lung > 800] < 0.15)
    assert len(beats) > 0.8 * len(s.r_times)


def test_a_dead_ecg_is_named_and_done_without():
    s = gpuemd.simulate(duration=40, dead_ecg=[(0, 40)])
    with pytest.warns(UserWarning, match="ECG is unusable"):
        result = score(analyse(s).beats, s)
    assert result.found == 100 and result.limits < 6


def test_an_ecg_that_dies_leaves_a_gap():
    s = gpuemd.simulate(seed=1, dead_ecg=[(0, 50)])
    out = analyse(s)
    assert "in parts" in out.notes[0] and out.trend.time.min() > 45
    assert abs(score(out.trusted, s, skip=[(0, 55)]).bias) < 2


@pytest.mark.parametrize("timing", ["ecg", "none"])
def test_a_loose_belt_is_named_but_a_held_breath_is_measured(timing):
    loose, held = (
        analyse(gpuemd.simulate(duration=40, **{kind: [(0, 40)]}), timing)
        for kind in ("dead_belt", "holds")
    )
    assert loose.verdict == "none" and "no breathing" in loose.notes[0]
    assert held.verdict == "clear"


def test_a_slow_belt_needs_known_beats():
    s = gpuemd.simulate(fs=8, duration=60)
    result = score(analyse(s).beats, s)
    assert abs(result.bias) < 4 and result.r > 0.8
    for options in ({"timing": "none"}, {"method": "tcg"}):
        with pytest.raises(ValueError, match="too slowly"):
            analyse(s, **options)
    dead = analyse(gpuemd.simulate(fs=8, duration=30, dead_ecg=[(0, 30)]))
    assert dead.verdict == "none" and "another lead" in dead.notes[0]
