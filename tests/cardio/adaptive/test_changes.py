"""A change is seen whole, and the record's own start and windows do not show in it."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpuemd
from benchmarks.planting import move
from gpuemd.cardio.belt import windows
from gpuemd.cardio.signals.turns import RATE, find_movements, position_turns

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")
FAINT = {"fs": 25, "heart_rate": 71, "ratio": 0.03, "noise": 0.01}


def analyse(s, belt=None, **options):
    belt = s.belt if belt is None else belt
    return gpuemd.stroke_volume(belt, s.fs, r_times=s.r_times, **options)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_beats_own_size_follows_a_brief_change_in_full(factor):
    """The two belts have the same noise, which comes in bursts, so it cancels between them."""
    dips = [(t, t + 10, factor) for t in range(15, 230, 37)]
    steady, changed = (gpuemd.simulate(1, 240, seed=2, changes=c, **FAINT) for c in ([], dips))
    rng, t = np.random.default_rng(0), np.arange(len(steady.belt)) / steady.fs
    bursts = signal.lfilter([4], [1, -0.8], rng.standard_normal(len(t))) * np.sin(t * 0.9) ** 8
    a, b = (analyse(s, s.belt + bursts).beats for s in (steady, changed))
    true = (changed.stroke_volume - steady.stroke_volume)[:-1]
    assert np.median(a.fit_error) > 0.15 * steady.stroke_volume.mean()
    assert np.polyfit(true, b.unpooled - a.unpooled, 1)[0] == pytest.approx(1, abs=0.04)


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setitem(windows.LENGTHS, "adaptive", 100.0)


def test_one_shape_serves_every_window_wherever_the_record_starts(short_windows):
    s = gpuemd.simulate(1, 400, seed=5, **FAINT)
    whole, later = analyse(s), analyse(s, s.belt[1183:], start=1183 / s.fs)
    assert set(whole.beats.segment) == set(whole.beats.posture) == {0} and whole.notes == ()
    a, b = (out.beats.unpooled[out.beats.time > 160].to_numpy() for out in (whole, later))
    # Each beat's own error is a fifth of its size.
    assert np.abs(b - a).max() < 0.03 * a.mean()
    alone = analyse(s, s.belt[: 25 * 45]).beats.scale_error.mean()
    assert whole.beats.scale_error.mean() < 0.55 * alone


def test_another_shape_starts_a_segment():
    a = gpuemd.simulate(1, 140, 25, seed=3, heart_rate=71)
    t = np.arange(len(a.belt)) / a.fs
    late = np.interp(t - 0.25, t, a.cardiac)
    beats = analyse(a, a.belt + (late - a.cardiac) * np.clip(t - 70, 0, 1)).beats
    assert set(beats.segment[beats.time < 66]) == {0} and set(beats.segment[beats.time > 74]) == {1}
    assert set(beats.posture) == {0}
    for _, side in beats.groupby("segment"):
        true = np.interp(side.time, a.r_times, a.stroke_volume)
        assert np.median(side.unpooled / true) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("gain", [0.7, 1.4])
def test_a_turn_is_no_change_of_the_heart(gain):
    s = gpuemd.simulate(1, 170, 25, seed=6, heart_rate=71)
    with pytest.warns(UserWarning, match=r"turn at 8\d s"):
        out = analyse(s, move(s.belt, s.fs, 85, 0, gain=gain))
    for table in (out.beats, out.trend):
        assert set(table.posture[table.time < 80]) == {0}
        assert set(table.posture[table.time > 90]) == {1}
    doubted, held = (
        gpuemd.change_from_baseline(out, (0, 75), [(95, 170)], gain_held=h).iloc[0]
        for h in (False, True)
    )
    assert doubted.change_percent == pytest.approx(100 * (gain - 1), abs=4)
    assert doubted.change_low < 0 < doubted.change_high and "new gain" in doubted.note
    assert held.change_high - held.change_low < 10 and held.across_turn
    assert out.summary()["turns"] == 1
    assert [line.get_label() for line in out.plot().lines].count("Turn") == 1


@pytest.mark.parametrize("seed", range(4))
def test_what_is_a_turn(seed):
    def turns(change=lambda x: x, **options):
        s = gpuemd.simulate(1, 240, RATE, seed, heart_rate=71, **options)
        return find_movements(change(s.belt)).turns

    at_120 = pytest.approx([120], abs=4)
    assert turns(lambda x: move(x, RATE, 120, seed, gain=0.75)) == at_120
    assert turns(lambda x: move(x, RATE, 120, seed, shift=1)) == at_120
    assert turns(lambda x: x * np.repeat([1, np.nan, 1.4], [1150, 100, 1150])) == at_120
    assert not len(turns(lambda x: move(x, RATE, 120, seed)))
    assert not len(turns(sighs=[120]))
    assert not len(turns(lambda x: move(x, RATE, 120, seed, 1.5), changes=[(120, 240, 0.7)]))


@pytest.mark.parametrize(
    "levels, noise, degrees",
    [((1, 2, 255), 0, False), ((0.4, 0.8, 0.2), 0.005, False), ((179, -90, 10), 4, True)],
)
def test_a_position_channel_gives_the_turns_that_last(levels, noise, degrees):
    x = np.repeat(levels, [730, 1210, 1000]) + np.random.default_rng(0).normal(0, noise, 2940)
    x[300:340], x[2500:2600] = levels[1], np.nan
    x = (x + 180) % 360 - 180 if degrees else x
    assert position_turns(x, degrees) == pytest.approx([73, 194], abs=2)
    assert not len(position_turns(x[:700], degrees))


def test_a_files_position_channel_is_used():
    s = gpuemd.simulate(1, 100, 100, heart_rate=71)
    t = np.arange(len(s.belt)) / s.fs
    table = pd.DataFrame({"time": t, "Thorax": s.belt, "ECG": s.ecg[::5], "Body Position": t > 43})
    out = gpuemd.analyse(table.astype(float), start=5)
    assert out.beats.time[out.beats.posture == 1].min() == pytest.approx(43, abs=2)
    assert "Position: 'Body Position'" in out.source
