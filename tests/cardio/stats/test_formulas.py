"""Each figure against its formula, at values under which wrong formulas differ."""

import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.cardio.stats.subjects import CHANGES, across_subjects, between_groups

RNG = np.random.default_rng(5)
LENGTHS = RNG.uniform(0.6, 0.9, 40)
BEATS = pd.DataFrame(
    {
        "time": 3 + np.cumsum(LENGTHS) - LENGTHS,
        "duration": LENGTHS,
        "stroke_volume": RNG.normal(70, 6, 40),
    }
)


def row_of(beats):
    mean, error, rate = (
        beats.stroke_volume.mean(),
        stats.sem(beats.stroke_volume),
        60 / beats.duration.mean(),
    )
    reach = 1.96 * error
    return [
        beats.time.min(),
        beats.duration.sum(),
        len(beats),
        mean,
        error,
        mean - reach,
        mean + reach,
        rate,
        mean * rate,
    ]


def test_means_over_runs_times_and_intervals():
    np.testing.assert_allclose(gpuemd.average(BEATS), [row_of(BEATS)])
    np.testing.assert_allclose(
        gpuemd.average(BEATS, beats=15), [row_of(BEATS[:15]), row_of(BEATS[15:30])]
    )
    expected = [[12 * k, 12, *row_of(part)[2:]] for k, part in BEATS.groupby(BEATS.time // 12)]
    np.testing.assert_allclose(gpuemd.average(BEATS, seconds=12), expected)
    part = BEATS[BEATS.time.between(7, 20)]
    np.testing.assert_allclose(
        gpuemd.average(BEATS, intervals=[(7, 20)]), [[7, 13, *row_of(part)[2:]]]
    )


def test_flagged_beats_count_only_when_asked_for():
    beats = BEATS.assign(flag=["clipping"] * 10 + [""] * 30, breath_phase=np.arange(40) * 0.37 % 1)
    for flagged, used in ((False, beats[10:]), (True, beats)):
        options = {"flagged": True} if flagged else {}
        np.testing.assert_allclose(gpuemd.average(beats, **options), [row_of(used)])
        assert gpuemd.match_beats(beats, BEATS, **options).time.tolist() == used.time.tolist()
        pair = gpuemd.match_beats(beats, BEATS, intervals=[(0, 50), (60, 70)], **options)
        np.testing.assert_allclose(
            pair, [[0, used.stroke_volume.mean(), BEATS.stroke_volume.mean()]]
        )
        groups = used.groupby(np.floor(3 * used.breath_phase)).stroke_volume
        expected = [
            np.array([1, 3, 5]) / 6,
            groups.size(),
            groups.mean(),
            groups.sem(),
            100 * groups.mean() / used.stroke_volume.mean(),
        ]
        np.testing.assert_allclose(gpuemd.by_breath_phase(beats, 3, **options).T, expected)


def test_a_mean_weighs_each_beat_by_its_error_and_keeps_the_scales():
    error = np.tile([9.0, 25.0], 20)
    beats = BEATS.assign(stroke_volume=np.tile([70.0, 74.0], 20), fit_error=error, scale_error=1.5)
    scatter = 0.08 * 72
    share = (weight := 1 / (error**2 + scatter**2)) / weight.sum()
    variance = ((share * error) ** 2).sum() + ((share - 1 / 40) ** 2).sum() * scatter**2 + 1.5**2
    got = gpuemd.average(beats).iloc[0]
    assert (got.stroke_volume, got.uncertainty) == pytest.approx(
        (share @ beats.stroke_volume, variance**0.5)
    )


def test_the_swing_with_breathing_is_that_of_a_sine_at_any_phase():
    phase = np.arange(40) * 0.37 % 1
    beats = BEATS.assign(breath_phase=phase, stroke_volume=70 + 9 * np.sin(2 * np.pi * phase + 1))
    assert gpuemd.stroke_volume_variation(beats[:12]) == pytest.approx(100 * 18 / 70)
    flagged = beats.assign(flag="clipping", other=np.nan)
    assert gpuemd.stroke_volume_variation(flagged, flagged=True) == pytest.approx(100 * 18 / 70)
    assert gpuemd.by_breath_phase(beats, 1).breath_phase.tolist() == [0.5]
    assert np.isnan(
        [
            gpuemd.stroke_volume_variation(b)
            for b in (beats[:11], beats.assign(breath_phase=phase / 9))
        ]
    ).all()


def test_a_change_of_size_rate_and_output_has_the_errors_of_ratios(monkeypatch):
    monkeypatch.setattr("gpuemd.cardio.stats.drift.PARTS_OF_AN_EPISODE", 1)
    sides = BEATS[25:], BEATS[:25]
    beats = pd.concat([sides[0].assign(stroke_volume=0.8 * sides[0].stroke_volume), sides[1]])
    border = BEATS.time[25] - 0.01
    got = gpuemd.change_from_baseline(beats, (0, border), [(border, 50)]).iloc[0]

    def ratio(a, b):
        return a.mean() / b.mean() * np.array([1, np.hypot(a.sem() / a.mean(), b.sem() / b.mean())])

    size = 0.8 * ratio(*(side.stroke_volume for side in sides))
    rate = ratio(*(side.duration for side in sides[::-1]))
    output = size[0] * rate[0], np.hypot(size[0] * rate[1], size[1] * rate[0])
    for prefix, (value, error) in {
        "": size,
        "heart_rate_": rate,
        "cardiac_output_": output,
    }.items():
        parts = [
            got[f"{prefix}change_{part}"] for part in ("percent", "uncertainty", "low", "high")
        ]
        np.testing.assert_allclose(
            parts,
            100 * (np.array([0, 1, -1.96, 1.96]) * error + np.array([1, 0, 1, 1]) * (value - 1)),
        )
    assert (got.time, got.duration, got.beats) == (border, 50 - border, 15)


def test_beats_pair_within_four_tenths_of_an_interval():
    beats = pd.DataFrame({"time": 0.7 * np.arange(9), "stroke_volume": 70.0})
    counts = [
        len(gpuemd.match_beats(beats.assign(time=beats.time + lag), beats)) for lag in (0.27, 0.29)
    ]
    assert counts == [9, 0]


def test_repeated_measures_intervals_follow_zou():
    counts = np.array([3, 4, 6, 5, 7])
    subject = np.repeat(np.arange(5), counts)
    rng = np.random.default_rng(3)
    d = pd.Series(2 + rng.normal(0, 4, 5)[subject] + rng.normal(0, 3, 25))
    means = d.groupby(subject).mean()
    between, within = (
        means.var(),
        (d.groupby(subject).var() @ (counts - 1)) / 20 * (1 - 1 / stats.hmean(counts)),
    )
    total = between + within
    least, most = (
        total
        + sign
        * np.hypot(
            between * (4 / stats.chi2.ppf(p, 4) - 1), within * (20 / stats.chi2.ppf(p, 20) - 1)
        )
        for sign, p in ((-1, 0.975), (1, 0.025))
    )
    left, right = (1.96 * np.sqrt(between / 5 + (v**0.5 - total**0.5) ** 2) for v in (most, least))
    lower, upper = means.mean() + np.array([-1.96, 1.96]) * total**0.5
    got = gpuemd.agreement(70 + d, np.full(25, 70), subject).units
    assert (*got.lower_ci, *got.upper_ci) == pytest.approx(
        (lower - left, lower + right, upper - right, upper + left)
    )
    assert got.bias_ci == pytest.approx(tuple(stats.ttest_1samp(means, 0).confidence_interval()))


def test_an_agreements_table_and_what_it_leaves_out():
    a, b = BEATS.stroke_volume[:8].to_numpy(), BEATS.stroke_volume[8:16].to_numpy()
    got = gpuemd.agreement([*a, np.nan, 1], [*b, 1, 9], [*"xyxyxyxy", "x", None])
    table, errors = got.table(), 100 * np.abs(a / b - 1)
    assert got.absolute_error == pytest.approx((errors.mean(), errors.min(), errors.max()))
    assert table.method[
        ["pairs", "bias", "r", "p", "mean absolute error %"]
    ].tolist() == pytest.approx([8, np.mean(a - b), *stats.pearsonr(a, b), errors.mean()])
    assert (
        tuple(table.method[["lower limit %, CI from", "lower limit %, CI to"]])
        == got.percent.lower_ci
    )
    assert got.constant.test.tolist() == pytest.approx([b[::2].mean(), b[1::2].mean()] * 4)


def test_a_cohorts_means_are_students_and_its_differences_welchs():
    values = np.random.default_rng(4).normal(-10, 5, 12)
    rows = pd.DataFrame(
        {"condition": "tilt", "subject": [0, *range(11)], "group": [*"aaaaabbbbbbb"]}
    )
    rows = rows.assign(
        change_percent=values,
        heart_rate_change_percent=-values,
        cardiac_output_change_percent=2 * values,
    )
    each = np.r_[values[:2].mean(), values[2:]]
    columns = [f"change_{part}" for part in ("percent", "uncertainty", "low", "high")]
    whole = across_subjects(rows, ["condition"]).iloc[0]
    assert whole[["subjects", *columns]].tolist() == pytest.approx(
        [11, each.mean(), stats.sem(each), *stats.ttest_1samp(each, 0).confidence_interval()]
    )
    welch, apart = (
        stats.ttest_ind(each[4:], each[:4], equal_var=False),
        each[4:].mean() - each[:4].mean(),
    )
    last = between_groups(rows, ["condition"]).iloc[-1]
    assert last[["group", "less", "subjects"]].tolist() == ["b", "a", 11]
    assert last[columns].tolist() == pytest.approx(
        [apart, apart / welch.statistic, *welch.confidence_interval()]
    )


def test_a_rank_tests_means_and_change():
    starts = BEATS.time[::4].to_numpy() - 0.01
    marks = pd.DataFrame(
        {"condition": ["rest", "tilt"] * 5, "start": starts, "stop": [*starts[1:], 50]}
    )
    a, b = BEATS.stroke_volume.to_numpy().reshape(5, 2, 4).mean(axis=2).T
    expected = [
        "rest",
        "tilt",
        5,
        a.mean(),
        b.mean(),
        100 * (b.mean() / a.mean() - 1),
        *stats.wilcoxon(a, b),
        0,
    ]
    assert gpuemd.compare_conditions(BEATS, marks).iloc[0].tolist() == pytest.approx(expected)


def test_concordance_counts_steps_of_over_a_tenth_within_each_subject():
    a, b = [100, 110, 99, 120, 120, 130, 1, 2], [100, 95, 104, 130, 100, 80, 2, 3]
    got = gpuemd.agreement(a, b, [*"xxxxxxyy"])
    assert (got.concordance, got.reference.tolist()) == (50, b)
    assert gpuemd.agreement(a[:3], b[:3], exclusion=0).concordance == 0
    with warnings.catch_warnings(action="error"):
        flat = gpuemd.agreement([0, 0, 0], [0, 1, 0], exclusion=0)
        assert np.isnan([flat.r, flat.p, gpuemd.agreement(a[:3], b[:3]).concordance]).all()


@pytest.mark.parametrize("unit", [None, "mL"])
def test_an_agreement_prints_and_draws_its_own_figures(monkeypatch, unit):
    monkeypatch.setattr("gpuemd.cardio.stats.agreement.plot_agreement", lambda *args: args)
    got = gpuemd.agreement(a := BEATS.stroke_volume[:9], b := BEATS.stroke_volume[9:18])
    ours, guess = (x.units if unit else x.percent for x in (got, got.constant))
    lines = (ours.bias, ours.bias_ci), (ours.lower, ours.lower_ci), (ours.upper, ours.upper_ci)
    expected = "ax", a.values, b.values, lines, got.r, (guess.lower, guess.upper), unit
    np.testing.assert_equal(got.plot("ax", unit=unit), expected)
    rows = [re.split(r"\s\s+", line) for line in repr(got).splitlines()]
    limits = [
        f"{name}{end}" for end in ("", " %") for name in ("bias", "lower limit", "upper limit")
    ]
    more = ["percentage error", "mean absolute error %", "r", "p", "concordance %"]
    assert [row[0] for row in rows] == ["", "pairs", *limits, *more]
    assert rows[0][1:] == ["method", "constant guess"] and rows[-3] == ["r", f"{got.r:.4g}", "-"]


def test_what_an_average_takes_and_gives_without_beats():
    assert [len(gpuemd.average(BEATS, beats=n)) for n in (1, 20, 41)] == [40, 2, 0]
    assert gpuemd.average(BEATS, beats=41).columns.equals(gpuemd.average(BEATS).columns)
    assert gpuemd.average(BEATS, intervals=[(90, 99)]).beats.tolist() == [0]
    assert (
        gpuemd.average(SimpleNamespace(beats=BEATS.assign(time=[np.nan, *BEATS.time[1:]]))).beats[0]
        == 39
    )
    for result, options, cause in [
        (BEATS, {"beats": 3, "seconds": 3}, "one way"), (BEATS, {"intervals": [(3, 3)]}, "order"),
        (BEATS, {"intervals": [(1, 2, 3)]}, "order"), (BEATS[["time"]], {}, "Expected"),
        ([70], {}, "Expected"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            gpuemd.average(result, **options)


def test_a_flagged_beat_still_sets_the_tolerance_and_may_be_the_reference():
    beats = pd.DataFrame(
        {"time": np.arange(9) / 2, "stroke_volume": 70.0, "flag": ["", "gap"] * 4 + [""]}
    )
    late = beats.assign(time=beats.time + 0.25)
    cases = [
        (late, {}),
        (late, {"tolerance": 0.25}),
        (beats, {"tolerance": 0, "flagged": True}),
        (beats[:0], {}),
    ]
    assert [len(gpuemd.match_beats(beats, b, **options)) for b, options in cases] == [0, 5, 9, 0]
    assert [len(gpuemd.match_beats(beats[:1], beats[:1].assign(time=t))) for t in (0.4, 0.41)] == [
        1,
        0,
    ]
    pairs = gpuemd.match_beats(beats, late, intervals=[(0, 9)])
    assert pairs.to_dict("list") == {"time": [0], "test": [70], "reference": [70]}


def test_a_cohorts_tables_keep_the_order_of_conditions_and_name_each_group():
    rows = pd.DataFrame({"condition": ["tilt", "rest"] * 4, "subject": np.arange(8) // 2})
    rows = rows.assign(group=[*"aaaabbbb"], **dict.fromkeys(CHANGES, np.arange(8.0) ** 2))
    table = between_groups(rows, ["condition"])
    assert table[["condition", "group", "less", "change_percent"]].values.tolist() == [
        ["tilt", "a", "", 2], ["rest", "a", "", 5], ["tilt", "b", "", 26], ["rest", "b", "", 37],
        ["tilt", "b", "a", 24], ["rest", "b", "a", 32],
    ]  # fmt: skip
