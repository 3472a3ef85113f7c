import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

import gpuemd

T = np.arange(900)
ROTATION = np.exp(2j * np.pi * T / 90)
Z = ROTATION + 0.4 * np.cos(2 * np.pi * T / 11)
Y, X = np.mgrid[:72, :110]
FINE, COARSE = np.sin(1.7 * X + 0.9 * Y), 3 * np.sin(X / 7) * np.cos(Y / 6)


@pytest.mark.parametrize("turn", [1, -1])
def test_a_rotation_lies_in_one_mode_and_its_frequency_has_its_sign(turn):
    z = 5 * (Z if turn > 0 else Z.conj()) + 2 - 3j
    d = gpuemd.emd(z)
    np.testing.assert_allclose(np.asarray(d).sum(axis=0), z, atol=1e-12)
    assert np.abs(d.imfs[1] - 5 * ROTATION**turn)[300:-300].max() < 0.15
    assert abs((d.imfs[1] / (5 * ROTATION**turn)).mean()) > 0.96
    assert gpuemd.mode_table(d, 180).mean_frequency[2] == pytest.approx(2 * turn, rel=0.02)
    spectrum = gpuemd.hilbert_spectrum(d, 180, fmax=6, bins=3)
    assert spectrum.frequency.tolist() == [-4, 0, 4] and len(d.plot().lines) == 2 * len(
        np.asarray(d)
    )
    assert spectrum.marginal().sum() == pytest.approx(25, rel=0.1)


def test_a_sift_of_a_complex_signal_is_rillings_first_algorithm(backend):
    z, means = Z[:200] + 0.3 * np.random.default_rng(0).standard_normal(200), []
    for angle in np.pi * (np.arange(16) + 0.5) / 8:
        at = find_peaks((z * np.exp(-1j * angle)).real)[0]
        curve = CubicSpline(
            np.r_[-at[0], at, 398 - at[-1]], z[np.r_[at[0], at, at[-1]]], bc_type="natural"
        )
        means.append(curve(T[:200]))
    np.testing.assert_allclose(
        gpuemd.emd(z, 1, 1, ends="mirror", backend=backend).imfs[0],
        z - np.mean(means, axis=0),
        atol=1e-9,
    )


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan])
def test_the_ensembles_part_a_rotation_from_a_wave_in_a_batch(method):
    z = xr.DataArray([Z[:450], 2 * Z[:450].conj()], dims=("station", "time"))
    d = method(z, 4, 0.1)
    imfs, total = d.imfs.to_numpy(), (d.imfs.sum("mode") + d.residue - z).to_numpy()
    # The noise has a tenth of the signal's r.m.s., and four members halve it.
    left = 0.05 * np.std(Z) if method is gpuemd.eemd else 0
    assert np.std(total[0]) == pytest.approx(left, abs=0.005)
    rotations = np.array([ROTATION[:450], 2 * ROTATION[:450].conj()])[:, None, 90:-90]
    waves = np.cos(2 * np.pi * T[90:360] / 11)
    turning = np.abs((imfs[..., 90:-90] / rotations).mean(axis=-1))
    waving = np.abs((imfs[..., 90:-90] * waves).mean(axis=-1)) / [[0.2], [0.4]]
    assert (turning.sum(axis=1) > 0.9).all() and (waving.sum(axis=1) > 0.9).all()
    assert np.minimum(turning, waving).max() < 0.15 and imfs.shape[1] < 14


def test_the_ends_of_a_rotation_are_the_references(compiled):
    z = Z[:300] + 0.1 * np.random.default_rng(0).standard_normal(300)
    ours, reference = (gpuemd.emd(z, 2, backend=name).imfs for name in (compiled, "numpy"))
    np.testing.assert_allclose(ours, reference, atol=1e-9)


def test_a_complex_series_with_a_gap():
    z = pd.Series(np.where(abs(T - 450) < 10, np.nan, Z))
    table = gpuemd.emd(z, nan_policy="omit").to_pandas()
    np.testing.assert_allclose(table.to_numpy().sum(axis=1), z, atol=1e-12)


