"""Labelled times: their order, their rate and their gaps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd

RNG = np.random.default_rng(0)
EVEN, UNEVEN = np.arange(2000) / 250, np.sort(RNG.uniform(0, 8, 2000))


def fast(t):
    return 0.6 * np.sin(2 * np.pi * 7 * t)


def wave(t):
    return fast(t) + np.sin(2 * np.pi * 0.9 * t)


def dates(t):
    return pd.Timestamp("2024-03-31", tz="Europe/Oslo") + pd.to_timedelta(t, "s")


LABELLED = {
    "series": lambda x, t: pd.Series(x, t),
    "dates": lambda x, t: pd.Series(x, dates(t)),
    "durations": lambda x, t: pd.Series(x, pd.to_timedelta(t, "s")),
    "xarray": lambda x, t: xr.DataArray(x, {"time": t}),
    "milliseconds": lambda x, t: xr.DataArray(x, {"t": ("t", 1000 * t, {"units": "ms"})}, "t"),
    "lazy": lambda x, t: xr.DataArray(x, {"time": t}).chunk(time=500),
}
TIMES = {
    "even": EVEN,
    "newest first": EVEN[::-1],
    "shuffled": RNG.permutation(EVEN),
    "uneven": UNEVEN,
    "uneven and shuffled": RNG.permutation(UNEVEN),
    "thinned": EVEN[RNG.random(2000) < 0.6],
    "with a night between": np.r_[UNEVEN[:1000], UNEVEN[1000:] + 40_000],
}


@pytest.mark.parametrize("label", LABELLED)
@pytest.mark.parametrize("times", TIMES)
def test_the_times_are_used_and_give_the_rate(label, times):
    t = TIMES[times]
    d = gpuemd.emd(LABELLED[label](wave(t), t), modes=3)
    rows, inner = np.asarray(d), np.abs(t % 40_000 % 4 - 2) < 1.5
    assert np.std((rows[0] - fast(t))[inner]) < 0.03
    np.testing.assert_allclose(rows.sum(axis=0), wave(t), atol=1e-9)
    frequency = np.asarray(gpuemd.instantaneous(d)[0])[0]
    assert np.median(frequency) == pytest.approx(7, abs=0.05)
    assert gpuemd.mode_table(d).mean_frequency[1] == pytest.approx(7, abs=0.15)
    spectrum = gpuemd.hilbert_spectrum(d, fmax=20, bins=10)
    assert spectrum.marginal().argmax() == 0 and spectrum.marginal()[3] == pytest.approx(
        0.18, rel=0.1
    )
    assert spectrum.time[-1] == pytest.approx(np.ptp(t), rel=1e-3)


def test_a_rate_that_is_given_wins_and_masks_follow_the_times():
    x = pd.Series(wave(EVEN), EVEN)
    assert gpuemd.mode_table(gpuemd.emd(x), 1.0).mean_frequency[1] == pytest.approx(
        7 / 250, rel=0.01
    )
    labelled, bare = gpuemd.mask_sift(x, [9, 1]), gpuemd.mask_sift(x.to_numpy(), [9, 1], 250)
    np.testing.assert_allclose(labelled.imfs, bare.imfs, atol=1e-9)


def test_a_shuffled_ensemble_grows_in_its_own_order():
    t = TIMES["shuffled"]
    d = gpuemd.extend(gpuemd.eemd(pd.Series(wave(t), t), 4).to_xarray(), 4)
    expected = gpuemd.eemd(wave(EVEN), 8).imfs[:, np.round(t * 250).astype(int)]
    np.testing.assert_allclose(d.imfs, expected, atol=1e-6)


@pytest.mark.parametrize("t", [EVEN[:200], UNEVEN[:200]], ids=["even", "uneven"])
@pytest.mark.parametrize("step", [1, -1])
def test_rolling_uses_the_past_alone(t, step):
    x = pd.Series(RNG.standard_normal(200).cumsum(), dates(t))
    whole, past = (gpuemd.rolling(y[::step], 50).to_pandas() for y in (x, x[:120]))
    assert whole.index.equals(x.index[::step]) and whole.sort_index()[:49].isna().all(axis=None)
    pd.testing.assert_frame_equal(whole.sort_index()[:120], past.sort_index())
    np.testing.assert_allclose(whole.sort_index().sum(axis=1)[49:], x[49:], atol=1e-9)


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020-01-01", periods=310).delete(np.arange(5, 300, 30)),
        pd.date_range("1990", periods=300, freq="MS"),
        pd.period_range("1990", periods=300, freq="M"),
        np.round(np.arange(300) / 256, 3),
        [f"sample {k}" for k in range(300)],
    ],
    ids=["trading days", "months", "periods", "rounded", "names"],
)
def test_what_is_as_good_as_even_is_not_resampled(index):
    x = RNG.standard_normal(300)
    np.testing.assert_array_equal(gpuemd.emd(pd.Series(x, index)).imfs, gpuemd.emd(x).imfs)


@pytest.mark.parametrize(
    "index, cause",
    [
        (RNG.permutation(300), "row numbers out of order"),
        (np.arange(300) // 2 / 7, "repeats a time"),
    ],
)
def test_an_index_that_is_no_clock_is_named(index, cause):
    x = RNG.standard_normal(300)
    with pytest.warns(UserWarning, match=cause):
        np.testing.assert_array_equal(gpuemd.emd(pd.Series(x, index)).imfs, gpuemd.emd(x).imfs)


@pytest.mark.parametrize("method", ["hilbert", "normalised", "quadrature"])
@pytest.mark.parametrize("missing", [[1013], RNG.choice(2000, 100), np.arange(900, 1100)], ids=len)
def test_a_gap_does_not_move_a_tone(missing, method):
    x = 3 * np.sin(2 * np.pi * 5 * np.arange(2000) / 500)
    x[missing] = np.nan
    d = gpuemd.emd(x, nan_policy="omit")
    frequency = gpuemd.instantaneous(d, 500, method=method)[0][0]
    assert np.array_equal(np.isnan(frequency), np.isnan(x))
    inner = np.r_[150:750, 1250:1850] if len(missing) == 200 else np.arange(150, 1850)
    assert np.nanpercentile(np.abs(frequency[inner] - 5), 100 if method == "hilbert" else 90) < 0.5
    assert gpuemd.mode_table(d, 500).mean_frequency[1] == pytest.approx(5, abs=0.05)
    marginal = gpuemd.hilbert_spectrum(d, 500, fmax=20, bins=10, method=method).marginal()
    assert marginal[2] == pytest.approx(4.5, rel=0.07)
