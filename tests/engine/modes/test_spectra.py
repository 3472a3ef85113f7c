import numpy as np
import pytest

import gpuemd

FS = 200
T = np.arange(4000) / FS


def test_a_chirp_gives_its_frequency_and_amplitude():
    envelope = 2 + np.sin(T / 2)
    d = gpuemd.emd(envelope * np.cos(2 * np.pi * (3 * T + 0.1 * T**2)))
    frequency, amplitude = gpuemd.instantaneous(d, FS)
    np.testing.assert_allclose(frequency[0, 400:-400], (3 + 0.2 * T)[400:-400], rtol=0.02)
    np.testing.assert_allclose(amplitude[0, 400:-400], envelope[400:-400], rtol=0.02)


def test_two_tones_give_their_frequencies_and_powers():
    d = gpuemd.emd(np.sin(2 * np.pi * 10.5 * T) + 2 * np.sin(2 * np.pi * 1.5 * T), modes=2)
    table = gpuemd.mode_table(d, FS)
    np.testing.assert_allclose(table.mean_frequency, [10.5, 1.5], rtol=0.01)
    np.testing.assert_allclose(table.energy_share, [0.2, 0.8], atol=0.01)
    assert table.orthogonality.max() < 0.02
    spectrum = gpuemd.hilbert_spectrum(d, FS, fmax=20, bins=20, time_bins=100)
    np.testing.assert_allclose(spectrum.power.mean(axis=1)[[10, 1]], [0.5, 2], rtol=0.05)


def test_a_signal_without_modes_has_an_empty_table_and_spectrum():
    d = gpuemd.emd(np.ones(50))
    assert gpuemd.mode_table(d).empty and not gpuemd.hilbert_spectrum(d).power.any()


@pytest.mark.parametrize("method", ["normalised", "quadrature"])
def test_the_carriers_frequency_follows_a_chirp_and_is_never_negative(method):
    t = np.arange(4000) / 200
    size = 1 + 0.5 * np.sin(t)
    d = gpuemd.emd(size * np.sin(2 * np.pi * (3 * t + 0.3 * t**2)), modes=1)
    frequency, amplitude = (v[0, 300:-300] for v in gpuemd.instantaneous(d, 200, method=method))
    assert np.percentile(np.abs(frequency / (3 + 0.6 * t[300:-300]) - 1), 90) < 0.03
    np.testing.assert_allclose(amplitude, size[300:-300], rtol=0.03)
    noisy = gpuemd.emd(np.random.default_rng(0).standard_normal(4000))
    frequency = gpuemd.instantaneous(noisy, method=method)[0]
    crossings = np.diff(noisy.imfs[:4] > 0).mean(axis=1) / 2
    assert frequency.min() >= 0 > gpuemd.instantaneous(noisy)[0].min()
    np.testing.assert_allclose(frequency[:4].mean(axis=1), crossings, rtol=0.08)


def test_the_holospectrum_puts_a_modulated_tone_in_its_cell():
    t = np.arange(10_000) / 1000
    x = (1 + 0.5 * np.sin(2 * np.pi * 4 * t)) * np.sin(2 * np.pi * 40 * t) + np.sin(
        2 * np.pi * 3 * t
    )
    h = gpuemd.holospectrum(gpuemd.emd(x), 1000, fmax=80, modulation_fmax=8, bins=11)
    assert (h.modulation[5], h.carrier[5]) == (4, 40) and h.plot().get_ylabel() == "Modulation (Hz)"
    assert h.power[5, 5] == pytest.approx(0.5**2 / 2, rel=0.1)
