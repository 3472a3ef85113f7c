"""Phases, cycles, bands, units, and modes in any container."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd

K = np.arange(1500)
FAST, SLOW = 2 * np.cos(2 * np.pi * K / 13.3 + 0.4), 3 * np.cos(2 * np.pi * K / 125)
MONTHS = pd.date_range("1850", periods=1500, freq="MS")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("method", ["hilbert", "normalised", "quadrature"])
@pytest.mark.parametrize("jitter", [0, 0.4])
def test_phase_is_the_cosines_angle(method, jitter):
    t = (K + np.random.default_rng(0).uniform(-jitter, jitter, len(K)))[::-1]
    angle = 2 * np.pi * t / 23.7 + 0.4
    found = gpuemd.phase(pd.Series(2 * np.cos(angle), t), method=method)[0]
    assert np.abs(np.angle(np.exp(1j * (found - angle))))[200:-200].max() < 0.06
    assert -np.pi <= found.min() < -3 and 3 < found.max() <= np.pi


@pytest.mark.parametrize("rise", [0.3, 0.5, 0.65])
def test_a_cycles_figures_follow_its_shape(rise):
    turn = np.interp((K + 0.3) % 50 / 50, [0, rise, 1], [0, np.pi, 2 * np.pi])
    table = gpuemd.cycles(-3 * np.cos(turn), fs=4)
    assert table.columns.tolist()[:5] == ["mode", "time", "duration", "amplitude", "asymmetry"]
    np.testing.assert_allclose(table.time, (25 * rise - 0.3 + 50 * np.arange(29)) / 4, atol=0.01)
    expected = np.tile([12.5, 3, 2 * rise - 1, 0], (29, 1))
    np.testing.assert_allclose(table.iloc[:, 2:], expected, atol=0.03)
    raised = gpuemd.cycles(np.sin(K / 9) + 0.5)  # above zero for two thirds of the time
    np.testing.assert_allclose(raised[["amplitude", "peak_asymmetry"]].mean(), [1, 1 / 3], 1e-2)


def test_cycles_of_a_batch_have_labels_and_skip_long_gaps():
    x = pd.DataFrame({"a": FAST, "b": np.where(abs(K - 700) < 90, np.nan, SLOW)}, MONTHS)
    table = gpuemd.cycles(gpuemd.emd(x[::-1], modes=1, nan_policy="omit"), unit="years")
    slow = table[table.signal == 1]
    starts = 93.75 + 125 * np.array([0, 1, 2, 3, 6, 7, 8, 9, 10])
    np.testing.assert_allclose(slow[["time", "duration"]].T, [starts / 12, [125 / 12] * 9], 2e-3)
    assert slow.label.tolist() == MONTHS[starts.round().astype(int)].tolist()
    assert len(table) - len(slow) == 112 and gpuemd.cycles(gpuemd.emd(K)).empty


def test_a_band_sums_each_signals_own_modes_in_its_container():
    x = pd.DataFrame({"a": FAST + SLOW + K / 50, "b": SLOW}, MONTHS)[::-1]
    d = gpuemd.emd(x, modes=2)
    slow = gpuemd.band(d, periods=(5, 20), unit="years")
    assert slow.index.equals(x.index) and slow.columns.equals(x.columns)
    np.testing.assert_allclose(slow[::-1][200:-200].T, [SLOW[200:-200]] * 2, atol=0.1)
    np.testing.assert_allclose(gpuemd.band(d).T + d.residue, x.T)
    np.testing.assert_array_equal(gpuemd.band([FAST, SLOW], (None, 7), fs=2), FAST)
    np.testing.assert_array_equal(gpuemd.band([FAST, SLOW], (7, np.inf), fs=2), SLOW)
    with pytest.warns(UserWarning, match="No mode has a period from 5 to 20"):
        assert not gpuemd.band(d, (5, 20)).any(axis=None)
    for periods in (10, (20, 10), (1, 2, 3), (-1, 4)):
        with pytest.raises(ValueError, match="period"):
            gpuemd.band(d, periods)


def test_a_table_has_periods_and_correlations():
    d = gpuemd.emd(FAST + SLOW + K / 200, modes=2)
    table = gpuemd.mode_table(d, fs=4)
    np.testing.assert_allclose(table.period, [13.3 / 4, 125 / 4], rtol=0.02)
    np.testing.assert_allclose(table.correlation, np.corrcoef(FAST + SLOW + K / 200, d.imfs)[0, 1:])


@pytest.mark.parametrize("function", ["mode_table", "cycles", "phase", "band", "significance"])
def test_modes_come_in_any_container(function):
    d = gpuemd.emd((FAST + SLOW + np.random.default_rng(0).standard_normal(1500))[:400])
    options = {"surrogates": 19} if function == "significance" else {}
    # Without the residue, the signal is another one.
    same = {"mode_table": slice(4), "cycles": slice(6), "significance": slice(3)}.get(function, ...)

    def run(modes):
        found = getattr(gpuemd, function)(modes, **options)
        return (found.iloc[:, same] if isinstance(found, pd.DataFrame) else np.array(found)) + 0.0

    for modes in (d.imfs, d.imfs.tolist(), d.to_pandas(), d.to_xarray(), d.to_xarray().imfs.T):
        np.testing.assert_allclose(run(modes), run(d), atol=1e-9)


def test_what_is_not_modes_is_refused():
    with pytest.raises(ValueError, match="transpose"):
        gpuemd.mode_table(np.c_[FAST, SLOW])
    with pytest.raises(ValueError, match="not modes"):
        gpuemd.significance(FAST)


def test_picked_modes_keep_their_numbers():
    x = xr.DataArray(np.random.default_rng(0).standard_normal((2, 500)), dims=("site", "time"))
    saved = gpuemd.eemd(x, 3, stop="sd").to_xarray()
    for pick, numbers in ((slice(3, 5), [3, 4, 5]), (4, [4]), (slice(1, 2), [1, 2])):
        part = saved.sel(mode=pick)
        table = gpuemd.mode_table(part).loc[1]
        assert table.index.tolist() == numbers and table.correlation.isna().all()
        assert gpuemd.phase(part).mode.values.tolist() == numbers
        assert gpuemd.cycles(part.imfs)["mode"].unique().tolist() == numbers
        d = gpuemd.Decomposition.from_xarray(part)
        assert d.to_pandas()[0].columns.tolist() == [*numbers, "residue"]
        assert d.plot(index=0).get_yticklabels()[0].get_text() == str(numbers[0])
        with pytest.raises(ValueError, match="all the modes"):
            gpuemd.significance(d.to_xarray())


def test_spectra_come_in_years_on_log_bins_and_are_drawn_on_the_dates():
    d = gpuemd.emd(pd.Series(FAST + SLOW, MONTHS), modes=2)
    spectrum = gpuemd.hilbert_spectrum(d, fmin=0.04, fmax=4, bins=4, scale="log", unit="years")
    np.testing.assert_allclose(spectrum.frequency, 0.04 * 100 ** (np.arange(0.5, 4) / 4))
    np.testing.assert_allclose(spectrum.marginal(), [4.5, 0, 2, 0], atol=0.25)
    assert spectrum.time[-1] == pytest.approx(1499 / 12, rel=1e-3) and "years" in repr(spectrum)
    assert spectrum.plot().get_yscale() == "log"
    in_hertz = gpuemd.hilbert_spectrum(d, bins=8, time_bins=8)
    assert in_hertz.frequency[-1] < 1e-6
    ax = in_hertz.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Date", "Frequency (cycles per year)")
    assert ax.get_ylim() == pytest.approx((0, 6), rel=1e-3)
    assert ax.get_xlim() == pytest.approx(d.plot().get_xlim())
    assert ax.get_xlim()[0] == (MONTHS[0] - pd.Timestamp("1970")).days
    holo = gpuemd.holospectrum(d, bins=5, scale="log")
    assert holo.plot().get_xlabel() == "Carrier (cycles per year)"
    assert np.ptp(np.diff(np.log(holo.carrier))) < 1e-9
    with pytest.raises(ValueError, match="above zero"):
        gpuemd.hilbert_spectrum(d, fmin=0, scale="log")
