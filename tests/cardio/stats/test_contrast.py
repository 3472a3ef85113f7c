"""A change and its interval against their formulas, on beats whose weights are given."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.cardio.stats import contrast as contrasts
from gpuemd.cardio.stats.comparable import Comparable
from gpuemd.cardio.stats.contrast import CHANGE, NOTES, PARTS

pytestmark = pytest.mark.filterwarnings("error")


def contrast(beats, *rest):
    return contrasts.contrast(Comparable(beats), *rest).columns()


def bouts(levels, errors=6.0, starts=None, count=8, **columns):
    """A bout of `count` like beats for each level, and each bout's span."""
    starts = 10 * np.arange(len(levels)) if starts is None else np.array(starts)
    table = pd.DataFrame({"time": starts, "size": levels, "error": errors})
    table = table.assign(**{"scatter": 0.0, "weight": 1.0, "scale_error": 0.0} | columns)
    table = table.loc[table.index.repeat(count)]
    table = table.assign(time=table.time + 0.7 * table.groupby(level=0).cumcount())
    return table.reset_index(drop=True), [(start, start + 9) for start in starts]


def parts(value, variance, drift=0, freedom=1):
    reach = np.sqrt(1.96**2 * variance + stats.t.ppf(0.975, freedom) ** 2 * drift)
    row = value - 1, np.sqrt(variance + drift), max(-1, value - 1 - reach), value - 1 + reach
    return pytest.approx(100 * np.array(row))


def figures(row):
    return np.array([row[part] for part in PARTS])


def test_unequal_weights_add_the_scatter_that_they_miss():
    beats, _ = bouts([70, 74, 50, 56], [3, 5, 4, 7], count=1, weight=[3, 1, 1, 4], scatter=2.0)
    row = contrast(beats, [(15, 40)], [(0, 15)], False)
    of_base = (0.75 * 3) ** 2 + (0.25 * 5) ** 2 + 2 * (0.25 * 2) ** 2
    of_top = (0.2 * 4) ** 2 + (0.8 * 7) ** 2 + 2 * (0.3 * 2) ** 2
    value = 54.8 / 71
    assert figures(row) == parts(value, (of_top + value**2 * of_base) / 71**2)
    assert [row[name] for name in CHANGE[4:]] == [False, False, NOTES["brief"]]


def test_a_beat_on_both_sides_errs_once():
    beats, spans = bouts([0.7, 0.5], 0.06, count=4)
    slopes = np.array([-0.5, 0.7]) * 2 / 1.2**2  # of 2b / (a + b)
    row = contrast(beats, spans[1:], [(0, 20)], False)
    assert figures(row) == parts(5 / 6, slopes @ slopes * 0.06**2 / 4)


@pytest.mark.parametrize("held", [False, True])
def test_a_turn_allows_for_a_gain_of_056_to_18(held):
    beats, spans = bouts([70, 49], posture=[0, 1], segment=[0, 1], scale_error=[2.0, 3.0])
    row = contrast(beats, spans[1:], spans[:1], held)
    variance = 36 / 8 * (1 + 0.7**2) / 70**2 + (0.7**2 * 2**2 + 3**2) / 70**2
    gain = 0 if held else 0.3
    down, up = np.hypot(1.96 * variance**0.5, 0.7 * (np.exp([-1.96 * gain, 1.96 * gain]) - 1))
    expected = np.array([-0.3, np.sqrt(variance + (0.7 * gain) ** 2), -0.3 - down, -0.3 + up])
    assert figures(row) == pytest.approx(100 * expected) and row["across_turn"]
    assert row["note"] == f"{NOTES['held' if held else 'turn']} {NOTES['brief']}"


@pytest.mark.parametrize("last, within", [(5, True), (4, False)])
def test_spells_with_five_beats_of_each_side_are_pooled_as_mantel_and_haenszel_do(last, within):
    count = [8, 24, 20, last, 9]
    beats, _ = bouts([70, 56, 90, 60, 40], 2, 20 * np.arange(5), count, posture=[0, 0, 1, 1, 2])
    row = contrast(beats, [(20, 40), (60, 100)], [(0, 20), (40, 60)], False)
    worth = np.array([8 * 24 / 32, within * 20 * 5 / 25])
    value = worth @ [56, 60] / (worth @ [70, 90])
    variance = 4 * worth**2 @ (1 / np.array([24, 5]) + value**2 / np.array([8, 20]))
    assert figures(row) == parts(value, variance / (worth @ [70, 90]) ** 2)
    assert not row["across_turn"]


