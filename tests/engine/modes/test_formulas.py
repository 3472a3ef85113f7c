"""What is read from modes, against its formula. Most modes are given, and not sifted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import gpuemd
from gpuemd.engine.modes.analytic import analytic
from gpuemd.engine.modes.colours import COLOURS, lag_one
from gpuemd.engine.modes.denoise import keep_intervals
from gpuemd.engine.modes.ranking import Figures, figures_of, rank
from gpuemd.engine.modes.significance import _modes_as_of
from gpuemd.engine.modes.surrogates import null_of

T = np.arange(400) / 50
NOISE = np.random.default_rng(0).standard_normal((2, 400))
WHITE, RED = COLOURS["white"], COLOURS["red"]


def wave(hz, height=1.0, t=T):
    return height * np.cos(2 * np.pi * hz * t + 0.4)


def given(imfs, index=None):
    """A result with these modes, of (signal, mode, time)."""
    imfs = np.array(imfs)
    x = pd.DataFrame(np.nan_to_num(imfs.sum(axis=1)).T, index, [*"ab"][: len(imfs)])
    return replace(gpuemd.emd(x, 1, 1), imfs=imfs)


def test_a_mode_table_weighs_frequency_by_power_and_gives_the_worst_cosine():
    modes = np.array([wave(9, 2) + wave(7), wave(7) + wave(3, 0.5), wave(1, 3)])
    table = gpuemd.mode_table(given([1e200 * modes, [modes[2], 0 * T, 0 * T]]), 50)
    assert table.index.tolist() == [(name, k) for name in "ab" for k in (1, 2, 3)]
    energy, cosine = np.array([5, 1.25, 9]), 1 / np.sqrt(5 * 1.25)
    expected = [[43 / 5, 7.75 / 1.25, 1], energy / energy.sum(), [cosine, cosine, 0]]
    np.testing.assert_allclose(table.loc["a"].T[:3], expected, 0.01, 1e-9)
    np.testing.assert_allclose(
        table.loc["b"].T[:3], [[1, np.nan, np.nan], [1, 0, 0], [0] * 3], 1e-6
    )
    turning = gpuemd.mode_table(given([np.exp(2j * np.pi * np.outer([3, -3], T))]), 50)
    np.testing.assert_allclose(
        turning.iloc[:, :4], [[3, 0.5, 0, 1 / 3], [-3, 0.5, 0, 1 / 3]], atol=1e-9
    )


def test_a_spectrum_of_a_batch_keeps_each_signals_power_over_its_own_samples():
    gap = np.where(T < 6, wave(3.5, 2), np.nan)
    d = given([[wave(0.5, 3), wave(12.5)], [gap, 0 * gap]])
    spectrum = gpuemd.hilbert_spectrum(d, 50, fmax=12, bins=12, time_bins=3)
    np.testing.assert_allclose(spectrum.marginal(), np.eye(12)[[0, 3]] * [[4.5], [2]], atol=1e-6)
    np.testing.assert_allclose(spectrum.power[1, 3], 2)
    usual = gpuemd.hilbert_spectrum(d, 50)
    assert usual.power.shape == (2, 200, 400) and usual.frequency[-1] == 25 - 25 / 400
    assert (
        repr(spectrum) == "<Hilbert spectrum: 12 frequencies up to 11.5 Hz, 3 times up to 6.66 s>"
    )


def test_a_rotations_spectrum_has_both_signs_and_uneven_times_get_even_bins():
    t = np.r_[0, np.random.default_rng(1).uniform(0.01, 0.03, 399).cumsum()]
    d = given([[3 * np.exp(-2j * np.pi * 1.5 * t)]], t)
    spectrum = gpuemd.hilbert_spectrum(d, fmax=3, bins=6, time_bins=4)
    np.testing.assert_allclose(spectrum.frequency, np.arange(-2.5, 3))
    np.testing.assert_allclose(spectrum.time, t[-1] * np.array([1, 3, 5, 7]) / 8)
    np.testing.assert_allclose(spectrum.power[0], np.outer(np.arange(6) == 1, [9] * 4), rtol=1e-3)


@pytest.mark.parametrize("method", ["hilbert", "normalised", "quadrature"])
def test_a_tone_keeps_its_frequency_and_height_across_gaps(method):
    mode = wave(6.25, 3)
    mode[[100, *range(192, 198), *range(202, 208)]] = np.nan
    frequency, amplitude = gpuemd.instantaneous(given([[mode, 0 * mode]]), 50, method=method)
    assert (np.isnan([frequency[0], amplitude[0]]) == np.isnan(mode)).all()
    np.testing.assert_allclose(frequency[0, 0, 240:360], 6.25, rtol=0.02)
    np.testing.assert_allclose(amplitude[0, 0, 240:360], 3, rtol=0.002)
    assert np.nanmax([frequency[0, 1], amplitude[0, 1]]) == 0


def test_only_quadrature_follows_the_frequency_within_a_cycle():
    phase = 2 * np.pi * T + 0.4 * np.sin(4 * np.pi * T)
    d, truth = given([[2 * np.cos(phase)]]), 1 + 0.8 * np.cos(4 * np.pi * T)
    (sharp, height), (blunt, _) = (
        gpuemd.instantaneous(d, 50, method=method) for method in ("quadrature", "normalised")
    )
    assert np.median(np.abs(sharp - truth)) < 0.01 and np.median(np.abs(blunt - truth)) > 0.1
    np.testing.assert_allclose(height, 2, rtol=0.005)
    arch = gpuemd.instantaneous(given([[3 * np.sin(T / 3)]]), method="normalised")[1]
    np.testing.assert_allclose(arch, 3, rtol=1e-4)


@pytest.mark.parametrize("turning", [False, True])
def test_a_holospectrum_sums_each_modes_modulation_for_each_signal(turning):
    def mode(carrier, hz, depth):
        z = (2 + wave(hz, depth)) * np.exp(-2j * np.pi * carrier * T)
        return z if turning else z.real

    d = given([[mode(10, 1.25, 0.6), mode(2, 0.75, 0.3)], [mode(14, 1.25, 0.5), mode(6, 1.75, 1)]])
    h = gpuemd.holospectrum(d, 50, fmax=12, modulation_fmax=1.5, bins=3)
    expected = np.zeros((2, 3, 3))
    expected[0, [2, 1], [2, 0]] = 0.18, 0.045
    np.testing.assert_allclose(h.power, expected, atol=0.004)
    assert repr(h) == "<Holospectrum: carriers up to 10 Hz, modulations up to 1.25 Hz>"
    usual = gpuemd.holospectrum(d, 50)
    np.testing.assert_allclose(
        [usual.carrier, 4 * usual.modulation], [np.arange(0.125, 25, 0.25)] * 2
    )


@pytest.mark.parametrize("most", [2**19, 500])
def test_denoising_is_the_mean_of_thresholded_copies_with_shifted_noise(monkeypatch, most):
    monkeypatch.setattr("gpuemd.engine.modes.denoise.BATCH_SAMPLES", most)
    xs = wave(1, 3) + NOISE + 9 * (T == 4)
    for k, (x, ours) in enumerate(zip(xs, gpuemd.denoise(xs, 0.5, 3, seed=8), strict=True)):
        first, rng = gpuemd.emd(x).imfs[0], np.random.default_rng([8, k])
        universal = np.median(np.abs(first)) / 0.6745 * np.sqrt(2 * np.log(400))
        noise = first - keep_intervals(first[None], np.array([universal]))[0]
        limits = 0.5 * universal * np.sqrt([1, *(2.01**-j / 0.719 for j in range(2, 7))])
        shifts = [0, *[rng.integers(400) for _ in range(3)][1:]]
        copies = [gpuemd.emd(x - noise + np.roll(noise, shift), modes=6) for shift in shifts]
        kept = [keep_intervals(d.imfs, limits).sum(axis=0) + d.residue for d in copies]
        np.testing.assert_allclose(ours, np.mean(kept, axis=0), atol=1e-8)
    np.testing.assert_array_equal(gpuemd.denoise(x[:50]), gpuemd.denoise(x[:50], 0.7, 20, seed=0))


def test_p_is_the_share_of_noises_whose_worst_mode_stands_out_further_for_its_period():
    excess = np.random.default_rng(3).standard_normal((41, 2)) * [1, 3]
    excess[0] = [1.7, 2]
    period = np.tile([1.0, 2, 3], (41, 1))
    energy = np.c_[excess - [1, 4], np.where(np.arange(41) % 2, np.nan, -99)]  # the last is rare
    centred = excess - np.median(excess, axis=0)
    spread = np.percentile(centred, 90, axis=0)
    worst = (centred / spread).max(axis=1)[1:]
    ranked = rank(Figures(energy, period, np.empty((41, 0))), 0.1)
    expected = [(1 + (worst >= score).sum()) / 41 for score in centred[0] / spread]
    np.testing.assert_allclose(ranked.p, [*expected, 1])
    limit = np.median(energy[:, :2], axis=0) + spread * np.sort(worst)[-4]
    np.testing.assert_allclose(ranked.limit[:2], limit)
    period[0, 0] = 2  # as slow as the noises' second mode, which is weaker than their first
    slow = rank(Figures(energy, period, np.empty((41, 0))), 0.1)
    assert slow.limit[0] == slow.limit[1]


def test_a_modes_figures_count_time_and_an_empty_one_has_none():
    imfs = np.array([[[1.0, -3, 3, -1], [0, 0, 0, 0]]])
    found = figures_of(imfs, np.array([1, 2, 2, 3]), np.array([5]), np.empty((1, 0)))
    np.testing.assert_allclose(np.exp(found.energy), [[1, np.nan]])
    np.testing.assert_allclose(np.exp(found.period), [[16 / 3, np.nan]])


def test_a_significance_table_is_in_the_signals_units():
    d = gpuemd.emd(7 * NOISE + wave(2, 12), modes=4)
    table = gpuemd.significance(d, fs=50, surrogates=19)
    assert table.columns.tolist() == [
        "signal",
        "mode",
        "period",
        "energy",
        "limit",
        "p",
        "significant",
    ]
    expected = [np.repeat([0, 1], 4), np.tile([1, 2, 3, 4], 2)]
    expected += [gpuemd.mode_table(d, 50).period, (d.imfs**2).mean(axis=2).ravel()]
    np.testing.assert_allclose(table.iloc[:, :4].T, expected)
    assert table.significant.equals(table.energy > table.limit) and table.p.min() == 0.05
    small = gpuemd.significance(
        gpuemd.emd(NOISE[0] + wave(2, 12 / 7), modes=4), surrogates=19, seed=0
    )
    np.testing.assert_allclose(49 * small.limit, table.limit[:4], 0.03)
    assert "signal" not in small and gpuemd.significance(gpuemd.emd(T)).empty
    for options in ({"surrogates": 18, "level": 0.5}, {"surrogates": 98, "level": 0.01}):
        with pytest.raises(ValueError, match="surrogates"):
            gpuemd.significance(d, **options)
    rolled = gpuemd.rolling(NOISE[0], 390).to_xarray()
    for other in (gpuemd.memd(NOISE, 2, 1, 1), given([[T + 1j]]), rolled):
        with pytest.raises(ValueError, match="modes of real signals"):
            gpuemd.significance(other)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("red", [False, True])
def test_a_trend_is_kept_where_noise_gives_it_once_in_a_thousand(degree, red):
    x = signal.lfilter([1], [1, -0.6 * red], NOISE[0])
    x -= np.polynomial.Polynomial.fit(T, x, 3)(T)
    term = T**degree - np.polynomial.Polynomial.fit(T, T**degree, degree - 1)(T)
    memory = red * 2 * (x[1:] @ x[:-1]) / (x[1:] @ x[1:] + x[:-1] @ x[:-1])
    least = stats.t.isf(0.0005, 396) * x.std() * np.sqrt((1 + memory) / (1 - memory))
    for share, kept in ((0.999, 0), (1.001, 1)):
        trend = share * least * term / np.linalg.norm(term)
        np.testing.assert_allclose(
            null_of(x + trend + 2, T, RED if red else WHITE).trend, 2 + kept * trend
        )


def test_red_surrogates_have_the_signals_memory_spread_and_trend():
    x = signal.lfilter([1], [1, -0.7], NOISE[0])[:80] + np.arange(80)
    null = null_of(x, T[:80], RED)
    noises = null.draw(3000, np.random.default_rng(0)) - null.trend
    assert lag_one(noises).mean() == pytest.approx(lag_one(null.rest), abs=0.02)
    assert noises.std() == pytest.approx(null.rest.std(), rel=0.06)
    np.testing.assert_allclose(np.polyfit(T[:80], noises.T, 1), 0, atol=1e-9)
    white = null_of(NOISE[0, :80] + np.arange(80), T[:80], WHITE)
    shuffled = white.draw(2, np.random.default_rng(0)) - white.trend
    np.testing.assert_allclose(np.sort(shuffled), [np.sort(white.rest)] * 2, atol=1e-9)
    assert lag_one(np.array([3.0, 5, 4, 8])) == pytest.approx(-3 / 7.5)


@pytest.mark.parametrize("name, calls", [("spectra", 1), ("holospectrum", 2)])
def test_a_spectrum_takes_the_transform_that_was_asked_for(monkeypatch, name, calls):
    seen, d = [], given([[wave(6) * (2 + wave(1))]])
    target = f"gpuemd.engine.modes.{name}.analytic"
    monkeypatch.setattr(target, lambda *a: seen.append(a[2]) or analytic(*a))
    make = gpuemd.hilbert_spectrum if name == "spectra" else gpuemd.holospectrum
    assert make(d, 50, bins=1, method="quadrature").power.shape[1] == 1
    assert set(seen) == {"quadrature"} and len(seen) >= calls


def test_a_holospectrum_uses_the_times_and_passes_over_gaps():
    t = np.random.default_rng(1).uniform(0.005, 0.015, 800).cumsum()[::-1]
    mode = np.where(t < 6, (2 + wave(1.25, 0.6, t)) * wave(6, 1, t), np.nan)
    h = gpuemd.holospectrum(given([[mode]], t), fmax=12, modulation_fmax=2.5, bins=3)
    assert h.power[0, 1, 1] == pytest.approx(0.18, rel=0.15)


@pytest.mark.parametrize("masked", [False, True])
def test_noises_are_decomposed_as_their_signal_was(monkeypatch, masked):
    x = pd.DataFrame(NOISE.T[:60] + np.c_[0 * T, wave(9, 5)][:60], -(T[:60] ** 1.05))
    options = {"amplitude": 2, "phases": 3} if masked else {"members": 2, "shared_noise": True}
    d = (gpuemd.mask_sift if masked else gpuemd.eemd)(
        x.reset_index(drop=True) if masked else x, modes=2, sifts=2, **options
    )
    seen = []
    monkeypatch.setattr(
        "gpuemd.engine.modes.significance._modes_as_of",
        lambda *a: seen.append((a[-1], _modes_as_of(*a))) or seen[-1][1],
    )
    gpuemd.significance(d, surrogates=19)
    noises, imfs = seen[1]
    if masked:
        expected = gpuemd.mask_sift(noises, d.masks[1], sifts=2, **options).imfs
    else:
        expected = gpuemd.eemd(pd.DataFrame(noises.T, x.index[::-1]), 2, modes=2, sifts=2).imfs
    np.testing.assert_allclose(imfs, expected, atol=1e-6)


def test_a_red_surrogate_is_an_ar1_of_the_signals_own_shocks():
    rest = signal.lfilter([1], [1, -0.5], NOISE[0, :50])
    found = lag_one(rest)
    memory, shocks = found + (1 + 3 * found) / 50, rest[1:] - found * rest[:-1]  # Kendall 1954
    shocks = np.r_[shocks, shocks[0]] - shocks.mean()
    noise = [shocks[0] / np.sqrt(1 - memory**2)]
    for shock in shocks[1:]:
        noise.append(memory * noise[-1] + shock)
    in_order = SimpleNamespace(permuted=lambda x, axis: x)
    np.testing.assert_allclose(RED.noises(rest, 1, 2, in_order), [noise] * 2)
    assert lag_one(np.array([[3.0, 5, 4, 8], [1, 3, 1, 3]])) == pytest.approx([-0.4, -1])


@pytest.mark.parametrize("bend, tied", [(0, True), (0.04, True), (0.12, False)])
def test_counts_on_a_slope_get_exactly_that_slope_unless_the_trend_bends(bend, tied):
    counts, k = np.random.default_rng(0).poisson(2, 400), np.arange(400)
    x = 0.01 * (counts + 1.3 * k + np.round(bend * (T - 4) ** 2))
    null = null_of(x, T, RED)
    assert np.allclose(np.diff(null.trend), 0.013, 1e-9, 0) == tied
    np.testing.assert_allclose(null.trend + null.rest, x, atol=1e-6)
    assert null.rest.mean() == pytest.approx(0, abs=1e-6) and (len(set(null.rest)) < 20) == tied


def test_a_gap_of_five_samples_is_bridged_smoothly_and_the_ends_keep_their_height():
    mode = wave(1.25, 3)
    mode[198:203] = np.nan
    frequency, amplitude = gpuemd.instantaneous(given([[mode]]), 50)
    np.testing.assert_allclose([frequency[0, 0, 195], amplitude[0, 0, 205]], [1.25, 3], rtol=0.01)
    height = gpuemd.instantaneous(given([[(1 + T) * wave(1)]]), method="normalised")[1][0, 0]
    assert np.ptp(height[:20]) == np.ptp(height[-3:]) == 0 < np.diff(height[25:395]).min()


def test_noises_may_come_in_several_batches(monkeypatch):
    d = gpuemd.emd(NOISE[0], 2, 3)
    whole = gpuemd.significance(d, surrogates=19)
    monkeypatch.setattr("gpuemd.engine.modes.significance.BATCH_SAMPLES", 3200)
    pd.testing.assert_frame_equal(gpuemd.significance(d, surrogates=19), whole)


def test_the_reddest_surrogates_are_still_finite():
    null = null_of(np.sin(np.arange(60) / 4), T[:60], RED)
    assert np.isfinite(null.draw(3, np.random.default_rng(0))).all()
