import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpuemd
from benchmarks.false_alarms import CORE_NULLS, NOISES, core_noises, core_times, power_law
from gpuemd.engine.modes.colours import COLOURS
from gpuemd.engine.modes.surrogates import null_of
from gpuemd.engine.modes.tones import Tones
from tests.engine.modes.series import co2, el_nino, sunspots


def noise(kind, count, n, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, n + 100))
    x = signal.lfilter([1], [1, -0.7 * (kind == "red")], white)[:, 100:]
    return x / x.std()


@pytest.mark.slow
@pytest.mark.parametrize("test", COLOURS)
def test_noise_of_any_distribution_is_seldom_significant(test):
    rng, t = np.random.default_rng(0), np.arange(400) / 400
    x = np.array(
        [draw(rng, (70, 400)) + trend for draw in NOISES.values() for trend in (0, 10 * t)]
    )
    table = gpuemd.significance(gpuemd.emd(x), test, surrogates=39)
    alarms = table.groupby("signal").significant.any().to_numpy().reshape(8, 70)
    assert 0.03 <= alarms.mean() <= 0.08 and alarms.mean(axis=1).max() < 0.15


@pytest.mark.parametrize("test", ["white", "red"])
def test_spikes_are_no_modes(test):
    d = gpuemd.emd(np.random.default_rng(0).standard_t(3, (20, 1000)))
    table = gpuemd.significance(d, test, surrogates=39)
    assert table.groupby("signal").significant.any().sum() <= 3


@pytest.mark.parametrize("red", [False, True])
def test_surrogates_of_counts_on_a_slope_keep_the_slope_and_the_ties(red):
    rng, t = np.random.default_rng(1), np.arange(1000.0)
    counts = rng.poisson(1.3, 1000)
    rest = null_of(counts + t / 170, t, COLOURS["red" if red else "white"]).draw(3, rng) - t / 170
    np.testing.assert_allclose(np.sort(rest), [np.sort(counts)] * 3, atol=1e-5)
    assert (np.abs(np.diff(rest)) < 1e-11).mean() > 0.2


@pytest.mark.parametrize("trend", [lambda t: t / 200, lambda t: (t / 600) ** 2])
def test_a_trend_does_not_hide_a_tone(trend):
    t = np.arange(2000)
    x = np.random.default_rng(0).standard_normal(2000) + 0.7 * np.sin(t * np.pi / 12) + trend(t)
    table = gpuemd.significance(gpuemd.emd(x), surrogates=99)
    assert table.period[table.significant].between(12, 48).tolist() in ([True], [True, True])


@pytest.mark.parametrize("kind, period", [("white", 7), ("white", 50), ("red", 12)])
@pytest.mark.parametrize("method", [gpuemd.emd, lambda x: gpuemd.eemd(x, 4)])
def test_a_tone_with_a_fifth_of_the_noises_variance_is_found(kind, period, method):
    x = noise(kind, 1, 2000, 1)[0] + np.sqrt(0.4) * np.sin(2 * np.pi * np.arange(2000) / period)
    table = gpuemd.significance(method(x), kind, surrogates=99, fs=2)
    found = table[table.significant]
    assert np.abs(np.log(2 * found.period / period)).min() < np.log(2) * 0.6  # within its octave
    assert ((table.energy > table.limit) == table.significant).all() and table.plot().lines


def test_red_noise_is_not_white():
    assert gpuemd.significance(
        gpuemd.mask_sift(noise("red", 1, 500)[0]), surrogates=39
    ).significant.any()


@pytest.mark.parametrize("test", COLOURS)
@pytest.mark.parametrize("period", [3.3, 20, 130])
def test_more_signal_never_raises_p(test, period):
    tone = np.sin(2 * np.pi * np.arange(600) / period)
    x = tone + np.c_[[1, 0.3, 0.03, 0]] * noise("white", 1, 600)
    table = gpuemd.significance(gpuemd.emd(x), test, surrogates=19)
    p = table.groupby("signal").p.min().to_numpy()
    assert (np.diff(p) <= 0).all() and p[1] == 0.05
    found = table[table.significant & (table.signal > 0)]
    assert found.period.max() < 2.5 * period  # what sifting spills into slow modes is no finding


@pytest.mark.parametrize("test", COLOURS)
@pytest.mark.parametrize(
    "series, options, years",
    [(sunspots, {}, 11), (co2, {"unit": "years"}, 1), (el_nino, {"fs": 12}, 1)],
)
def test_the_best_known_cycles_are_significant(test, series, options, years):
    d = gpuemd.emd(series())
    found = gpuemd.significance(d, test, surrogates=39).significant.to_numpy()
    assert gpuemd.mode_table(d, **options).period[found].iloc[0] == pytest.approx(years, rel=0.1)


