import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd

T = np.arange(1, 1001) / 1000
NOISE = np.random.default_rng(0).standard_normal((5, 1000))


def tone(hz):
    return np.cos(2 * np.pi * hz * T)


THREE = tone(2) + tone(24) / 4 + tone(288) / 16
# The examples of Dragomiretskiy and Zosso 2014.
EXAMPLES = {
    "three tones in noise": (THREE + 0.1 * NOISE[0], 3, {}),
    "a multiplier, and a held centre": (THREE, 3, {"tau": 0.3, "dc": True}),
    "a line and two tones": (6 * T + tone(4) + tone(20) / 2, 3, {"alpha": 5000}),
    "a chirp and a hop": (
        6 * T**2 + np.cos(10 * np.pi * T * (1 + T)) + np.where(T <= 0.5, tone(30), tone(40)),
        4,
        {"start": "zero"},
    ),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_matches_vmdpy(name):
    x, modes, options = EXAMPLES[name]
    theirs, _, centres = pytest.importorskip("vmdpy").VMD(
        x, options.get("alpha", 2000), options.get("tau", 0), modes, options.get("dc", False),
        int("start" not in options), 1e-7,
    )  # fmt: skip
    d = gpuemd.vmd(x, modes, **options)
    np.testing.assert_allclose(d.imfs, theirs[np.argsort(-centres[-1])], atol=3e-3)


@pytest.mark.parametrize("n", [1000, 999])
@pytest.mark.parametrize("size", [1e-9, 1e7])
def test_it_parts_close_tones_at_any_length_and_size(n, size):
    parts = size * np.array([tone(100), tone(80)])[:, :n]
    d = gpuemd.vmd(parts.sum(axis=0), modes=2)
    assert np.abs(d.imfs - parts)[:, 200:-200].max() < 0.002 * size and d.converged.all()
    np.testing.assert_allclose(np.asarray(d).sum(axis=0), parts.sum(axis=0), atol=1e-12 * size)


def test_a_signal_does_not_depend_on_its_batch(monkeypatch):
    monkeypatch.setattr("gpuemd.engine.methods.vmd.HOST_BATCH", 9000)
    x = THREE + np.c_[[0, 0.1, 1, 0.3, 0]] * NOISE
    x[4] = 7
    d = gpuemd.vmd(pd.DataFrame(x.T, T), 3, iterations=90)
    for k in range(5):
        np.testing.assert_allclose(d.imfs[k], gpuemd.vmd(x[k], 3, iterations=90).imfs, atol=1e-10)
    assert d.sifts[2, 0] == 90 > d.sifts[0, 0] and not d.converged[2, 0]
    assert not d.imfs[4].any() and (d.residue[4] == 7).all() and "90 iterations" in repr(d)


def test_it_works_lazily_with_gaps_and_is_saved_and_tested():
    x = xr.DataArray(
        np.where(abs(T - 0.5) < 0.02, np.nan, tone(60) + NOISE[:2]), dims=("a", "time")
    )
    options = {"alpha": 900, "iterations": 20, "nan_policy": "omit"}
    d = gpuemd.vmd(x, 2, **options)
    np.testing.assert_allclose(gpuemd.vmd(x.chunk(a=1), 2, **options).imfs, d.imfs)
    assert gpuemd.Decomposition.from_xarray(d.to_xarray()).settings == d.settings
    assert gpuemd.significance(d, surrogates=19).significant.tolist() == [False, True] * 2


def test_it_stays_on_a_gpu(cupy):
    x = THREE + np.c_[[0, 0.1]] * NOISE[:2]
    with cupy.Device(1):
        given = cupy.asarray(x)
    d = gpuemd.vmd(given, 3, tau=0.1, iterations=60)
    assert (d.backend, d.imfs.device.id) == ("cuda", 1) and cupy.device.downloaded < x.nbytes / 5
    expected = gpuemd.vmd(x, 3, tau=0.1, iterations=60)
    np.testing.assert_allclose(np.asarray(d), expected, atol=1e-9)
    np.testing.assert_allclose(gpuemd.vmd(x, 3, backend="cuda"), gpuemd.vmd(x, 3), atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{"modes": 0}, {"alpha": 0}, {"tau": -1}, {"start": 1}, {"tolerance": 0}, {"backend": "gpu"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gpuemd.vmd(THREE, **{"modes": 2} | options)
