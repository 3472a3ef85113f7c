import numpy as np
import pytest
from scipy import signal

import gpuemd


def noise(kind, count, n, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, n + 100))
    x = signal.lfilter([1], [1, -0.7 * (kind == "red")], white)[:, 100:]
    return x / x.std()


@pytest.mark.parametrize("kind", ["white", pytest.param("red", marks=pytest.mark.slow)])
def test_noise_is_seldom_significant(kind):
    table = gpuemd.significance(gpuemd.emd(noise(kind, 200, 1000)), kind)
    assert 0.01 <= table.groupby("signal").significant.any().mean() <= 0.08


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