def test_a_weak_cycle_is_found_beside_a_strong_one():
    t = np.arange(1500)
    x = noise("white", 1, 1500)[0] + 2 * np.sin(2 * np.pi * t / 13) + 30 * np.sin(t / 40)
    table = gpuemd.significance(gpuemd.emd(x), surrogates=39)
    assert table.period[table.significant].between(9, 20).any()


@pytest.mark.parametrize("exponent", [0, 1, 1.7])
def test_a_power_law_is_fitted_and_drawn_again(exponent):
    rng, colour = np.random.default_rng(0), COLOURS["power_law"]
    x = power_law(exponent, rng.standard_normal((40, 1000)))
    np.testing.assert_allclose(colour.fit(x).shape.mean(axis=0), [exponent, 0], atol=0.12)
    frequency, power = signal.welch(colour.noises(x[0], 1, 40, rng))
    slope = np.polyfit(np.log(frequency[3:40]), np.log(power.mean(axis=0)[3:40]), 1)[0]
    assert slope == pytest.approx(-exponent, abs=0.2)
    walks = rng.standard_normal((40, 1000)).cumsum(axis=1)  # whose power is 1 / (2 sin πf)²
    np.testing.assert_allclose(colour.fit(walks).shape.mean(axis=0), [2, 2], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [0.5, 1, 2])
def test_a_power_law_is_seldom_significant(exponent):
    x = power_law(exponent, np.random.default_rng(1).standard_normal((600, 500)))
    table = gpuemd.significance(gpuemd.emd(x, axis=-1), "power_law", surrogates=39)
    assert 0.02 <= table.groupby("signal").significant.any().mean() <= 0.08


def test_land_gaps_and_constants_in_a_grid():
    x = noise("white", 4, 400) + 2 * np.sin(np.arange(400) / 3)
    x[1], x[2, 100:130], x[3] = np.nan, np.nan, 5
    d = gpuemd.emd(x.reshape(2, 2, 400), nan_policy="omit")
    by_cell = gpuemd.significance(d, "red", surrogates=19).groupby("signal")
    np.testing.assert_array_equal(by_cell.p.min(), [0.05, np.nan, 0.05, 1])
    assert by_cell.significant.any().tolist() == [True, False, True, False]


@pytest.mark.slow
def test_a_slow_tone_that_sifting_splits_is_still_found():
    angle = 2 * np.pi * (np.arange(500) / 130 + np.c_[:60] / 60)
    d = gpuemd.emd(noise("red", 60, 500) + 4 * np.sin(angle), axis=-1)
    found = gpuemd.significance(d, "red", surrogates=39).groupby("signal").significant.any()
    assert found.mean() > 0.98


@pytest.mark.parametrize("test", COLOURS)
@pytest.mark.parametrize("seed", [0, 2])
def test_a_cycle_is_credited_to_the_mode_that_holds_it_for_most_of_the_time(test, seed):
    age = np.cumsum(np.geomspace(1, 60, 600))
    x = np.sin(2 * np.pi * age / 490) + 0.03 * np.random.default_rng(seed).standard_normal(600)
    table = gpuemd.significance(gpuemd.emd(pd.Series(x, age)), test, surrogates=19)
    strongest = table.loc[table.energy.idxmax()]
    assert strongest.significant and strongest.period == pytest.approx(490, rel=0.05)


def on_a_core(colour, count, n):
    test = next(test for test, name, _ in CORE_NULLS if name == colour)
    return test, core_times(n) / 1, core_noises(colour, np.random.default_rng(0), count, n)


@pytest.mark.parametrize("colour", ["memory 15", "memory 240", "1/f²", "by sample"])
def test_on_growing_steps_the_noises_change_along_the_record_as_the_signals_own_does(colour):
    def roughness(x):  # in the first quarter and in the last
        return np.sqrt([np.mean(np.diff(part) ** 2) for part in (x[:, :300], x[:, -300:])])

    test, t, x = on_a_core(colour, 30, 1200)
    drawn = null_of(x[0], t, COLOURS[test]).draw(30, np.random.default_rng(1))
    np.testing.assert_allclose(roughness(drawn), roughness(x), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("colour", ["memory 240", "1/f²"])
def test_noise_on_growing_steps_is_seldom_significant(colour):
    test, t, x = on_a_core(colour, 100, 300)
    table = gpuemd.significance(gpuemd.emd(pd.DataFrame(x.T, t)), test, surrogates=19)
    assert table.groupby("signal").significant.any().sum() <= 11  # by the sample, it is half


def test_a_modes_share_of_a_tone_goes_by_time_and_not_by_samples():
    t = np.r_[np.arange(0, 100, 0.1), np.arange(100, 400, 1.0)]
    waves = np.array([np.cos(np.pi * t / 5), np.sin(np.pi * t / 5)])
    late = waves[:1] * (t >= 100)  # three quarters of the time, and under a quarter of the samples
    assert Tones(waves, 0 * t).share_of(late, np.gradient(t)) == pytest.approx(0.75, abs=0.01)