@pytest.mark.parametrize("error, held, crossed", [(46, 0, False), (48, 0, True), (3, 1, True)])
def test_a_turn_is_crossed_only_where_that_leaves_less_doubt(error, held, crossed):
    errors = [error, error, 1]
    beats, _ = bouts([70, 70, 70], errors, [0, 10, 20], [5, 5, 80], posture=[0, 0, 1])
    beats = beats.assign(weight=beats.error**-2.0)
    assert contrast(beats, [(10, 90)], [(0, 10)], held)["across_turn"] == crossed


@pytest.mark.parametrize(
    "sides, starts, wanders",
    [([0, 1] * 4, [0, 10, 25, 35, 60, 70, 80, 95], False),
     ([0] * 4 + [1] * 4, [0, 10, 25, 35, 160, 170, 180, 195], True)],
)  # fmt: skip
def test_repeats_that_differ_add_the_larger_of_scatter_and_a_random_walk(sides, starts, wanders):
    sides, t, errors = np.array(sides), np.array(starts), np.array([3, 9, 4, 20, 6, 5, 12, 7.0])
    levels = np.array([70, 78, 61, 83, 75, 58, 66, 80]) * (1 - 0.3 * sides)
    beats, spans = bouts(levels, errors, starts, weight=2.0)
    row = contrast(beats, *([spans[k] for k in np.flatnonzero(sides == s)] for s in (1, 0)), False)
    level, own = levels[sides == 0].mean(), errors**2 / 8
    value = levels[sides == 1].mean() / level
    pull = np.where(sides, 1, -value) / level / 4
    a, b = np.hstack([[at[:-1], at[1:]] for at in (np.flatnonzero(sides == s) for s in (0, 1))])
    steps, expected = (levels[b] - levels[a]) ** 2, own[a] + own[b]
    w = (expected + np.median(steps)) ** -2
    excess, moved = np.average(steps - expected, weights=w), pull * value**sides
    walk = moved @ np.minimum.outer(t, t) @ moved / np.average(t[b] - t[a], weights=w)
    assert (walk > pull @ pull / 2) == wanders
    drift, freedom = excess * max(walk, pull @ pull / 2), 2 / 3 * (w.sum() ** 2 / (w @ w) + 1)
    assert figures(row) == parts(value, pull**2 @ own, drift, freedom)
    assert row["allows_drift"] and row["note"] == NOTES["drift"]


def test_repeats_that_agree_leave_the_fits_errors():
    beats, spans = bouts(np.tile([70, 49, 71, 50], 4))
    row = contrast(beats, spans[1::2], spans[::2], False)
    variance = 36 / 64 * (1 + (49.5 / 70.5) ** 2) / 70.5**2
    assert figures(row) == parts(49.5 / 70.5, variance) and row["allows_drift"]


def test_bouts_on_two_sides_of_a_turn_are_repeats_only_if_the_gain_held():
    beats, spans = bouts([70, 49, 90, 63], posture=[0, 0, 1, 1])
    rows = [contrast(beats, spans[1::2], spans[::2], held) for held in (False, True)]
    assert [row["allows_drift"] for row in rows] == [False, True]
    assert not contrast(beats.assign(posture=0), spans[1::2], spans[:1], False)["allows_drift"]


def test_what_cannot_be_compared_says_why():
    beats, (rest, faint) = bouts([70, -1])
    for spans, baseline, note in [
        ((50, 60), rest, "no beats"), (rest, (50, 60), "no baseline"), (rest, faint, "no level")
    ]:  # fmt: skip
        row = contrast(beats, [spans], [baseline], False)
        assert np.isnan(figures(row)).all()
        assert [row[name] for name in CHANGE[4:]] == [False, False, NOTES[note]]
    same = contrast(beats, [rest], [rest], False)
    assert [same[name] for name in CHANGE] == [0, 0, 0, 0, False, False, ""]


