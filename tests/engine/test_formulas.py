"""Figures against their formulas, at values under which wrong formulas differ."""

import numpy as np
import pytest
from scipy import signal, stats

import gpuemd
from gpuemd.engine.methods.mask_sift import _mean_frequency
from gpuemd.engine.methods.memd import _spread_evenly

X = np.random.default_rng(0).standard_normal(400).cumsum()


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd])
def test_stderr_is_that_of_the_members_mean(method):
    members = [method(X, 1, modes=4, first_member=k, exact=True).imfs for k in range(3)]
    d = method(X, 3, modes=4, exact=True)
    np.testing.assert_allclose(
        [d.imfs, d.stderr], [np.mean(members, axis=0), stats.sem(members)], atol=1e-9
    )


def test_a_spectrum_has_seconds_hertz_and_power():
    t = np.arange(2000) / 250
    spectrum = gpuemd.hilbert_spectrum(
        gpuemd.emd(3 * np.sin(2 * np.pi * 13 * t)), 250, fmax=20, bins=10, time_bins=8
    )
    np.testing.assert_allclose(spectrum.time, t.reshape(8, -1).mean(axis=1))
    np.testing.assert_allclose(spectrum.frequency, np.arange(1, 20, 2))
    np.testing.assert_allclose(spectrum.power[:, 3], 4.5 * (spectrum.frequency == 13), atol=0.05)


@pytest.mark.parametrize("n", [399, 400])
def test_a_masks_frequency_is_from_scipys_analytic_signal(n):
    z = signal.hilbert(x := np.diff(X, prepend=1)[None, :n] + 0.3)
    expected = np.angle(np.vdot(z[0, :-1], z[0, 1:])) / (2 * np.pi)
    assert _mean_frequency(x) == pytest.approx([expected])


def test_memds_directions_are_scipys_halton_points():
    points = stats.norm.ppf(stats.qmc.Halton(7, seed=0).random(64))
    np.testing.assert_allclose(
        _spread_evenly(64, 7), points / np.linalg.norm(points, axis=1)[:, None], atol=1e-9
    )
