import numpy as np
import pytest

import gpuemd
from gpuemd.cardio.belt import windows
from tests.cardio import other_simulator
from tests.cardio.scoring import score

SITUATIONS = range(1, 8)


def analyse(s, ecg=True, **options):
    return gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times if ecg else None, **options)


@pytest.mark.parametrize("situation", SITUATIONS)
def test_accuracy_with_an_ecg(situation):
    s, other = (
        gpuemd.simulate(situation, seed=50),
        other_simulator.simulate(situation, 50 + 3 * situation),
    )
    for got in (
        score(gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs).beats, s),
        score(analyse(other).beats, other),
    ):
        assert got.found == 100 and got.limits < 8 and abs(got.bias) < 3 and got.r > 0.88


@pytest.mark.parametrize("situation", SITUATIONS)
def test_accuracy_without_an_ecg(situation):
    s = other_simulator.simulate(situation, 60 + 3 * situation)
    got = score(analyse(s, ecg=False).beats, s)
    assert got.found >= 98 and got.false <= 2 and got.limits < 12 and got.trusted > 90


@pytest.mark.parametrize("heart, breath", [(40, 10), (45, 15), (120, 30), (200, 24)])
def test_the_whole_range_of_heart_rates_without_an_ecg(heart, breath):
    s = gpuemd.simulate(duration=60, heart_rate=heart, breathing_rate=breath, ratio=0.08)
    got = score(gpuemd.stroke_volume(-s.belt, s.fs, inverted=heart == 200).beats, s)
    assert got.found >= 98 and got.false <= 2 and got.trusted > 90


@pytest.mark.parametrize("situation", [1, 3, 7])
def test_a_fall_of_30_percent(situation):
    s = other_simulator.simulate(situation, 5, fall=(30, 50))
    change = gpuemd.change_from_baseline(analyse(s), (60, 115), [(30, 50)])
    assert change.change_percent[0] == pytest.approx(-30, abs=4)


@pytest.mark.parametrize(
    "options, most", [({"noise": 0.01}, 15), ({"ratio": 0.03, "steps": 55}, 20)]
)
def test_intervals_hold_on_noisy_and_on_weak_belts(options, most):
    subjects = [other_simulator.simulate(k, 20 + 3 * k, **options) for k in SITUATIONS]
    scores = [score(analyse(s).beats, s) for s in subjects]
    assert max(got.limits for got in scores) < most
    assert 90 <= np.mean([got.covered for got in scores]) <= 98


@pytest.mark.parametrize("ecg", [True, False])
@pytest.mark.parametrize("situation, seed", [(1, 0), (4, 2), (7, 1), (7, 125)])
def test_breathing_alone_gives_no_stroke_volume(situation, seed, ecg):
    out = analyse(other_simulator.simulate(situation, seed, ratio=0), ecg)
    assert out.verdict == "none" and out.trusted.empty
    assert out.beats.stroke_volume.isna().all() and not out.cardiac.any()


@pytest.mark.parametrize(
    "options",
    [
        {"fs": 25},
        {"fs": 62.4725},
        {"fs": 2000, "hum": 0.05},
        {"fs": 128, "hum": 0.05},
        {"high_pass": 0.1},
        {"holds": [(20, 40)]},
        {"sighs": [20, 45]},
        {"ectopic": 0.08},
        {"noise": 0},
    ],
    ids=str,
)
def test_real_world_signals(options):
    s = gpuemd.simulate(duration=70, seed=3, **options)
    out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs)
    got = score(out.beats, s)
    assert len(out.cardiac) == len(s.belt)
    assert got.found == 100 and got.limits < 9 and abs(got.bias) < 4 and got.trusted > 75
    assert ("irregular beat" in set(out.beats.flag)) == ("ectopic" in options)


def test_polarity_scale_and_offset_change_nothing():
    s = gpuemd.simulate(duration=50)
    plain = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs).beats
    moved = gpuemd.stroke_volume(
        5 - 1e-6 * s.belt, s.fs, -1e3 * s.ecg, s.ecg_fs, inverted=True
    ).beats
    np.testing.assert_allclose(moved.time, s.r_times[:-1], atol=0.003)
    np.testing.assert_allclose(moved.stroke_volume * 1e6, plain.stroke_volume, rtol=0.03)
    np.testing.assert_allclose(moved.breath_phase, plain.breath_phase, atol=0.02)


@pytest.mark.parametrize("ecg", [True, False])
@pytest.mark.parametrize("flag", ["gap", "clipping", "movement"])
def test_a_bad_stretch_spoils_only_its_own_beats(flag, ecg):
    s = gpuemd.simulate(
        seed=4,
        **{
            "gap": {"gaps": [(58, 63)]},
            "clipping": {"sighs": [60]},
            "movement": {"postures": [60]},
        }[flag],
    )
    if flag == "clipping":
        np.minimum(s.belt, 900, out=s.belt)
    beats = analyse(s, ecg).beats
    assert flag in set(beats.flag[beats.time.between(55, 66)])
    got = score(beats, s, skip=[(54, 67)])
    assert got.trusted > 97 and got.limits < (8 if ecg else 12) and abs(got.bias) < 3


def test_a_few_missing_samples_are_bridged():
    s = gpuemd.simulate(duration=40)
    s.belt[[500, 1500, 1501, 1502, -1]] = np.nan
    out = analyse(s)
    assert np.isfinite(out.cardiac).all() and score(out.beats, s).trusted == 100


@pytest.mark.parametrize("ecg", [True, False])
def test_no_beat_is_lost_or_doubled_where_windows_join(monkeypatch, ecg):
    monkeypatch.setitem(windows.LENGTHS, "adaptive", 30.0)
    s = gpuemd.simulate(2, duration=130, fs=62.4725)
    out = gpuemd.stroke_volume(s.belt, s.fs, *((s.ecg, s.ecg_fs) if ecg else ()))
    got = score(out.beats, s)
    assert (got.found, got.false, len(out.cardiac)) == (100, 0, len(s.belt))
    assert np.corrcoef(out.cardiac, s.cardiac)[0, 1] > 0.97


def test_the_clearer_of_two_belts_is_used():
    s = gpuemd.simulate(duration=40)
    assert gpuemd.stroke_volume((s.abdomen, s.thorax), s.fs, r_times=s.r_times).belt_index == 1


def test_breath_phase_and_variation_follow_the_truth():
    s = gpuemd.simulate(5)
    out = analyse(s)
    beats = out.beats.dropna()
    flow = np.gradient(s.breathing)[(beats.time * s.fs).astype(int)]
    assert np.mean((flow > 0) == (beats.breath_phase < 0.5)) > 0.9
    assert out.summary()["variation_percent"] == pytest.approx(19, abs=3)  # the simulator's swing


def test_a_quick_refill_is_not_taken_for_the_ejection():
    s = other_simulator.simulate(3, 114)
    assert score(analyse(s).beats, s).limits < 8
