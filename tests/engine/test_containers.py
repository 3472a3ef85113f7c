import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuemd

X = np.random.default_rng(0).standard_normal((400, 6)).cumsum(axis=0)
DAYS = pd.date_range("2020-01-01", periods=len(X), name="date")
METHODS = [gpuemd.emd, gpuemd.eemd, gpuemd.ceemdan, gpuemd.mask_sift]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_a_table_an_array_and_a_chunked_cube_give_the_same_modes(method):
    expected, frame = method(X.T, modes=4), pd.DataFrame(X, DAYS, list("abcdef"))
    cube = xr.DataArray(X.reshape(-1, 2, 3), {"date": DAYS}, ("date", "y", "x"))
    lazy = method(cube.chunk(date=100, y=1, x=2), modes=4)
    assert lazy.to_xarray().imfs.chunks and lazy.imfs.dims == ("y", "x", "mode", "date")
    for d in (method(X, modes=4, axis=0), method(frame, modes=4), lazy):
        np.testing.assert_allclose(np.asarray(d).reshape(6, 5, -1), np.asarray(expected), atol=1e-9)
    table = method(frame, modes=4).to_pandas()
    assert table.index.equals(DAYS) and list(table["c"]) == [1, 2, 3, 4, "residue"]
    np.testing.assert_array_equal(table["c", 2], expected.imfs[2, 1])


def test_a_series_and_a_bare_dask_array_sum_back():
    series = pd.Series(X[:, 0], DAYS)
    pd.testing.assert_series_equal(gpuemd.emd(series).to_pandas().sum(axis=1), series)
    np.testing.assert_allclose(
        np.asarray(gpuemd.emd(da.from_array(X[:, 0], 50))).sum(axis=0), series
    )


def test_a_doubtful_axis_is_warned_of_and_a_wrong_one_refused():
    with pytest.warns(UserWarning, match="axis="):
        gpuemd.emd(X)
    for x, options in [(X, {"axis": 2}), (X, {"dim": "date"}), (xr.DataArray(X), {"dim": "date"})]:
        with pytest.raises(ValueError, match=next(iter(options))):
            gpuemd.emd(x, **options)


@pytest.mark.parametrize("method", METHODS)
def test_short_gaps_are_bridged_and_long_ones_split(method):
    x = X.T[:4].copy()
    x[0, 100:200] = x[1] = x[2, 50:53] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        method(x)
    d = method(x, modes=3, nan_policy="omit")
    np.testing.assert_array_equal(np.isnan(np.asarray(d)), np.isnan(x)[:, None].repeat(4, axis=1))
    np.testing.assert_allclose(d.imfs[0, :, 200:], method(x[0, 200:], modes=3).imfs, atol=1e-9)
    bridged = method(pd.DataFrame(x.T).interpolate().fillna(0), modes=3).imfs
    np.testing.assert_allclose(d.imfs[2:, :, 53:], bridged[2:, :, 53:], atol=1e-4)
    lazy = method(da.from_array(x, (1, 100)), modes=3, nan_policy="omit")
    np.testing.assert_allclose(lazy.imfs, d.imfs, atol=1e-9)
    assert gpuemd.mode_table(d).mean_frequency.drop(1).notna().all() and d.plot(index=0)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_cube_goes_to_zarr_in_a_quarter_of_the_results_size(tmp_path):
    values = da.random.default_rng(0).standard_normal((2048, 100, 160), chunks=(2048, 10, 10))
    cube = xr.DataArray(values, dims=("time", "y", "x"), name="v")
    cube.to_zarr(tmp_path / "in.zarr", consolidated=False)
    code = """if True:
        import dask, gpuemd, xarray as xr
        dask.config.set(num_workers=2)
        d = gpuemd.emd(xr.open_zarr("in.zarr", consolidated=False).v, sifts=3).to_xarray()
        d.to_zarr("out.zarr", consolidated=False)
        # Of this process alone: getrusage would give the parent's peak, if that is higher.
        peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
        print(1024 * int(peak) / d.nbytes)
    """
    assert float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) < 0.25
    out = xr.open_zarr(tmp_path / "out.zarr", consolidated=False).isel(y=57, x=3)
    np.testing.assert_allclose(out.imfs.sum("mode") + out.residue, cube[:, 57, 3], atol=1e-12)
