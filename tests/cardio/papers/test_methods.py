import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.cardio.papers import double, scored
from gpuemd.cardio.stats.averages import steadiest
from tests.cardio.scoring import score

S = gpuemd.simulate(5, duration=70, fs=125, changes=[(35, 70, 0.6)])
T = np.arange(3000) / 100


@pytest.mark.parametrize("method", ["double", "fixed", "scored", "tcg"])
def test_each_method_follows_a_large_change(method):
    out = gpuemd.stroke_volume(S.belt, S.fs, S.ecg, S.ecg_fs, method=method, members=400)
    got = score(out.beats, S)
    assert got.found == 100 and got.r > 0.8
    change = gpuemd.change_from_baseline(out, (5, 30), [(40, 65)], flagged=True)
    assert change.change_percent[0] == pytest.approx(-40, abs=20)
    assert np.corrcoef(out.cardiac, S.cardiac)[0, 1] > 0.65


def test_fixed_is_modes_3_to_6_with_five_beat_averages():
    s = gpuemd.simulate(duration=60)
    out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times, method="fixed")
    expected = gpuemd.ceemd(s.belt, 200, 1.6, modes=10).imfs[2:6].sum(axis=0)
    assert np.corrcoef(out.cardiac, expected)[0, 1] > 0.99
    first, last = np.round(s.r_times[[10, 11]] * 100).astype(int)
    assert out.beats.stroke_volume[10] == pytest.approx(np.ptp(out.cardiac[first:last]))
    assert out.averages.stroke_volume[0] == pytest.approx(out.trusted.stroke_volume[:5].mean())


def test_scored_takes_the_largest_run_that_passes():
    out = gpuemd.stroke_volume(-S.belt, S.fs, r_times=S.r_times, method="scored")
    passed = out.scores[out.scores.score >= 0.75]
    assert len(out.scores) == 55 and out.scores.chosen.sum() == 1
    assert out.scores.amplitude[out.scores.chosen].item() == passed.amplitude.max()
    assert set(out.averages.beats) == {12}


def test_an_ejection_is_a_steep_fall_soon_after_r():
    beat = np.interp(T % 1, [0, 0.05, 0.2, 1], [1, 1, 0, 1])
    times = np.arange(30.0)
    assert scored.ejection_rate(beat, times) == 1
    assert scored.ejection_rate(beat, times[:-1] + 0.4) == scored.ejection_rate(-beat, times) == 0


def test_the_steadiest_run_is_found():
    sizes = np.r_[np.tile([50, 90], 3), np.full(12, 70), 40, 100]
    table = pd.DataFrame({"time": np.arange(20.0), "stroke_volume": sizes, "flag": ""})
    assert steadiest(table, 12, 20)[["time", "stroke_volume"]].to_numpy().tolist() == [[6, 70]]


def test_teager_kaiser_tells_one_oscillation_from_two():
    heart = (1 + 0.2 * np.sin(T)) * np.sin(2 * np.pi * T)
    assert (
        double.scale_mixing(heart)
        < double.MIXING
        < double.scale_mixing(heart + 4 * np.sin(1.5 * T))
    )


@pytest.mark.parametrize("paper_modes", [False, True])
def test_double_works_without_an_ecg_and_flags_the_turn(paper_modes):
    beats = gpuemd.stroke_volume(
        S.belt, S.fs, method="double", members=200, paper_modes=paper_modes
    ).beats
    assert score(beats, S).found == 100
    volume = np.interp(beats.time + beats.duration / 2, np.arange(len(S.belt)) / S.fs, S.breathing)
    turn = beats.flag == "breath turn"
    assert turn.sum() == pytest.approx(2 * 70 * 0.14, abs=3) and volume[turn].min() > np.median(
        volume[~turn]
    )
