import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd
from gpuemd.engine import backends, native

X = np.round(1000 * (np.sin(np.arange(801) / 5) + np.random.default_rng(0).standard_normal(801)))
METHODS = [gpuemd.emd, gpuemd.eemd, gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan]


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.int16),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.float32),
        lambda x: np.repeat(x, 3)[::3],
        lambda x: x[::-1].copy()[::-1],
        lambda x: np.broadcast_to(x, x.shape),
        lambda x: x.astype(object),
        list,
        pd.Series,
        lambda x: pd.Series(x, dtype="Int64"),
        np.ma.array,
    ],
)
def test_any_kind_of_array_gives_the_same_modes_and_is_left_alone(convert):
    x = convert(X.copy())
    np.testing.assert_array_equal(gpuemd.eemd(x, 8).imfs, gpuemd.eemd(X, 8).imfs)
    np.testing.assert_array_equal(np.asarray(x, float), X)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "scale, offset", [(1e-12, 0), (1e12, 0), (1e-300, 0), (1e300, 0), (1e-3, 1e6)]
)
def test_scale_and_offset_carry_through(method, scale, offset):
    plain, moved = method(X), method(X * scale + offset)
    np.testing.assert_allclose(moved.imfs / scale, plain.imfs, atol=2e-3 * X.std())
    np.testing.assert_allclose((moved.residue - offset) / scale, plain.residue, atol=2e-3 * X.std())


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_is_its_own_residue(method):
    d = method(np.full(400, 0.1))
    assert not d.imfs.any() and (d.residue == 0.1).all()


@pytest.mark.parametrize(
    "x, cause",
    [
        ([1, 2, np.nan, 4, 5], "NaN or infinite samples, the first at index 2"),
        ([1, 2, np.inf, 4, 5], "NaN or infinite"),
        ([1, None, 3, 4, 5], "NaN"),
        (np.ma.masked_equal([1, 2, 3, 4, 5], 3), "NaN"),
        ([], "empty"),
        (np.zeros((0, 50)), "empty"),
        (3.0, "single number"),
        ([1, 2], "too short"),
        (np.zeros((500, 1)), "transpose"),
        (list("abcde"), "numbers"),
        ([[1, 2, 3, 4], [1]], "different lengths"),
        (pd.DataFrame({"x": X, "day": "Monday"}), "column 'day'"),
    ],
)
def test_a_bad_signal_is_refused_with_its_cause(x, cause):
    with pytest.raises(ValueError, match=cause):
        gpuemd.eemd(x)


@pytest.mark.parametrize(
    "name, value",
    [
        *[("members", v) for v in (0, -1, 2.5, True, "9", np.nan, np.inf, 10**12)],
        *[("noise", v) for v in (-1, np.nan, np.inf, None)],
        *[("sifts", 0), ("modes", 0), ("modes", 10**6), ("seed", -1), ("threads", 0)],
        *[("backend", "gpu"), ("stop", "never"), ("threshold", 3), ("tolerance", 0)],
    ],
)
def test_a_senseless_setting_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        gpuemd.eemd(X, **{name: value})


def test_a_job_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        gpuemd.eemd(np.broadcast_to(X, (10**9, len(X))))


def test_xarray_keeps_its_labels():
    coords = {"time": np.arange(len(X)) / 10, "belt": ["thorax", "abdomen"]}
    x = xr.DataArray(np.c_[X, -X], coords, ("time", "belt"), attrs={"units": "mL"})
    d = gpuemd.ceemd(x, 4)
    assert d.imfs.dims == ("belt", "mode", "time") and d.imfs.units == "mL"
    xr.testing.assert_allclose(d.imfs.sum("mode") + d.residue, x.T)
    np.testing.assert_array_equal(d.to_xarray().imfs.sel(belt="thorax"), gpuemd.ceemd(X, 4).imfs)
    assert gpuemd.mode_table(d).index[0] == ("thorax", 1)


def test_without_the_kernel_auto_says_why_and_cpu_says_how(monkeypatch, tmp_path):
    monkeypatch.setattr(native, "KERNELS", tmp_path)
    monkeypatch.setattr(native, "_installed_kernels", lambda: tmp_path)
    monkeypatch.setattr(native, "_load", native._load.__wrapped__)
    monkeypatch.setattr(backends, "gpu_works", lambda: False)
    with pytest.warns(RuntimeWarning, match="slow numpy backend.*not compiled"):
        assert gpuemd.emd(X).backend == "numpy"
    with pytest.raises(RuntimeError, match="Install a C"):
        gpuemd.emd(X, backend="cpu")


@pytest.mark.parametrize("method", [*METHODS, gpuemd.memd])
def test_times_in_the_second_place_get_one_line_that_says_what_to_write(method):
    with pytest.raises(ValueError, match=r"write \w+\(pandas.Series\(x, index=t\)\)") as error:
        method(X, np.arange(len(X)) / 100)
    assert len(str(error.value)) < 160


@pytest.mark.parametrize("copies", [1, 2])
def test_an_overshoot_is_named_with_a_remedy_that_works(copies):
    x = np.tile(np.r_[np.zeros(1500), np.random.default_rng(0).standard_normal(500)], (copies, 1))
    with pytest.warns(RuntimeWarning, match="times the signal's range.*envelope='pchip'"):
        gpuemd.emd(x)
    with warnings.catch_warnings(action="error"):
        assert np.abs(gpuemd.emd(x, envelope="pchip").imfs).max() < 1.5 * np.abs(x).max()
        gpuemd.emd(np.where(np.arange(len(X)) == 400, 1e6, X))  # a spike is no overshoot


@pytest.mark.parametrize("method", [*METHODS, gpuemd.mask_sift])
def test_a_result_says_which_modes_ran_into_the_cap(method):
    x, size = (
        np.random.default_rng(0).standard_normal(5000),
        () if method in (gpuemd.emd, gpuemd.mask_sift) else (3,),
    )
    capped, met = (method(x, *size, sifts=6, modes=2, stop=stop) for stop in ("s_number", "sd"))
    assert capped.sifts.tolist() == [6, 6] and not capped.converged[0]
    assert "ran into the cap of 6" in repr(capped)
    assert (
        (met.sifts < 4).all()
        and (met.converged == 1).all()
        and method(x, *size, modes=1).sifts is None
    )


def test_mirrored_ends_suit_noise_and_linear_ones_a_trend():
    noise, t = np.random.default_rng(0).standard_normal((300, 600)), np.arange(600)
    tones = np.sin(t / 5 + np.arange(20)[:, None])
    swell, error = {}, {}
    for ends in ("linear", "mirror"):
        imfs = gpuemd.emd(noise, modes=4, ends=ends).imfs[:, 1:]
        swell[ends] = imfs[..., [0, -1]].std(axis=(0, 2)) / imfs[..., 200:400].std(axis=(0, 2))
        error[ends] = (gpuemd.emd(tones + t / 30, ends=ends).imfs[:, 0] - tones)[:, [0, -1]].std()
    assert (
        swell["mirror"].max() < 1.4 < swell["linear"].min()
        and error["linear"] < error["mirror"] / 10
    )


def test_one_short_signal_gives_what_it_gives_in_a_batch():
    for options in ({}, {"modes": 12}, {"sifts": 60, "envelope": "pchip", "ends": "mirror"}):
        alone, batch = gpuemd.emd(X, **options), gpuemd.emd([X, X], **options)
        np.testing.assert_allclose(alone, np.asarray(batch)[0], atol=1e-9)
