"""What an index means, on real calendars, and what is saved of it."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd

X = np.random.default_rng(0).standard_normal(4000)


def sessions(days, *hours):
    bars = [pd.timedelta_range(f"{a}min", f"{b - 5}min", freq="5min") for a, b in hours]
    return pd.DatetimeIndex([day + bar for day in days for part in bars for bar in part])


DAYS = pd.bdate_range("2024-02-19", periods=40).delete([7, 22])
GULF = pd.bdate_range("2024-01-01", periods=300, freq="C", weekmask="Sun Mon Tue Wed Thu")
NEW_YORK = sessions(DAYS, (570, 960)).tz_localize("America/New_York")
MARKETS = {
    "five minutes": NEW_YORK,
    "missing bars": NEW_YORK[np.random.default_rng(0).random(len(NEW_YORK)) < 0.95],
    "lunch": sessions(DAYS, (540, 690), (750, 930)),
    "gulf": GULF,
    "halt": pd.bdate_range("2020", periods=400).delete(range(250, 310)),
    "fortnight": DAYS[:9],
}
PAUSING = {
    "year and month": pd.period_range("1950-01", periods=300, freq="M")
    .strftime("%Y%m")
    .astype(int),
    "named": pd.Index([100 * y + m for y in range(1950, 1975) for m in range(1, 13)], name="ym"),
    "quarters": pd.Index([10 * y + q for y in range(1950, 2000) for q in range(1, 5)]),
    "dates": pd.date_range("2001", periods=500).strftime("%Y%m%d").astype(int),
    "decimal": pd.Index([y + m / 100 for y in range(1950, 1975) for m in range(1, 13)]),
    "every night": sessions(pd.date_range("2024", periods=9), (0, 300)),
}


@pytest.mark.parametrize("name", MARKETS | PAUSING)
def test_regular_pauses_are_closed_and_said_unless_they_are_a_markets(name):
    index = (MARKETS | PAUSING)[name]
    x = X[: len(index)]
    with warnings.catch_warnings(record=True, action="always") as said:
        d = gpuemd.emd(pd.Series(x, index)[::-1] if index.name else pd.Series(x, index))
    np.testing.assert_array_equal(d.imfs[:, :: -1 if index.name else 1], gpuemd.emd(x).imfs)
    assert d.timing.startswith("even") and len(said) == (name in PAUSING)
    assert all("times='elapsed'" in str(w.message) and w.filename == __file__ for w in said)


def test_trading_days_give_periods_in_calendar_time_whatever_halts():
    index = pd.bdate_range("2020", periods=900).delete(range(500, 560))
    d = gpuemd.emd(pd.Series(np.sin(2 * np.pi * np.arange(840) / 10), index))
    assert gpuemd.mode_table(d, unit="days").period[1] == pytest.approx(14, rel=0.005)
    assert "even steps of 1.4 days" in repr(d)


@pytest.mark.filterwarnings("error")
def test_the_user_can_say_what_the_index_means():
    x = pd.Series(X[:780], NEW_YORK[:780])
    by_day = gpuemd.emd(x, modes=2, times="elapsed")
    assert by_day.timing == "uneven times, on a grid of 300 s, split at 9 gaps"
    np.testing.assert_allclose(by_day.imfs[:, 78:156], gpuemd.emd(X[78:156], modes=2).imfs, 0, 1e-9)
    assert gpuemd.Decomposition.from_xarray(by_day.to_xarray()).timing == by_day.timing
    falling = pd.Series(X[:99], -(np.arange(99) ** 1.5))
    np.testing.assert_array_equal(gpuemd.emd(falling, times="rows").imfs, gpuemd.emd(X[:99]).imfs)
    turned = gpuemd.emd(X[98::-1]).imfs[:, ::-1]
    np.testing.assert_array_equal(gpuemd.emd(falling, times="even").imfs, turned)
    with pytest.raises(ValueError, match="needs distinct times"):
        gpuemd.emd(pd.Series(X[:99], np.arange(99) // 2), times="elapsed")
    with pytest.raises(ValueError, match="times must be one of"):
        gpuemd.emd(X, times=np.arange(4000))


def test_several_long_gaps_give_the_choice():
    t = np.arange(400.0) + np.repeat([0, 700, 900, 4000], 100)
    with pytest.warns(UserWarning, match="3 long gaps.*times='even'"):
        gpuemd.emd(pd.Series(X[:400], t))


CORES = {
    "growing": np.geomspace(0.2, 12, 900),
    "ragged": np.geomspace(0.2, 9, 900) * np.random.default_rng(1).uniform(0.5, 1.5, 900),
    "two rates": np.repeat([0.2, 7], [600, 300]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CORES)
def test_steps_that_grow_make_one_series(name):
    t = CORES[name].cumsum()
    wave = np.sin(2 * np.pi * t / 149)
    d = gpuemd.emd(pd.Series(wave + t / 500, t), modes=1)
    assert "gap" not in d.timing and np.abs(d.imfs[0] - wave)[t > 200][:-30].max() < 0.05
    assert np.abs(np.diff(d.residue)).max() < 0.05


def test_time_is_weighed_and_not_samples():
    t = np.geomspace(0.05, 3, 1500).cumsum()
    is_early = t < t[-1] / 4  # but with over half of the samples
    modes = pd.DataFrame(
        {1: np.sin(2 * np.pi * t / 9) * is_early, 2: np.sin(2 * np.pi * t / 49)}, t
    )
    table = gpuemd.mode_table(modes)
    np.testing.assert_allclose(table[["period", "energy_share"]], [[9, 0.2], [49, 0.8]], 0.03)
    np.testing.assert_allclose(table.correlation**2, [0.2, 0.8], 0.05)
    spectrum = gpuemd.hilbert_spectrum(modes, fmax=0.16, bins=2)
    np.testing.assert_allclose(spectrum.marginal(), [0.5, 0.125], 0.05)


def test_noise_at_random_times_gives_no_wild_spectrum():
    t = np.sort(np.random.default_rng(2).uniform(0, 3000, 1500))
    d = gpuemd.emd(pd.Series(np.sin(2 * np.pi * t / 49) + 0.2 * X[:1500], t))
    table = gpuemd.mode_table(d)
    assert table.period.min() > 0
    assert table.period[table.energy_share.idxmax()] == pytest.approx(49, rel=0.1)
    assert gpuemd.hilbert_spectrum(d).marginal().sum() == pytest.approx(0.54, rel=0.25)


EVENLY = pd.date_range("2020", periods=200)
LATER = {
    "a halt": pd.bdate_range("2020", periods=260).delete(range(130, 190)),
    "a gap": EVENLY[:130].append(EVENLY[130:] + pd.Timedelta(days=99)),
    "another rate": pd.Index(np.r_[np.arange(130), 130 + np.arange(70) / 3]),
    "weekends": pd.bdate_range("2020", periods=130).append(pd.date_range("2021", periods=70)),
    "a repeat": pd.Index(np.sort(np.r_[np.random.default_rng(0).random(198), 2, 2])),
}


@pytest.mark.parametrize("method", ["emd", "mask_sift"])
@pytest.mark.parametrize("name", LATER)
def test_no_rolling_row_depends_on_later_dates(name, method):
    x = pd.Series(X[:200].cumsum(), LATER[name])
    masks = {"masks": [0.3e-6 if x.index.dtype.kind == "M" else 0.1]} if method != "emd" else {}
    whole = gpuemd.rolling(x, 40, method, **masks).imfs
    for n in (60, 125, 150):
        np.testing.assert_array_equal(
            gpuemd.rolling(x.iloc[:n], 40, method, **masks).imfs, whole[:, :n]
        )
    if name == "a halt" and method == "emd":
        np.testing.assert_array_equal(whole, gpuemd.rolling(x.to_numpy(), 40).imfs)


SAVED = {
    "zone": pd.date_range("2024-10-20", periods=240, freq="h", tz="Europe/Oslo", name="when"),
    "offset": pd.date_range(
        "2024", periods=240, tz=datetime.timezone(datetime.timedelta(hours=-3))
    ),
    "months": pd.period_range("1950-03", periods=240, freq="M"),
    "fiscal quarters": pd.period_range("1950Q1", periods=240, freq="Q-MAR"),
    "weeks": pd.period_range("2020", periods=240, freq="W"),
    "tree rings": pd.period_range("1100", periods=240, freq="Y"),
    "early dates": pd.Index([datetime.date(1400 + k, 7, 1) for k in range(240)]),
    "dates": pd.Index(pd.date_range("2020", periods=240).date),
    "row numbers": pd.RangeIndex(0, 720, 3),
    "three centuries": pd.date_range("1700", periods=240, freq="2YS").as_unit("ns"),
}


@pytest.mark.parametrize("name", SAVED)
def test_an_index_is_saved_and_read_back_the_same(name, tmp_path):
    x = pd.Series(X[:240], SAVED[name])
    for k, given in enumerate([x, x.to_xarray()] if name in ("zone", "months") else [x]):
        d = gpuemd.emd(given, modes=2)
        d.to_xarray().to_zarr(tmp_path / f"{k}.zarr", consolidated=False)
        saved = xr.open_zarr(tmp_path / f"{k}.zarr", consolidated=False)
        back = gpuemd.Decomposition.from_xarray(saved).to_pandas()
        assert back.index.equals(x.index) and back.index.name == d.to_pandas().index.name
        assert str(getattr(back.index, "tz", None)) == str(getattr(x.index, "tz", None))
        pd.testing.assert_frame_equal(gpuemd.mode_table(saved), gpuemd.mode_table(d))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "unit, seconds",
    [
        ("days since 1850-01-01", 86_400), ("milliseconds", 1e-3), ("us", 1e-6), ("µs", 1e-6),
        ("Hours since 1900-1-1 00:00", 3600), ("secs", 1), ("kyr BP", 31_557_600_000),
        ("months", 2_629_800), ("ns", 1e-9),
    ],
)  # fmt: skip
def test_a_stated_unit_is_converted(unit, seconds):
    time = ("time", 3 * np.arange(400), {"units": unit})
    d = gpuemd.emd(xr.DataArray(np.sin(np.arange(400) * np.pi / 10), {"time": time}, "time"))
    assert gpuemd.mode_table(d).period[1] == pytest.approx(60 * seconds, rel=0.01)
    assert gpuemd.mode_table(d, unit="min").period[1] == pytest.approx(seconds, rel=0.01)


@pytest.mark.parametrize("unit", ["m", "fortnights", "days per year"])
def test_a_unit_that_is_not_known_is_not_seconds(unit):
    time = ("time", 3 * np.arange(400), {"units": unit})
    with pytest.warns(UserWarning, match="not known as a unit of time"):
        d = gpuemd.emd(xr.DataArray(np.sin(np.arange(400) * np.pi / 10), {"time": time}, "time"))
    assert gpuemd.hilbert_spectrum(d).unit == unit and unit in d.timing
    with pytest.raises(ValueError, match="cannot be converted"):
        gpuemd.mode_table(d, unit="s")


@pytest.mark.filterwarnings("ignore:The signal's index")
@pytest.mark.parametrize("form", ["%Y-%m", "%Y%m", "%Y"])
def test_an_index_that_hides_its_step_is_not_taken_for_one_sample_a_year(form):
    labels = pd.date_range("1950", periods=240, freq="MS").strftime(form)
    labels = labels if "-" in form else labels.astype(int).rename("month")
    d = gpuemd.emd(pd.Series(np.sin(np.arange(240) * np.pi / 6), labels))
    with pytest.raises(ValueError, match="does not say how many samples"):
        gpuemd.mode_table(d, unit="years")
    assert gpuemd.mode_table(d, 12, unit="years").period[1] == pytest.approx(1, rel=0.01)
    assert gpuemd.mode_table(d).period[1] == pytest.approx(12, rel=0.01)


@pytest.mark.parametrize("holes", [np.r_[200:240], np.r_[:3], np.r_[290:300], np.r_[50:90, 91:130]])
def test_every_known_sample_has_modes_beside_a_gap_in_uneven_times(holes):
    t = np.cumsum(np.random.default_rng(0).gamma(5, 0.2, 300))
    x = pd.Series(np.sin(t / 2) + 0.03 * X[:300], t)
    x.iloc[holes] = np.nan
    d = gpuemd.emd(x, nan_policy="omit")
    np.testing.assert_allclose(d.imfs.sum(axis=0) + d.residue, x, atol=1e-12)
    assert gpuemd.significance(d, surrogates=19).significant.any()


def test_a_climate_models_calendar_gives_its_rate(tmp_path):
    pytest.importorskip("cftime")
    months = xr.date_range("0001", periods=240, freq="MS", calendar="noleap", use_cftime=True)
    d = gpuemd.emd(xr.DataArray(np.sin(np.arange(240) * np.pi / 6), {"time": months}))
    d.to_xarray().to_zarr(tmp_path / "d.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "d.zarr", consolidated=False)
    assert gpuemd.mode_table(saved, unit="years").period[1] == pytest.approx(1, rel=0.01)


def test_a_pickle_from_before_units_is_in_seconds():
    d = gpuemd.emd(pd.Series(np.sin(np.arange(200) * np.pi / 10), EVENLY))
    del vars(d._signals.clock)["unit"]
    old = pickle.loads(pickle.dumps(d))
    assert gpuemd.mode_table(old, unit="days").period[1] == pytest.approx(20, rel=0.02)
