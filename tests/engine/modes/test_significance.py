import numpy as np
import pytest
from scipy import signal

import gpuemd
from benchmarks.false_alarms import NOISES
from gpuemd.engine.modes.surrogates import null_of


def noise(kind, count, n, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, n + 100))
    x = signal.lfilter([1], [1, -0.7 * (kind == "red")], white)[:, 100:]
    return x / x.std()


@pytest.mark.slow
@pytest.mark.parametrize("test", ["white", "red"])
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
    rest = null_of(counts + t / 170, t, red).draw(3, rng) - t / 170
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