@pytest.mark.parametrize("error, measured", [(69, True), (71, False)])
def test_an_error_of_over_half_the_baseline_gives_no_number(error, measured):
    beats, spans = bouts([70, 70], error)
    row = contrast(beats, spans[1:], spans[:1], False)
    assert np.isfinite(figures(row)).tolist() == [measured] * 4
    assert (row["note"] == NOTES["too faint"]) != measured


@pytest.mark.parametrize("size", [-4, 3, 30])
def test_nothing_lies_below_minus_100(size):
    table = pd.DataFrame({"time": 0.8 * np.arange(16), "fit_error": 60.0})
    table["stroke_volume"] = np.repeat([70, size], 8)
    row = gpuemd.change_from_baseline(table, (0, 6), [(6, 20)]).iloc[0]
    assert row.change_percent == pytest.approx(100 * max(0, size) / 70 - 100)
    assert row.change_low == row.cardiac_output_change_low == -100 < row.change_high


def test_the_error_of_the_height_dilutes_a_change():
    """It is a steady wave of 2 on both sides, so the true ratio may be (49 - 2) / (70 - 2)."""
    beats, spans = bouts([70, 49], 0.0, scale_error=2.0)
    row = contrast(beats, spans[1:], spans[:1], False)
    assert row["change_uncertainty"] == pytest.approx(100 * (0.7 - 47 / 68), rel=0.03)


def test_a_condition_that_comes_once_is_judged_by_its_thirds():
    levels = np.array([70, 76, 67, 50, 47, 55])
    beats, _ = bouts(levels, 3.0)
    row = contrast(beats, [(30, 60)], [(0, 30)], False)
    value = levels[3:].mean() / 71
    of_a_third = np.array([6, 9, 3, 8]) ** 2 @ np.ones(4) / 4 / 2 - 9 / 8
    over_thirds = (1 + value**2) / 3 / 71**2
    assert figures(row) == parts(value, 9 / 8 * over_thirds, of_a_third * over_thirds, 10 / 3)
    assert row["allows_drift"] and row["note"] == NOTES["parts"]


def test_bouts_that_come_and_go_are_no_random_walk():
    """They differ as much from their neighbours as from any others, so far means are as sure."""
    levels = 70 + np.tile([6, -6, 3, -3, 0], 8)
    beats, spans = bouts(levels, 0.1)
    row = contrast(beats, spans[20:], spans[:20], False)
    assert row["change_uncertainty"] == pytest.approx(100 * levels.std() / 70 / 10**0.5, rel=0.4)


BEATS = pd.DataFrame(
    {
        "time": 0.8 * np.arange(40),
        "stroke_volume": np.repeat([70, 56, 63, 35], 10) + np.tile([-1, 1], 20),
        "flag": np.repeat(["", "", "", "clipping"], 10),
        "posture": np.repeat([0, 1, 1, 1], 10),
    }
)
MARKS = pd.DataFrame({"condition": [*"cba"], "start": [15.9, 7.9, 0], "stop": [32, 15.9, 7.9]})


@pytest.mark.parametrize("flagged, held", [(False, False), (True, False), (False, True)])
def test_each_comparison_takes_its_options(flagged, held):
    options = {name: True for name, on in (("flagged", flagged), ("gain_held", held)) if on}
    for row in (
        gpuemd.by_condition(BEATS, MARKS, **options).iloc[2],
        gpuemd.change_from_baseline(BEATS, (0, 7.9), [(15.9, 32)], **options).iloc[0],
    ):
        assert row.change_percent == pytest.approx(-30 if flagged else -10) and row.across_turn
        assert (row.change_low < -50) != held and (row.time, row.duration) == (15.9, 16.1)
        reach = [row[f"{prefix}change_high"] for prefix in ("", "cardiac_output_")]
        assert row.heart_rate_change_high == pytest.approx(0, abs=1e-9) == reach[0] - reach[1]
    row = gpuemd.compare_conditions(BEATS, MARKS, flagged=flagged, gain_held=True).iloc[1]
    assert row.iloc[:5].tolist() == pytest.approx(["c", "a", 1, 49 if flagged else 63, 70])


