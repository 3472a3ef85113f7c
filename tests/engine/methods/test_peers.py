import numpy as np
import pytest

import gpuemd

T = np.arange(6000)
X = np.sin(T / 2.1) * (1 + 0.3 * np.sin(T / 200)) + np.sin(T / 11) + 2 * np.sin(T / 50)


def rms(x):
    return np.sqrt(np.mean(x**2, axis=-1))


def test_emd_matches_emd_signal_away_from_the_ends():
    peer = pytest.importorskip("PyEMD").EMD(FIXE=10)(X, max_imf=3)[:3]
    difference = (gpuemd.emd(X, modes=3).imfs - peer)[:, 2500:-2500]
    assert (rms(difference) < [1e-9, 1e-6, 1e-2]).all()


@pytest.mark.slow
def test_iceemdan_matches_emd_signal_within_ensemble_noise():
    peers = pytest.importorskip("PyEMD")
    x, members = X[:1200] + 0.2 * np.random.default_rng(0).standard_normal(1200), 30
    peer = peers.CEEMDAN(members, 0.2, peers.EMD(FIXE=10), parallel=False)
    runs = []
    for seed in (0, 1):
        peer.noise_seed(seed)
        runs.append(peer(x, max_imf=5)[:5, 300:-300])
    ours = gpuemd.iceemdan(x, members, modes=5).imfs[:, 300:-300]
    assert (rms(ours - runs[0]) < 2.5 * rms(runs[1] - runs[0])).all()
