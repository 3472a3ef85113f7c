"""Huge ensembles: their error, Ctrl-C, and a saved result that grows."""

import numpy as np
import pytest
import xarray as xr

import gpuemd
from gpuemd.engine.batching import by_member, sums
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.settings import EmdSettings

T = np.arange(600)
X = 40 + 3 * np.sin(T / 9) + np.random.default_rng(0).standard_normal(600).cumsum()


@pytest.fixture
def early_checks(monkeypatch):
    for module in (sums, by_member):
        monkeypatch.setattr(module, "CORRECTED_FROM", 40)
    monkeypatch.setattr(by_member, "CHECK_EVERY", 2)
    monkeypatch.setattr(by_member, "CHECK_MEMBERS", 2)


@pytest.mark.slow
def test_at_100000_members_the_error_covers_the_difference_from_an_exact_run():
    x = np.random.default_rng(0).standard_normal(2000).cumsum()
    d, exact = gpuemd.eemd(x, 100_000), gpuemd.eemd(x, 100_000, exact=True, seed=1)
    within = np.abs(d.imfs - exact.imfs) <= 2 * np.hypot(d.stderr, exact.stderr)
    assert within.mean(axis=1).min() >= 0.9


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd])
def test_the_mean_is_corrected_by_members_that_are_sifted_both_ways(early_checks, method):
    d = method(np.array([X, X[::-1]]), 48, modes=6)
    both = np.array(
        [
            [np.asarray(run(method, 2**32 - 2 * (k + 1), exact)) for exact in (True, False)]
            for k in range(24)
        ]
    )
    gaps = both[:, 0] - both[:, 1]
    by_member.CORRECTED_FROM = sums.CORRECTED_FROM = 10**6
    plain = method(np.array([X, X[::-1]]), 48, modes=6)
    assert np.abs(gaps.mean(axis=0)).max() > 1e-3
    np.testing.assert_allclose(d, np.asarray(plain) + gaps.mean(axis=0), atol=1e-4)
    expected = np.sqrt(plain.stderr**2 + gaps.var(axis=0, ddof=1)[:, :-1] / 24)
    np.testing.assert_allclose(d.stderr, expected, atol=1e-4)


def run(method, first, exact):
    """Two members, from numbers that are beyond what a user may ask for."""
    settings = EmdSettings(method.__name__, 2, 0.2, modes=6, exact=exact)
    object.__setattr__(settings, "first_member", first)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(by_member, "checks_of", lambda members: range(0))
        return decompose(np.array([X, X[::-1]]), settings)


def test_checks_are_the_same_however_the_members_are_split(early_checks):
    whole = gpuemd.eemd(X, 70, modes=6)
    parts = [
        gpuemd.eemd(X, b - a, modes=6, first_member=a) for a, b in ((0, 33), (33, 45), (45, 70))
    ]
    grown = gpuemd.extend(gpuemd.extend(parts[0], 20).to_xarray(), 17)
    for d in (gpuemd.merge(*parts), grown):
        np.testing.assert_allclose(d.imfs, whole.imfs, atol=1e-9)
        np.testing.assert_allclose(d.stderr, whole.stderr, atol=1e-7)


def test_the_error_of_a_thousand_members_allows_for_the_coarse_grids(monkeypatch):
    d = gpuemd.eemd(X, 1200, modes=6)
    monkeypatch.setattr(sums, "GRID_BIAS", 0)
    ratio = np.median(d.stderr / gpuemd.eemd(X, 1200, modes=6).stderr, axis=1)
    np.testing.assert_allclose(ratio, [1] * 4 + [np.sqrt(1 + 1200 * 0.014**2)] * 2)


@pytest.mark.parametrize("x", [X, np.array([X, -X, X[::-1]])], ids=["one", "batch"])
def test_ctrl_c_keeps_the_finished_members(monkeypatch, x):
    whole, rounds, real = gpuemd.eemd(x, 200, modes=3), [], by_member._Ensemble.add_up

    def add_up(*args):
        rounds.append(1)
        if len(rounds) % 3 == 0:
            raise KeyboardInterrupt
        return real(*args)

    with monkeypatch.context() as patch:
        patch.setattr(by_member, "ROUND_WORK", 0)
        patch.setattr(by_member._Ensemble, "add_up", add_up)
        with pytest.raises(KeyboardInterrupt, match="64 members are finished") as first:
            gpuemd.eemd(x, 200, modes=3)
        with pytest.raises(KeyboardInterrupt, match="128 members are finished") as second:
            gpuemd.extend(first.value.partial, 136)
    np.testing.assert_allclose(
        first.value.partial.imfs, gpuemd.eemd(x, 64, modes=3).imfs, atol=1e-12
    )
    np.testing.assert_allclose(gpuemd.extend(second.value.partial, 72).imfs, whole.imfs, atol=1e-12)


@pytest.mark.parametrize(
    "method, x, options",
    [
        (gpuemd.eemd, X, {}),
        (
            gpuemd.ceemd,
            np.array([X, 0 * X + 2, 1e-3 * X])[:, :-1],
            {"envelope": "pchip", "seed": None},
        ),
        (gpuemd.eemd, X, {"stop": "s_number", "first_member": 5}),
        (gpuemd.eemd, X[:100] + 1j * X[100:200], {"modes": 2}),
    ],
)
def test_a_saved_result_is_reopened_and_grown(tmp_path, method, x, options):
    d = method(x, 6, **options)
    d.to_xarray().to_zarr(tmp_path / "d.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "d.zarr", consolidated=False)
    np.testing.assert_allclose(gpuemd.mode_table(saved, 7), gpuemd.mode_table(d, 7))
    grown, expected = gpuemd.extend(saved, 5), gpuemd.extend(d, 5)
    assert grown.settings == expected.settings
    np.testing.assert_allclose(grown, np.asarray(expected), atol=1e-5)
    np.testing.assert_allclose(grown.stderr, expected.stderr, atol=1e-3 * expected.stderr.max())
    assert d.sifts is None or np.allclose(grown.sifts, expected.sifts)
    with pytest.raises(ValueError, match="count twice"):
        gpuemd.merge(saved, d)


def test_what_cannot_grow_says_why():
    saved = gpuemd.eemd(X, 6).to_xarray()
    with pytest.raises(ValueError, match="cut from a larger one"):
        gpuemd.extend(saved.isel(time=slice(300)), 2)
    with pytest.raises(ValueError, match="not the Dataset of a decomposition"):
        gpuemd.extend(saved.drop_attrs(), 2)
    earlier = saved.drop_vars("input_signal")  # as earlier releases wrote it
    del earlier.attrs["ensemble"]
    with pytest.raises(ValueError, match=r"assign\(input_signal="):
        gpuemd.extend(earlier, 2)
    grown = gpuemd.extend(earlier.assign(input_signal=(earlier.residue.dims, X)), 2)
    np.testing.assert_allclose(grown.imfs, gpuemd.eemd(X, 8).imfs, atol=1e-9)
