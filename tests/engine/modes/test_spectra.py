import numpy as np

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
