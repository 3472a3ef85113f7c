"""A trend's spans, their weights and their smoothing, against their formulas."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.cardio.stats.averages import steadiest
from gpuemd.cardio.stats.smoothing import smooth_spans
from gpuemd.cardio.stats.tables import counted_beats, turn_times
from gpuemd.cardio.stats.weighting import weighted_beats

K = np.arange(100)
pytestmark = pytest.mark.filterwarnings("error")


def beats(count, needed, **columns):
    """Beats of 70, of which `needed` give ±15%."""
    table = pd.DataFrame({"time": 3 + 0.8 * np.arange(count), "duration": 0.8})
    error = 0.15 * 70 / 1.96 * np.sqrt(needed)
    return table.assign(**{"stroke_volume": 70.0, "fit_error": error} | columns)


@pytest.fixture
def leaned(monkeypatch):
    """Leaves the spans as they are, and keeps what the smoothing was given."""
    calls = []
    monkeypatch.setattr(
        "gpuemd.cardio.stats.trend.smooth_spans", lambda *a: calls.append(a) or a[:2]
    )
    return calls


def test_a_span_ends_once_it_is_precise_and_at_a_gap_a_turn_or_a_new_shape(leaned):
    table = beats(100, 8.99, posture=1 * (K >= 51), segment=1 * (K >= 71), flag="")
    table.loc[[*range(19, 26), *range(80, 86), 60], "flag"] = "gap"
    table.loc[K >= 71, ["stroke_volume", "duration"]] = 84, 0.79
    table.loc[60, "duration"] = 3.1
    spans = gpuemd.trend(table)
    first, count = np.array([0, 9, 26, 35, 51, 61, 71, 86]), np.array([9, 10, 9, 16, 9, 10, 9, 14])
    length, mean = np.where(first > 70, 0.79, 0.8), np.where(first > 70, 84, 70)
    error, duration = table.fit_error[0] / np.sqrt(count), 0.8 * (count - 1) + length
    expected = [3 + 0.8 * first, duration, count, mean, error, mean - 1.96 * error]
    expected += [mean + 1.96 * error, 60 / length, 60 / length * mean, mean / 70, first > 50]
    np.testing.assert_allclose(spans.T, expected)
    breaks = np.isin(first, [0, 26, 51, 71])
    np.testing.assert_allclose(
        leaned[-1], [mean / 70, error / 70, spans.time + duration / 2, breaks]
    )


@pytest.mark.parametrize(
    "needed, precision, counts",
    [(0.99, 0.15, [1] * 500), (1.01, 0.15, [2] * 250), (220.5, 0.15, [221, 279]),
     (230, 0.15, []), (4 * 230, 0.3, []), (4 * 220.5, 0.3, [221, 279]), (99.9, 0.075, [500]),
     (120, 0.145, [129, 129, 242]), (223, 0.145, [239, 261]), (228, 0.145, [])],
)  # fmt: skip
def test_a_span_takes_three_minutes_at_most_or_longer_for_a_finer_precision(
    leaned, needed, precision, counts
):
    spans = gpuemd.trend(beats(500, needed), precision)
    assert spans.beats.tolist() == counts and spans.beats.dtype == int and len(spans.columns) == 11


@pytest.mark.parametrize("share, count", [(0.3, 10), (0.9, 12)])
def test_a_shared_error_lengthens_the_spans_by_a_third_at_most(leaned, share, count):
    table = beats(60, 8.9, scale_error=(shared := share * 0.15 * 70 / 1.96))
    spans = gpuemd.trend(table)
    assert set(spans.beats) == {count}
    np.testing.assert_allclose(spans.uncertainty, np.hypot(table.fit_error[0] / count**0.5, shared))


def test_each_shapes_height_errs_against_the_records_mean_height(leaned):
    table = beats(100, 0.1, segment=1 * (K >= 25), scale_error=np.where(K < 25, 1.0, 2.0))
    shared = 0.25**2 + (0.75 * 2) ** 2
    variance = table.fit_error**2 + np.where(K < 25, 0.75, 0.25) ** 2 * 5 + shared
    np.testing.assert_allclose(gpuemd.trend(table).uncertainty ** 2, variance)


@pytest.mark.parametrize(
    "low, needed, kept", [(20, 0.01, 1), (15, 0.9, 0), (16, 0.9, 1), (22, 0.99, 1)]
)
def test_a_span_that_is_both_small_and_unsure_has_no_heart(leaned, low, needed, kept):
    table = beats(100, needed, stroke_volume=np.where(K < 3, low, 70.0))
    assert len(gpuemd.trend(table)) == 97 + 3 * kept


def test_the_typical_size_is_the_median_over_time_and_a_bare_table_needs_no_lengths(leaned):
    time = np.r_[0.5 * K[:60], 30 + 1.2 * K[:40]]
    table = beats(100, 0.01, time=time, duration=np.diff(time, append=78))
    table = table.assign(stroke_volume=50.0 + K)
    assert gpuemd.trend(table).relative[67] == 1
    bare = gpuemd.trend(table.drop(columns="duration"))
    assert np.allclose(bare.duration, 0.5) and bare.heart_rate.isna().all()
    zigzag = table[["time"]].assign(stroke_volume=70 + 0.5 * (-1) ** K)
    np.testing.assert_allclose(gpuemd.trend(zigzag).uncertainty, 1.4826 / 2**0.5)
    assert gpuemd.trend(table[:1]).beats.tolist() == [1]
    with pytest.raises(ValueError, match="several recordings"):
        gpuemd.trend(table.assign(recording=K % 2))


def mixture(parts):
    chance, mean, variance = np.transpose(parts)
    centre = np.average(mean, weights=chance)
    return centre, np.average(variance + (mean - centre) ** 2, weights=chance)


def density(x, variance):
    return stats.norm.pdf(x, 0, variance**0.5)


def foretold(means, noise, drifts):
    """A Kalman filter whose level may also jump by 0.3, at odds of 0.07."""
    level, doubt = 1, 100
    for mean, variance, drift in zip(means, noise, drifts, strict=True):
        yield level, (doubt := min(doubt + drift, 100))
        cases = []
        for odds, prior in ((1, doubt), (0.07, doubt + 0.09)):
            gain, seen = prior / (prior + variance), density(mean - level, prior + variance)
            cases.append((odds * seen, level + gain * (mean - level), (1 - gain) * prior))
        level, doubt = mixture(cases)


@pytest.mark.parametrize("error", [0.02, 0.07, 0.11])
def test_a_span_leans_on_a_level_that_drifts_and_may_jump(error):
    means = np.array([1, 1.06, 0.95, 0.7, 0.76, 1.2, 1.13])
    errors, times = (
        error * np.array([1, 1.5, 1, 0.8, 2, 1, 1.2]),
        np.array([4, 9, 30, 36, 50, 70, 75]),
    )
    drifts = 1e-4 * np.diff(times)
    drifts[4] = np.inf
    spread = 1.4826 * np.median(np.abs(np.diff(means)) / np.hypot(errors[1:], errors[:-1]))
    own = max(0.025**2, (spread**2 - 1) * np.median(errors) ** 2)
    before, after = (
        [*foretold(means[::way], errors[::way] ** 2 + own, [0, *drifts[::way]])][::way]
        for way in (1, -1)
    )
    expected = []
    for mean, e, (a, u), (b, v) in zip(means, errors, before, after, strict=True):
        cases = []
        for jumps in product((0, 1), repeat=2):
            variances = [u, v] + 0.09 * np.array(jumps)
            level, doubt = np.average([a, b], weights=1 / variances), 1 / sum(1 / variances) + own
            chance = density(a - b, variances.sum()) * density(mean - level, doubt + e**2)
            kept = max(doubt / (doubt + e**2), 0.65**2)
            cases.append((0.07 ** sum(jumps) * chance, level + kept * (mean - level), kept * e**2))
        centre, variance = mixture(cases)
        expected.append((centre, min(e, variance**0.5)))
    breaks = np.arange(7) == 5
    np.testing.assert_allclose(smooth_spans(means, errors, times, breaks), np.transpose(expected))
    few = [smooth_spans(means[:n], errors[:n], times[:n], breaks[:n])[0][0] for n in (2, 3)]
    assert few[0] == 1 != few[1]


def test_a_beats_weight_holds_its_error_the_hearts_scatter_and_doubt_of_a_spoiled_beat():
    sizes = 70.0 + 10 * (-1) ** K
    sizes[[40, 50, 60]] = 300, 300, 90
    table = beats(100, 1, fit_error=3.0, unpooled=sizes, flag="")
    table.loc[[50, 60], "flag"], table.loc[99, "fit_error"] = "movement", 0
    got, scatter = weighted_beats(table), np.sqrt((1.4826 * 20) ** 2 / 2 - 2 * 9)
    error = np.where(K[:99] == 50, 3 * (220 / np.hypot(3, scatter) / 3.5) ** 2, 3)
    expected = [sizes[:99], error, 0 * error + scatter, 1 / (error**2 + scatter**2), 0 * error]
    np.testing.assert_allclose(
        got[["size", "error", "scatter", "weight", "scale_error"]].T, expected
    )
    plain = gpuemd.average(table[:99].assign(scale_error=2.0), flagged=True).iloc[0]
    assert (plain.stroke_volume, plain.uncertainty**2) == pytest.approx(
        (sizes[:99].mean(), 4 + 9 / 99)
    )


def test_an_irregular_beat_counts_beside_a_trusted_one_of_its_own_recording():
    odd = "irregular beat"
    table = beats(9, 1, flag=[odd, None, odd, odd, "gap", odd, "gap", odd, ""], posture=K[:9] // 4)
    assert counted_beats(table).index.tolist() == [0, 1, 2, 3, 7, 8]
    assert counted_beats(table.assign(recording=[*"aaabbbbba"])).index.tolist() == [0, 1, 2, 8]
    assert turn_times(table).tolist() == table.time[[4, 8]].tolist()


def test_the_steadiest_run_of_each_sequence_has_no_flag():
    sizes = [70, 90, 71, 72, 73, 60, 60, 60, 50, 80, 52, 54, 56, 90, 1, 1]
    table = beats(16, 1, stroke_volume=sizes, flag=np.where(K[:16] == 6, "clipping", ""))
    runs = steadiest(table, 3, 5.6, 2.9)
    np.testing.assert_allclose(
        runs[["time", "beats", "stroke_volume"]], [[4.6, 3, 72], [11, 3, 54]]
    )
    assert len(steadiest(table.assign(flag=np.where(K[:16] % 3, "", "gap")), 3, 40)) == 0
    assert steadiest(table.drop(columns="flag"), 3, 40).stroke_volume.tolist() == [60]


def test_a_column_of_flags_that_a_file_left_empty_is_no_flag():
    table = beats(9, 0.1, flag=np.nan)
    assert len(gpuemd.trend(table)) == len(gpuemd.match_beats(table, table)) == 9


def test_a_span_starts_after_beats_that_would_take_too_long(leaned):
    spans = gpuemd.trend(beats(500, np.where(np.arange(500) < 400, 1e6, 8.99)), 0.15)
    assert spans.beats.sum() == 500 - 226 and set(spans.beats[1:-1]) == {9}
    assert spans.time[0] == pytest.approx(3 + 0.8 * 226) and leaned[-1][3].sum() == 1


def test_a_missing_cell_is_a_usual_length_the_first_spell_and_no_error_of_scale(leaned):
    table = beats(9, 0.1, unpooled=70.0, scale_error=0.0, posture=0.0, segment=0.0)
    holed = table.assign(**{name: table[name].where(K[:9] > 5) for name in table.columns[4:]})
    pd.testing.assert_frame_equal(gpuemd.trend(holed), gpuemd.trend(table))
    plain = [gpuemd.average(t, flagged=True) for t in (holed, table)]
    pd.testing.assert_frame_equal(*plain)
    assert gpuemd.trend(table.assign(duration=np.nan)).duration.tolist() == pytest.approx([0.8] * 9)
    assert gpuemd.average(table[:1].assign(stroke_volume=0.7, unpooled=0.7)).stroke_volume[
        0
    ] == pytest.approx(0.7)
    assert weighted_beats(
        table.assign(unpooled=0.7, fit_error=0.01)
    ).scatter.tolist() == pytest.approx([0.056] * 9)


def test_a_spans_heart_rate_is_from_all_of_its_beats(leaned):
    lengths = 0.5 + K[:18] / 30
    table = beats(18, 8.99, time=lengths.cumsum() - lengths, duration=lengths)
    np.testing.assert_allclose(
        gpuemd.trend(table).heart_rate, 60 / lengths.reshape(2, 9).mean(axis=1)
    )


def test_a_shared_error_also_lengthens_the_longest_span(leaned):
    assert gpuemd.trend(beats(300, 220.1, scale_error=9.0)).beats.tolist() == [300]


@pytest.mark.parametrize("low, kept", [(20, 0), (22, 1)])
def test_a_span_of_three_tenths_of_the_size_has_a_heart_however_unsure(leaned, low, kept):
    table = beats(100, 3, stroke_volume=np.where(K < 3, low, 70.0))
    assert len(gpuemd.trend(table, 0.3)) == 97 + 3 * kept


def test_scatter_is_judged_over_61_beats():
    table = beats(100, 0.01, stroke_volume=70.0 + 10 * (-1) ** K * (np.abs(K - 50) <= 16))
    assert weighted_beats(table).scatter[50] > 15 > 6 > weighted_beats(table).scatter[20]


def test_without_flags_every_beat_counts_though_its_recording_is_not_named():
    assert len(counted_beats(beats(3, 1, recording=["a", None, "a"]))) == 3
