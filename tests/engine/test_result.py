"""What a result shows, and the tables and Datasets that it turns into."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gpuemd
from gpuemd.engine import result

X = np.random.default_rng(0).standard_normal((2, 3, 60)).cumsum(axis=-1)
T = np.arange(60) / 8


def cells(d):
    return [re.findall(r"<t[hd]>(.*?)<", row) for row in d._repr_html_().split("<tr>")[1:]]


def test_a_result_says_what_it_is():
    assert repr(gpuemd.emd(X, modes=2)) == "<emd of shape (2, 3, 60): 2 modes, on cpu>"
    assert repr(gpuemd.eemd(X[0, 0], 1)) == (
        "<eemd of shape (60,): 4 modes, 1 members, noise 0.2, on cpu>"
    )
    d = gpuemd.ceemd(X[0], 3, 0.5, 2, 2, stop="rilling")
    assert repr(d) == (
        "<ceemd of shape (3, 60): 2 modes (6 ran into the cap of 2 sifts), 3 pairs, noise 0.5, "
        "on cpu>"
    )
    sizes = (np.sqrt((v**2).mean(axis=(0, 2))) for v in (d.imfs, d.stderr))
    assert cells(d)[0] == ["mode", "r.m.s.", "standard error", "most sifts"]
    np.testing.assert_allclose(np.array(cells(d)[1:], float).T, [[1, 2], *sizes, [2, 2]], 0.01)
    assert f"<b>{repr(d)[1:-1]}</b>" in d._repr_html_()
    assert "Nothing is computed" in gpuemd.emd(xr.DataArray(X).chunk())._repr_html_()


def test_a_table_has_a_column_for_each_signal_and_mode():
    d = gpuemd.emd(X, modes=2)
    table = d.to_pandas()
    assert table.columns.names == ["dim_0", "dim_1", "mode"] and table.index.name == "time"
    assert table.columns[3:7].tolist() == [(0, 1, 1), (0, 1, 2), (0, 1, "residue"), (0, 2, 1)]
    np.testing.assert_array_equal(table[1, 2, 2], d.imfs[1, 2, 1])
    np.testing.assert_array_equal(table[0, 1, "residue"], d.residue[0, 1])
    assert gpuemd.emd(X[0, 0], modes=1).to_pandas().columns.tolist() == [1, "residue"]
    assert d.__array__(np.float32).dtype == np.float32


def test_a_dataset_has_the_inputs_labels_or_plain_ones():
    frame = pd.DataFrame(X[0].T, T, [*"abc"])
    imfs = gpuemd.emd(frame, modes=2).to_xarray().imfs
    assert {dim: imfs[dim].values.tolist() for dim in imfs.dims} == {
        "dim_0": [*"abc"], "mode": [1, 2], "time": T.tolist()
    }  # fmt: skip
    cube = np.random.default_rng(1).standard_normal((5, 6, 7))
    for axis, dims in (((1, 2), "dim_0 mode y x"), (None, "mode z y x")):
        d = gpuemd.meemd(cube, 2, sifts=1, modes=2, axis=axis, stop="sd")
        back = gpuemd.Decomposition.from_xarray(d.to_xarray())
        assert back.imfs.dims == tuple(dims.split()) and repr(back) == repr(d)
        assert back.imfs.mode.values.tolist() == [1, 2] and back.stderr is None
        np.testing.assert_array_equal(back.sifts, d.sifts)
    with pytest.raises(ValueError, match="meemd's are images"):
        gpuemd.mode_table(d)
    with pytest.raises(ValueError, match="Expected a Decomposition"):
        gpuemd.extend(imfs, 2)


def test_a_dataset_comes_back_whole_in_any_order_of_dimensions():
    x = xr.DataArray(X[0], {"site": [*"abc"], "time": T[::-1]}, attrs={"units": "mV"})
    d = gpuemd.eemd(x, 3, modes=2, stop="sd", envelope="pchip", first_member=4, exact=True)
    back = gpuemd.Decomposition.from_xarray(dataset := d.to_xarray())
    xr.testing.assert_allclose(dataset.input_signal, x)
    assert (back.settings, back.backend, back.imfs.units) == (d.settings, "cpu", "mV")
    np.testing.assert_allclose(gpuemd.mode_table(back), gpuemd.mode_table(d))
    old = dataset.copy()
    del old.attrs["ensemble"], old.attrs["backend"]
    expected = gpuemd.extend(d, 2)
    turned = dataset.assign({n: dataset[n].T for n in ("residue", "stderr", "input_signal")})
    for saved in (old, turned):
        grown = gpuemd.extend(saved, 2)
        for name in ("imfs", "residue", "stderr", "sifts", "converged"):
            np.testing.assert_allclose(getattr(grown, name), getattr(expected, name), atol=1e-9)
    assert gpuemd.extend(old, 1).backend == "cpu+none"


def test_saved_masks_still_make_the_noises_modes():
    d = gpuemd.mask_sift(X[0, :2], [3, 1], 8, amplitude=2, phases=3, sifts=2)
    back = gpuemd.Decomposition.from_xarray(d.to_xarray())
    np.testing.assert_array_equal(back.masks, [[3, 1]] * 2)
    np.testing.assert_allclose(*(gpuemd.significance(e, surrogates=19).limit for e in (d, back)))


@pytest.mark.parametrize(
    "index, fs, rate, seconds",
    [(None, None, 1, False), (None, 1, 1, True), (-T, None, 8, True), (None, 5, 5, True)],
)
def test_a_plot_gets_the_chosen_signal_in_order_of_time(monkeypatch, index, fs, rate, seconds):
    monkeypatch.setattr(result, "plot_modes", lambda *args: args)
    d, order = gpuemd.eemd(pd.DataFrame(X[0].T, index), 2), -1 if rate == 8 else 1
    t = np.arange(60) / rate if index is None else np.sort(index)
    expected = "ax", t, np.asarray(d)[2, :, ::order], d.stderr[2, :, ::order]
    title = "Time (s)" if seconds else "Sample"
    np.testing.assert_equal(d.plot("ax", fs=fs, index=2), (*expected, title, [*"1234", "residue"]))
    with pytest.raises(ValueError, match=r"batch of shape \(3,\)"):
        d.plot()


def test_a_volume_is_drawn_through_its_middle(monkeypatch):
    monkeypatch.setattr(result, "plot_images", lambda *args: args)
    d = gpuemd.meemd(np.random.default_rng(1).standard_normal((7, 5, 6)), 2, sifts=1)
    np.testing.assert_equal(d.plot("ax")[:2], ("ax", np.asarray(d)[:, 3]))


@pytest.mark.parametrize(
    "make, labels",
    [
        (gpuemd.hilbert_spectrum, ("Time (s)", "Frequency (Hz)")),
        (gpuemd.holospectrum, ("Carrier (Hz)", "Modulation (Hz)")),
    ],
)
def test_a_spectrum_is_drawn_on_the_given_axes(make, labels):
    ax = Figure().subplots()
    assert make(gpuemd.emd(X[0]), 8, bins=5).plot(ax, index=1) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels


def test_an_ensemble_of_one_pair_or_of_one_member_is_saved_and_grown():
    x = np.array([X[0, 0], 0 * T])
    for method, kind in ((gpuemd.ceemd, float), (gpuemd.eemd, bool)):
        d = method(x, 1, modes=2, stop="sd")
        settings = json.loads((dataset := d.to_xarray()).attrs["settings"])
        assert d.converged.dtype == kind and not {"envelope", "ends"} & set(settings)
        grown, whole = gpuemd.extend(dataset, 2), method(x, 3, modes=2, stop="sd")
        np.testing.assert_allclose(
            [grown.imfs, grown.stderr], [whole.imfs, whole.stderr], atol=1e-9
        )
        assert "cap" not in repr(whole)
        with pytest.raises(ValueError, match="lacks the signal"):
            gpuemd.extend(dataset.drop_vars("input_signal"), 2)


def test_members_that_were_merged_across_a_gap_are_not_drawn_again():
    parts = [
        gpuemd.eemd(X[0, 0], 2, first_member=k, backend=b) for k, b in ((0, "cpu"), (3, "numpy"))
    ]
    both = gpuemd.merge(*parts)
    last = gpuemd.eemd(X[0, 0], 1, first_member=5)
    np.testing.assert_allclose(
        gpuemd.extend(both, 1).imfs, (4 * both.imfs + last.imfs) / 5, atol=1e-12
    )
    assert gpuemd.merge(both, last).backend == "cpu+numpy"
