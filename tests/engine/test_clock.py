"""From an index to a rate and an even grid, and which axis is time."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline, PchipInterpolator

from gpuemd.engine.clock import clock_of
from gpuemd.engine.containers import Reading, image_last, time_last

pytestmark = pytest.mark.filterwarnings("error")
K = np.arange(9)


@pytest.mark.parametrize(
    "index, unit, step",
    [
        (pd.Index(5 + 0.3 * K), " Min ", 18), (pd.Index(3 * K, name="t"), "ms", 0.003),
        (pd.Index(3 * K.astype(np.uint8), name="t"), "h", 10_800), (pd.Index(3 * K), None, 1),
        (pd.Index(3 * K.astype(np.uint8)), None, 1),
        (pd.Index([0.3]), None, 1), (pd.Index([*"abc"]), None, 1),
        (pd.to_timedelta(3 * K, "s"), "days", 3), (pd.period_range("2020", periods=9), None, 86400),
        (pd.Index([datetime.date(2020, 1, 1 + 2 * k) for k in K]), None, 172_800),
        (pd.Index([datetime.date(2020, 1, 1), "total"]), None, 1),
        (pd.Index(0.3 * (K + 0.14 * (K == 4))), None, 0.3),
        (pd.bdate_range("2024-01-01", periods=21).delete([3, 9]), None, 86400 * 28 / 18),
    ],
)  # fmt: skip
def test_an_even_index_gives_its_rate(index, unit, step):
    clock = clock_of(index, unit)
    assert clock.fs == pytest.approx(1 / step) and clock.places is clock.order is None


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(0.3 * (K + 0.16 * (K == 4))),
        pd.bdate_range("2024-01-01", periods=21).delete([3, 9, 12, 16]),
        pd.date_range("2024-01-01", periods=21).delete([5, 6, 13]),
        pd.date_range("2024-01-01", periods=9, freq="h").delete(3),
    ],
)
def test_any_other_index_is_uneven(index):
    assert clock_of(index).places is not None


@pytest.mark.parametrize(
    "times, step, places",
    [
        ([0, 1, 3, 5, 6, 8], 1, [0, 1, 3, 5, 6, 8]),  # samples were lost
        ([0, 1.1, 2, 5, 6.1, 8.2], 8.2 / 8, np.array([0, 1.1, 2, 5, 6.1, 8.2]) * 8 / 8.2),
        ([0, 1, 5, 9, 13], 1, [0, 1, 5, 9, 13]),
        ([0, 1, 6, 11, 16], 5, np.array([0, 1, 6, 11, 16]) * 3 / 16),
        ([0, 1, 2.4, 4.9], 1.4, np.array([0, 1, 2.4, 4.9]) * 4 / 4.9),
        ([0, 1, 2, 21, 22], 1, [0, 1, 2, 21, 22]),
        ([*K, 28.2, *(K + 900)], 1, [*K, 29, *(K + 50)]),
    ],
)  # fmt: skip
def test_uneven_times_lie_on_a_grid_that_skips_long_gaps(times, step, places):
    clock = clock_of(pd.Index(7 + 0.25 * np.array(times[::-1])), reading="elapsed")
    assert clock.fs == pytest.approx(4 / step) and clock.sorted(np.array(times))[0] == times[-1]
    np.testing.assert_allclose(clock.places, places)
    np.testing.assert_allclose(clock.elapsed(len(times), 2 * clock.fs), np.array(times) / 8)


def test_a_signal_goes_to_the_grid_without_overshoot_and_modes_go_smoothly():
    clock, y = clock_of(pd.Index([0, 1, 2.4, 3.3, 4.9, 6])), np.array([0, 3, -1, 4, 4, 1.0])
    grid = np.arange(6)
    np.testing.assert_allclose(clock.to_grid(y), PchipInterpolator(clock.places, y)(grid))
    np.testing.assert_allclose(clock.to_grid(y, True), CubicSpline(clock.places, y)(grid))
    np.testing.assert_allclose(
        clock.from_grid(y + 2j * y), (1 + 2j) * CubicSpline(grid, y)(clock.places)
    )


@pytest.mark.parametrize(
    "shape, doubted",
    [((32, 4), True), ((31, 4), False), ((32, 3), False), ((2048, 256), True),
     ((4000, 257), False), ((2, 40, 5), True)],
)  # fmt: skip
def test_a_short_last_axis_beside_a_long_one_is_doubted(shape, doubted):
    with warnings.catch_warnings(record=True, action="always") as said:
        time_last(np.zeros(shape), Reading())
        time_last(xr.DataArray(np.zeros(shape)), Reading())
    assert [str(w.message).split()[-1] for w in said] == ["axis=.", "dim=."] * doubted


def test_time_is_the_dimension_so_named_or_the_one_with_dates_or_the_last():
    x = xr.DataArray(np.zeros((5, 6, 7)), dims=[*"abc"])
    dated = x.assign_coords(b=pd.date_range("2020", periods=6), a=np.arange(5))
    twice = dated.assign_coords(a=pd.date_range("2020", periods=5))
    cases = {5: dated.rename(a="time"), 6: dated, 7: twice}
    assert [time_last(y, Reading())[0].shape[-1] for y in cases.values()] == [*cases]
    assert [time_last(x, Reading(axis))[0].shape for axis in (-3, 2)] == [(6, 7, 5), (5, 6, 7)]
    timed = x.assign_coords(c=("c", np.arange(7.0), {"units": "ms"}))
    assert time_last(timed, Reading())[1]["clock"].fs == pytest.approx(1000)
    assert time_last(pd.DataFrame(np.zeros((2, 6))), Reading(1))[0].shape == (2, 6)
    for y in (x.rename(a="mode"), x.assign_coords(mode=1)):
        with pytest.raises(ValueError, match="'mode' coordinate"):
            time_last(y, Reading())
    for axis in (-4, 3):
        with pytest.raises(ValueError, match="axis must"):
            time_last(x, Reading(axis))


def test_an_images_axes_go_last_with_their_labels():
    x = xr.DataArray(np.arange(120).reshape(5, 4, 6), dims=[*"abc"])
    array, about = image_last(x, None, "ca")
    assert about["labels"].dims == tuple("bca") and about["dimensions"] == 2
    np.testing.assert_array_equal(array, x.values.transpose(1, 2, 0))
    frame = pd.DataFrame(x.values[:, 0], columns=[*"uvwxyz"])
    assert image_last(frame, None, None)[1]["frame"][0] is frame.columns
    for y, axes, dims, cause in [
        (x, (0, 2), "ca", "in place of"), (x.values, None, "ca", "in place of"),
        (x, None, "cz", "in place of"), (x, None, "abc", "too thin"),
        (x, (0, -3), None, "two axes"), (x, 0, None, "two axes"),
        (x.rename(b="mode"), (0, 2), None, "'mode'"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            image_last(y, axes, dims)


def test_missing_values_of_any_kind_become_nan():
    kinds = [
        pd.Series([1, None], dtype="Int64"), pd.Series([1, None], dtype="Float32"),
        np.ma.masked_equal([1, 9], 9), np.array([1, None]),
        pd.DataFrame([[1], [None]], dtype="UInt8"),
    ]  # fmt: skip
    for x in kinds:
        np.testing.assert_array_equal(time_last(x, Reading())[0].ravel(), [1, np.nan])
    assert time_last(np.ma.masked_equal([1j, 9], 9), Reading())[0][0] == 1j
    with pytest.raises(ValueError, match="must hold numbers"):
        time_last(np.array([1, "2"], object), Reading())
    with pytest.warns(UserWarning, match="repeats a time"):
        assert clock_of(pd.Index([2.0, 1, 1, 0])).order.tolist() == [3, 1, 2, 0]


@pytest.mark.parametrize("unit", ["ms", "min", "minutes", "h", "hours", "d", "days"])
def test_a_unit_of_time_has_the_seconds_that_pandas_gives_it(unit):
    step = pd.Timedelta(3, "D" if unit == "d" else unit).total_seconds()
    assert clock_of(pd.Index(3.0 * K), unit).fs == pytest.approx(1 / step)
