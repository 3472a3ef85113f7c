"""A job is refused by an estimate of its memory, which must be near what it takes."""

import sys
import tracemalloc

import numpy as np
import pytest

import gpuemd

X = np.random.default_rng(0).standard_normal((4, 3000))
HOLED = np.where(np.arange(3000) == 9, np.nan, X)
SMALL = gpuemd.emd(X[:, :50], modes=2)
JOBS = {
    "signals": lambda: gpuemd.ceemd(X, 2, sifts=1, modes=9),
    "pieces": lambda: gpuemd.emd(HOLED, 1, 9, nan_policy="omit"),
    "methods.mask_sift": lambda: gpuemd.mask_sift(X, sifts=1, modes=6),
    "methods.meemd": lambda: gpuemd.meemd(X.reshape(100, 120), 2, sifts=1, modes=4),
    "methods.memd": lambda: gpuemd.memd(X[:1], 200, 1, 1),
    "methods.rolling": lambda: gpuemd.rolling(X, 2999, sifts=1, modes=9),
    "modes.spectra": lambda: gpuemd.hilbert_spectrum(SMALL, bins=900),
    "modes.holospectrum": lambda: gpuemd.holospectrum(SMALL, bins=200),
    "batching.runner": lambda: gpuemd.emd(X, 1, 1, backend="numpy"),
}


@pytest.mark.parametrize("name", JOBS)
def test_an_estimate_is_within_a_factor_of_three(monkeypatch, name):
    monkeypatch.setattr("gpuemd.engine.methods.meemd.BATCH_SAMPLES", 2000)  # small beside the image
    JOBS[name]()  # its imports
    stated = []
    module = sys.modules[f"gpuemd.engine.{name}"]
    monkeypatch.setattr(module, "require_memory", lambda size, what: stated.append(size))
    tracemalloc.start()
    try:
        JOBS[name]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 / 3 < stated[0] / peak < 3