def test_memd_works_around_gaps():
    x = np.array([Z.real, Z.imag])
    x[0, 100:103] = x[1, 500:520] = np.nan
    d = gpuemd.memd(x, 8, modes=2, nan_policy="omit")
    assert np.isnan(d.imfs[:, :, 500:520]).all() and np.isnan(d.residue).sum() == 43
    np.testing.assert_allclose(d.imfs[..., 520:], gpuemd.memd(x[:, 520:], 8, modes=2).imfs)
    with pytest.raises(ValueError, match="nan_policy"):
        gpuemd.memd(x)


@pytest.mark.parametrize("stop, threshold", [("sd", 1e-3), ("rilling", None), ("s_number", 3)])
def test_memd_of_one_channel_stops_where_emd_does(stop, threshold):
    # The ends differ, so they are kept quiet.
    t = np.arange(600)
    x = np.sin(t / 2) + np.sin(t / 5.3) * np.exp(-(((t - 300) / 70) ** 2))
    alone = gpuemd.emd(x, modes=1, stop=stop, threshold=threshold)
    d = gpuemd.memd([x], 2, modes=1, stop=stop, threshold=threshold)
    assert d.sifts[0, 0] == alone.sifts[0] > 1 and d.converged.all()
    capped = gpuemd.memd([x], 2, 1, 1, stop=stop, threshold=threshold)
    assert not capped.converged.any() and "1 ran into the cap" in repr(capped)


def share(modes, texture):
    return (modes * texture).sum(axis=(-2, -1)) / (texture**2).sum()


def test_meemd_parts_a_fine_texture_from_a_coarse_one():
    d = gpuemd.meemd(FINE + COARSE + 9, 8)
    assert d.imfs.shape == (5, 72, 110) and len(d.plot().child_axes) == 6
    assert share(d.imfs[0], FINE) > 0.95 and abs(share(d.imfs[0], COARSE)) < 0.01
    assert share(d.imfs[1:].sum(axis=0), COARSE) > 0.9
    np.testing.assert_allclose(np.asarray(d).sum(axis=0), FINE + COARSE + 9, atol=1e-10)


def test_without_noise_meemd_is_the_papers_sum_of_parts_of_like_scale():
    image = (FINE + COARSE + np.random.default_rng(0).standard_normal(X.shape))[:40, :50]
    rows = np.asarray(gpuemd.emd(image, modes=3)).swapaxes(0, 1)
    parts = np.asarray(gpuemd.emd(rows, modes=3, axis=1)).transpose(0, 2, 3, 1)
    scale = np.minimum.outer(range(4), range(4))
    expected = [parts[scale == k].sum(axis=0) for k in range(4)]
    np.testing.assert_allclose(gpuemd.meemd(image, 2, 0, modes=3), expected, atol=1e-6)


def test_meemd_takes_volumes_batches_labels_and_gaps():
    stripes = np.sin(2 * np.arange(12))[:, None, None] + 0 * X[:20, :24]
    volume = stripes + COARSE[:20, :24]
    assert np.corrcoef(gpuemd.meemd(volume, 2).imfs[0].ravel(), stripes.ravel())[0, 1] > 0.9
    cube = xr.DataArray(np.dstack([FINE, COARSE]), {"band": ["a", "b"]}, ("lat", "lon", "band"))
    cube[30:45, 40:60] = np.nan
    d = gpuemd.meemd(cube, 2, modes=2, dim=("lat", "lon"), nan_policy="omit", stop="sd")
    assert d.imfs.dims == ("band", "mode", "lat", "lon") and d.sifts.shape == (2, 2)
    xr.testing.assert_allclose(
        d.imfs.sum("mode", skipna=False) + d.residue, cube.transpose("band", ...)
    )
    assert gpuemd.Decomposition.from_xarray(d.to_xarray()).imfs.identical(d.imfs.rename("imfs"))
    for call, cause in [
        (lambda: gpuemd.meemd(cube), "colours"),
        (lambda: gpuemd.meemd(cube[..., 0]), "nan_policy"),
        (lambda: gpuemd.meemd(T), "use eemd"),
        (lambda: gpuemd.mode_table(d), "images"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
