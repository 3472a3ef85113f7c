import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd
from benchmarks.denoising import NAMES, by_wavelets, noisy, ratio
from gpuemd.engine.modes.denoise import keep_intervals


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
