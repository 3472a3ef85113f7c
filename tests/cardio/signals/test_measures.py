"""Filters, gaps, beats and breaths, on signals whose answers follow from a formula."""

import numpy as np
import pytest
from scipy import signal

from gpuemd.cardio.signals import breaths, cycles, filters, samples

FS = 40.0
T = np.arange(int(120 * FS)) / FS
MIDDLE = slice(800, -800)


def tone(hertz, t=T):
    return np.sin(2 * np.pi * hertz * t)


@pytest.mark.parametrize("hertz", [0.4, 0.7, 2.3, 5.0, 7.0])
@pytest.mark.parametrize("order", [2, 4])
def test_a_band_pass_has_butterworths_squared_gain_and_no_delay(hertz, order):
    warped = np.tan(np.pi * np.array([0.7, hertz, 5.0]) / FS)
    ratios = warped[:-1] / warped[1:]
    gain = np.prod(1 / (1 + ratios ** (2 * order)))
    found = filters.band_pass(tone(hertz), FS, 0.7, 5.0, order)
    np.testing.assert_allclose(found[MIDDLE], gain * tone(hertz)[MIDDLE], atol=1e-6)


@pytest.mark.parametrize("new_fs", [9.0, 17.0, 93.0])
def test_resampling_keeps_a_slow_tone_in_time_and_folds_no_fast_one(new_fs):
    fast = tone(0.7 * new_fs) if new_fs < FS else 0
    found = filters.resample(tone(0.6) + fast, FS, new_fs)
    expected = tone(0.6, np.arange(len(found)) / new_fs)
    assert len(found) == int(T[-1] * new_fs) + 1
    np.testing.assert_allclose(found[100:-100], expected[100:-100], atol=3e-3)


def test_a_robust_spread_is_a_normal_samples_deviation_and_a_parabola_peaks_where_it_should():
    x = np.random.default_rng(0).normal(5, 3, 40_000)
    x[:100] = 1e6
    assert filters.robust_spread(x) == pytest.approx(3, rel=0.02)
    assert filters.peak_offset(*-((np.arange(-1, 2) - 0.3) ** 2)) == pytest.approx(0.3)


def test_only_long_runs_of_missing_or_still_samples_are_gaps():
    x = tone(0.23)
    x[100:104] = x[200:205] = np.nan  # 0.1 s, and a little more
    x[1000:1110] = x[2000:2130] = 0.4  # under 3 s, and over
    starts, stops = samples.runs(samples.find_gaps(x, FS))
    assert (starts.tolist(), stops.tolist()) == ([200, 2001], [205, 2130])
    assert samples.bridge(np.array([1, np.nan, np.nan, 7])).tolist() == [1, 3, 5, 7]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ceiling_or_a_floor_is_clipping_and_a_free_peak_is_not(sign):
    x = sign * tone(0.23) * (1 + 0.3 * tone(0.017))
    assert not samples.find_clipping(x, FS).any()
    found = samples.find_clipping(sign * np.minimum(x, 0.8), FS)
    assert found[x >= 0.8].all() and not found[x < 0.78].any()


def test_measures_over_beats_take_each_beats_own_samples():
    times = np.array([0.5, 1.25, 2.25, 2.75])
    np.testing.assert_allclose(cycles.beat_means(T, FS, times), [0.8625, 1.7375, 2.4875])
    np.testing.assert_allclose(cycles.beat_heights(-3 * T, FS, times), [2.175, 2.925, 1.425])
    rows = cycles.stack_beats(T, FS, times[:2], np.diff(times)[:2], points=4)
    np.testing.assert_allclose(rows, [[0.5, 0.6875, 0.875, 1.0625], [1.25, 1.5, 1.75, 2]])


def test_an_interval_is_irregular_by_its_neighbours_and_not_by_the_records():
    intervals = np.r_[np.full(20, 0.9), np.full(20, 0.6)]
    intervals[[5, 9, 30]] *= 0.72, 0.8, 1.28
    assert np.flatnonzero(cycles.irregular(np.r_[0, intervals.cumsum()])).tolist() == [5, 30]


def test_a_modes_frequency_is_its_tones():
    found = cycles.mode_frequencies(np.array([tone(7.0), 3 * tone(0.4), 0 * T]), FS)
    np.testing.assert_allclose(found, [7.0, 0.4, 0], rtol=1e-3)


def test_a_breaths_phase_is_a_half_at_its_peak_however_uneven_its_halves():
    found = breaths.Breaths(starts=np.array([1.0, 6.0, 25.0]), peaks=np.array([2.0, 8.0]))
    phase = breaths.breath_phase(np.array([0.5, 1.5, 2, 5, 7.5, 12]), found)
    np.testing.assert_allclose(phase, [np.nan, 0.25, 0.5, 0.875, 0.375, np.nan])


def test_breaths_start_at_troughs_and_lung_volume_ignores_the_belts_level():
    breathing = 1 - np.cos(2 * np.pi * T / 4.6)
    found = breaths.find_breaths(breathing, FS)
    np.testing.assert_allclose(found.starts[:5], 4.6 * np.arange(1, 6), atol=0.03)
    np.testing.assert_allclose(found.peaks[:5], 2.3 + 4.6 * np.arange(5), atol=0.03)
    times = np.arange(20, 100, 0.25)
    volume = breaths.lung_volumes(breathing + 37, FS, times)
    np.testing.assert_allclose(volume, np.interp(times[:-1] + 0.11, T, breathing) - 0.05, atol=0.04)


@pytest.mark.parametrize("size", [2, 40, 3000])
@pytest.mark.parametrize("low, high", [(0.7, None), (None, 6.0)])
def test_a_band_pass_is_scipys_zero_phase_filter(size, low, high):
    x = 5 + np.random.default_rng(0).standard_normal(size).cumsum()
    edge = low or high
    sections = signal.butter(4, edge, "high" if low else "low", fs=64, output="sos")
    expected = signal.sosfiltfilt(sections, x, padlen=min(size - 1, int(3 * 64 / edge) + 30))
    np.testing.assert_allclose(filters.band_pass(x, 64, low, high), expected, atol=1e-12)


@pytest.mark.parametrize("fs", [50, 64, 100, 150, 256, 500])
def test_resampling_keeps_a_slow_wave_on_time_at_whole_ratios_and_others(fs):
    def wave(rate, count):
        return np.sin(2 * np.pi * 1.3 * np.arange(count) / rate + 0.4)

    found = filters.resample(wave(fs, 10 * fs), fs, 50, 503)
    np.testing.assert_allclose(found[50:450], wave(50, 503)[50:450], atol=2e-4)
    assert len(found) == 503 and found[-1] == found[-2]
