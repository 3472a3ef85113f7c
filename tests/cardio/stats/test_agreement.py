import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpuemd

# Peak flow in L/min by two meters: the worked example of Bland and Altman 1986.
WRIGHT = [494, 395, 516, 434, 476, 557, 413, 442, 650, 433, 417, 656, 267, 478, 178, 423, 427]
MINI = [512, 430, 520, 428, 500, 600, 364, 380, 658, 445, 432, 626, 260, 477, 259, 350, 451]


def test_bland_and_altmans_worked_example():
    got = gpuemd.agreement(WRIGHT, MINI, multiplier=2)
    limits = got.units
    assert (limits.bias, limits.sd, got.r) == pytest.approx((-2.1, 38.8, 0.94), abs=0.05)
    assert (limits.lower, limits.upper, *limits.bias_ci) == pytest.approx(
        (-79.7, 75.5, -22.0, 17.8), abs=0.15
    )
    assert (*limits.lower_ci, *limits.upper_ci) == pytest.approx(
        (-114.3, -45.1, 40.9, 110.1), abs=0.2
    )


def test_limits_and_intervals_match_pingouins_plot():
    ax = pytest.importorskip("pingouin").plot_blandaltman(np.array(WRIGHT), np.array(MINI))
    got = gpuemd.agreement(WRIGHT, MINI).units
    lines = [line.get_ydata()[0] for line in ax.lines]
    assert all(np.isclose(lines, level).any() for level in (got.bias, got.lower, got.upper))
    bands = sorted((p.get_y(), p.get_y() + p.get_height()) for p in ax.patches)
    np.testing.assert_allclose(np.sort(bands), [got.lower_ci, got.bias_ci, got.upper_ci])


def test_repeated_measures_match_an_analysis_of_variance():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), 5)
    d = rng.normal(0, 4, 8)[subject] + rng.normal(0, 2, 40)
    table = pytest.importorskip("pingouin").anova(
        pd.DataFrame({"d": d, "s": subject}), "d", "s", detailed=True
    )
    between, within = table.MS
    got = gpuemd.agreement(70 + d, np.full(40, 70), subject)
    assert got.units.sd == pytest.approx(np.sqrt(within + (between - within) / 5))


def test_repeated_measures_intervals_cover_the_true_limit():
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(10), np.arange(3, 13))
    trials = (rng.normal(0, 4, 10)[subject] + rng.normal(0, 3, len(subject)) for _ in range(300))
    intervals = [
        gpuemd.agreement(70 + d, np.full(len(d), 70), subject).units.upper_ci for d in trials
    ]
    assert 0.91 < np.mean([low < 1.96 * 5 < high for low, high in intervals]) < 0.985


def test_percentages_concordance_and_the_constant_guess():
    a, b = np.array([50, 70, 50, 51, 70.0]), np.array([50, 60, 80, 81, 100.0])
    got = gpuemd.agreement(a, b)
    assert got.concordance == pytest.approx(200 / 3)  # of three large changes, two agree
    assert got.percentage_error == pytest.approx(196 * stats.tstd(a - b) / b.mean(), rel=1e-4)
    assert got.percent.bias == pytest.approx(np.mean(200 * (a - b) / (a + b)))
    assert got.absolute_error[1:] == pytest.approx((0, 37.5))
    assert got.constant.units.sd == pytest.approx(stats.tstd(b)) and "constant guess" in repr(got)


@given(*[st.lists(st.integers(0, 200), unique=True, max_size=30)] * 2)
def test_each_beat_is_paired_once_and_within_the_tolerance(a, b):
    pairs = gpuemd.match_beats(
        *(pd.DataFrame({"time": x, "stroke_volume": x}, dtype=float) for x in (a, b)), tolerance=3
    )
    assert pairs.test.is_unique and pairs.reference.is_unique
    assert (abs(pairs.test - pairs.reference) <= 3).all() and set(a) & set(b) <= set(pairs.test)


def test_wilcoxon_pairs_each_subjects_means():
    values = np.random.default_rng(2).normal([[75, 75, 65, 65]], 8, (9, 4))
    beats = pd.DataFrame(
        {
            "recording": np.repeat(np.arange(9), 4),
            "time": np.tile(np.arange(4), 9),
            "stroke_volume": values.ravel(),
        }
    )
    marks = pd.DataFrame({"condition": ["rest", "strain"], "start": [0, 2], "stop": [2, 4]})
    expected = stats.wilcoxon(values[:, :2].mean(axis=1), values[:, 2:].mean(axis=1))
    assert gpuemd.compare_conditions(beats, marks)[["statistic", "p"]].iloc[
        0
    ].tolist() == pytest.approx(list(expected))