@pytest.mark.parametrize(
    "names, asked, baseline",
    [("a b c", None, "b"), ("a wake Rest", None, "Rest"), ("a b c", " C", "c")],
)
def test_the_baseline_is_named_or_usual_or_the_first_with_beats(names, asked, baseline):
    marks = pd.DataFrame({"condition": names.split(), "start": [-9, 0, 8], "stop": [-5, 8, 16]})
    assert set(gpuemd.by_condition(BEATS, marks, asked).baseline) == {baseline}
    assert gpuemd.by_condition(BEATS, marks[:1]).baseline.tolist() == ["a"]
    with pytest.raises(ValueError, match="No condition"):
        gpuemd.by_condition(BEATS, marks, "z")
    with pytest.raises(ValueError, match="no trusted beat"):
        gpuemd.change_from_baseline(BEATS, (25, 32), [(0, 8)])


def test_a_condition_takes_its_commonest_spelling_and_all_its_marks():
    starts = np.array([12, 4, 0, 8])
    marks = pd.DataFrame({"condition": ["TILT", "tilt", "rest", "tilt"], "start": starts})
    with pytest.warns(UserWarning, match="Taking 'TILT' as 'tilt'"):
        table = gpuemd.by_condition(BEATS, marks.assign(stop=starts + 3))
    assert table[["condition", "time", "duration"]].values.tolist() == [
        ["rest", 0, 3],
        ["tilt", 4, 9],
    ]
    with pytest.raises(ValueError, match="stop is missing"):
        gpuemd.by_condition(BEATS, marks)


def test_a_cohorts_rank_test_takes_each_recordings_own_marks():
    beats = pd.concat([BEATS.assign(recording=name) for name in ("S1", "s2", "s3")])
    marks = pd.DataFrame(
        {"recording": ["s1"] * 3 + ["s2"] * 2, "condition": [*"abaab"], "start": [0, 8, 16, 8, 16]}
    )
    marks = marks.assign(start=marks.start - 0.1, stop=marks.start + 7.9)
    with pytest.warns(UserWarning, match="s3 is not in"):
        row = gpuemd.compare_conditions(beats, marks).iloc[0]
    assert (row.pairs, row.first_mean, row.across_turn) == (2, pytest.approx((66.5 + 56) / 2), 0)
    assert row.second_mean == pytest.approx((66.5 * 56 / 63 + 63) / 2)
    for table, own, cause in ((BEATS, marks, "whose"), (beats, marks[:1], "two conditions")):
        with pytest.raises(ValueError, match=cause):
            gpuemd.compare_conditions(table, own)
    assert gpuemd.compare_conditions(BEATS, marks[3:]).change_percent[0] == pytest.approx(12.5)


def test_the_heart_rate_comes_from_every_beat_on_either_side_of_a_turn():
    time = np.r_[0.8 * np.arange(10), 8 + 0.6 * np.arange(5), 11 + 0.4 * np.arange(7)]
    beats = BEATS[:22].assign(time=time, segment=BEATS.posture, flag=np.where(time < 11, "", "gap"))
    beats.loc[15:, "stroke_volume"] = np.nan
    row = gpuemd.change_from_baseline(beats, (0, 8), [(8, 20)]).iloc[0]
    assert row.heart_rate_change_percent == pytest.approx(100 * (0.8 * 11 / 5.4 - 1))
    assert row.heart_rate_change_uncertainty < 30  # a new gain across the turn would give 44


def test_marks_that_touch_or_lie_within_another_are_one_bout():
    beats, _ = bouts([70, 80, 60, 75, 50])
    touching = [(0, 10), (1, 3), (10 + 1e-9, 19), (20, 39)]
    rows = [
        contrast(beats, [(40, 49)], spans, False)
        for spans in (touching, [*touching[:3], (20, 29), (30, 39)])
    ]
    assert [row["note"] for row in rows] == [NOTES["parts"], NOTES["drift"]]


def test_a_rank_test_keeps_only_the_repeats_within_a_spell():
    marks = pd.DataFrame({"condition": [*"abab"], "start": 8 * np.arange(4) - 0.1})
    beats, marks = BEATS.assign(flag=""), marks.assign(stop=marks.start + 8)
    with pytest.warns(UserWarning, match="in 1 repeats"):
        row = gpuemd.compare_conditions(beats, marks).iloc[0]
    assert row[["pairs", "first_mean", "second_mean", "across_turn"]].tolist() == [1, 63, 35, 1]
    with pytest.warns(UserWarning, match="in 1 repeats"):
        assert gpuemd.compare_conditions(beats, marks[:2]).iloc[0, 3:8].isna().all()
