import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd
from benchmarks.denoising import NAMES, by_wavelets, noisy, ratio
from gpuemd.engine.modes.denoise import keep_intervals
from gpuemd.engine.modes.noise_level import noise_level
from tests.engine.modes.series import co2


@pytest.mark.parametrize("name", NAMES)
def test_it_is_as_good_as_wavelet_thresholding(name):
    clean, x = noisy(name, 2048, 5, 4)
    wavelets = ratio(clean, np.array([by_wavelets(row, "hard") for row in x]))
    assert ratio(clean, gpuemd.denoise(7 * x + 3) / 7 - 3 / 7) > wavelets - 0.5


def test_an_interval_is_kept_whole_or_not_at_all():
    modes = np.array([[0.1, 3, 0.2, -1, -0.5, 1, -2.5], [-0.3, -0.1, 0.6, 0.1, -0.4, 0.2, 0.1]])
    expected = [[0.1, 3, 0.2, 0, 0, 0, -2.5], [0, 0, 0.6, 0.1, 0, 0, 0]]
    np.testing.assert_array_equal(keep_intervals(modes, np.array([2, 0.5])), expected)


def test_it_gives_back_the_container_that_it_got():
    x = noisy("Doppler", 512, 5, 3)[1]
    expected, t = gpuemd.denoise(x, copies=3), np.arange(512) / 7
    frame = pd.DataFrame(x.T, t, list("abc"))[::-1]
    pd.testing.assert_frame_equal(
        gpuemd.denoise(frame, copies=3), pd.DataFrame(expected.T, t, list("abc"))[::-1]
    )
    pd.testing.assert_series_equal(
        gpuemd.denoise(frame.a, copies=3), pd.Series(expected[0], t, name="a")[::-1]
    )
    np.testing.assert_allclose(gpuemd.denoise(x.T, copies=3, axis=0), expected.T)
    lazy = gpuemd.denoise(xr.DataArray(x.T, dims=("time", "site")).chunk(site=1), copies=3)
    assert lazy.chunks and lazy.dims == ("time", "site")
    np.testing.assert_allclose(lazy, expected.T)
    x[0, 100:120] = np.nan
    assert np.array_equal(np.isnan(gpuemd.denoise(x, copies=3, nan_policy="omit")), np.isnan(x))


K = np.arange(1024)
CLEAN = {
    "tone": np.sin(2 * np.pi * K / 20),
    "fast tone": np.sin(2 * np.pi * K / 3.1),
    "chirp": np.sin(np.pi * K**2 / 2048),
    "jumps": np.repeat([0, 3, -1, 2.0, 0.5, 4, 1, -2], 128),
}


@pytest.mark.parametrize("name", CLEAN)
def test_it_never_leaves_a_signal_much_further_from_its_truth(name):
    clean = CLEAN[name] / CLEAN[name].std()
    size = 10 ** -(np.c_[[0, 5, 10, 20, 30, 40]] / 20)
    x = clean + size * np.random.default_rng(0).standard_normal((6, 1024))
    assert (np.sqrt(((gpuemd.denoise(x, copies=5) - clean) ** 2).mean(axis=1)) < 1.2 * size.T).all()


@pytest.mark.parametrize("name", CLEAN)
def test_the_noise_is_measured_past_the_signal(name):
    x = CLEAN[name] + 0.03 * np.random.default_rng(0).standard_normal((1, 1024))
    assert 0.027 < noise_level(x).item() < 0.045


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_a_cycle_that_few_samples_hold_is_kept_on_uneven_times(jitter):
    rng = np.random.default_rng(0)
    t = np.cumsum(np.geomspace(0.5, 12, 600) * rng.uniform(1 - jitter, 1 + jitter, 600))
    clean = np.sin(2 * np.pi * t / 49)
    x = pd.Series(clean + 0.2 * rng.standard_normal(600), t)
    assert np.std(gpuemd.denoise(x, copies=3) - clean) < 1.1 * 0.2


def test_carbon_dioxide_keeps_its_seasons():
    def seasons(y):
        return (y - y.rolling(12, center=True).mean()).groupby(y.index.month).mean()

    np.testing.assert_allclose(seasons(gpuemd.denoise(co2())), seasons(co2()), atol=0.1)
