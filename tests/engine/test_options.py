"""Each option reaches the sifting, and each default is the documented one."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pytest
import xarray as xr

import gpuemd
from gpuemd.engine.batching.runner import Runner
from gpuemd.engine.settings import EmdSettings

X = np.random.default_rng(0).standard_normal((2, 40)).cumsum(axis=1)
IMAGE = np.random.default_rng(1).standard_normal((9, 12))
RULE = {"sifts": 3, "modes": 2, "stop": "sd", "threshold": 0.3, "envelope": "pchip"}
NOISY = {"noise": 0.4, "seed": 7, "exact": True, "ends": "mirror"}
STAGED = NOISY | {"members": 4, "shared_noise": True}
OPTIONS = {
    "emd": {"ends": "mirror"}, "mask_sift": {"ends": "mirror"}, "memd": {"seed": 7},
    "eemd": STAGED | {"first_member": 5}, "ceemd": STAGED | {"first_member": 5},
    "ceemdan": STAGED, "iceemdan": STAGED, "meemd": NOISY | {"members": 4},
}  # fmt: skip
PLAIN = {
    "members": 1, "noise": 0, "sifts": 10, "modes": 2, "stop": "fixed", "threshold": (), "seed": 0,
    "first_member": 0, "exact": False, "shared_noise": False, "envelope": "cubic", "ends": "linear",
}  # fmt: skip


@pytest.mark.parametrize("name", OPTIONS)
def test_a_result_states_its_options_or_their_defaults(name):
    method, given = getattr(gpuemd, name), RULE | OPTIONS[name]
    x, usual = IMAGE if name == "meemd" else X, PLAIN | {"method": name}
    usual |= {"members": 100, "noise": 0.2} if "members" in given else {}
    assert asdict(method(x, modes=2).settings) == usual
    options = {"pairs" if (name, k) == ("ceemd", "members") else k: v for k, v in given.items()}
    assert asdict(method(x, **options).settings) == usual | given | {"threshold": (0.3,)}


@pytest.mark.parametrize("name", [*(n for n in OPTIONS if n != "meemd"), "rolling", "denoise"])
def test_time_may_lie_on_any_axis_and_have_gaps(name):
    more = {"rolling": {"window": 38}, "memd": {"directions": 3}, "denoise": {"copies": 2}}
    method, holed = partial(getattr(gpuemd, name), **more.get(name, {})), X.copy()
    values = (lambda out: np.asarray(out).T) if name == "denoise" else np.asarray
    expected = np.asarray(method(X))
    np.testing.assert_array_equal(values(method(X.T, axis=0)), expected)
    np.testing.assert_array_equal(values(method(xr.DataArray(X.T), dim="dim_0")), expected)
    holed[:, 38] = np.nan
    assert np.isfinite(np.asarray(method(holed, nan_policy="omit"))[..., 37:]).mean() == 2 / 3
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        method(holed)


JOBS = {
    **{name: partial(getattr(gpuemd, name), X, modes=2) for name in ("emd", "mask_sift")},
    **{
        name: partial(getattr(gpuemd, name), X, 3, sifts=2, modes=2)
        for name in ("eemd", "ceemd", "ceemdan", "iceemdan", "memd")
    },
    "meemd": partial(gpuemd.meemd, IMAGE, 2, sifts=2),
    "complex": partial(gpuemd.emd, X[0] + 1j * X[1], 1, 1),
    "tolerance": partial(gpuemd.eemd, X, 2, sifts=2, modes=1, tolerance=0.04),
    "extend": lambda **how: gpuemd.extend(gpuemd.eemd(X, 2, modes=1, **how), 2, **how),
    "rolling": partial(gpuemd.rolling, X, 38, sifts=2),
    "denoise": partial(gpuemd.denoise, X, copies=2),
    "holospectrum": lambda **how: gpuemd.holospectrum(gpuemd.emd(X, modes=2, **how), **how),
    "significance": lambda **how: gpuemd.significance(gpuemd.emd(X, 2, 2, **how), **how),
    "masked significance": lambda **how: gpuemd.significance(
        gpuemd.mask_sift(X[0], sifts=1, modes=1, **how), surrogates=19, **how
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_every_sift_runs_where_it_was_asked_to(monkeypatch, name):
    seen, start = set(), Runner.__init__

    def note(self, backend, plan, slots, threads, *more):
        seen.add((backend.name, threads))
        start(self, backend, plan, slots, threads, *more)

    monkeypatch.setattr(Runner, "__init__", note)
    out = JOBS[name](backend="numpy", threads=3)
    assert seen == {("numpy", 3)} and getattr(out, "backend", "numpy") == "numpy"
    assert getattr(JOBS[name](threads=1), "backend", "cpu") == "cpu"
    with pytest.raises(ValueError, match="threads"):
        JOBS[name](threads=0)


@pytest.mark.parametrize(
    "name", ["ceemdan", "memd", "mask_sift", "meemd", "rolling", "holospectrum", "significance"]
)
def test_a_bar_moves_evenly_to_its_end(bars, name):
    JOBS[name]()
    bar = bars[-1]
    assert (bar.desc, bar.initial + sum(bar.steps)) == (name, bar.total)
    assert {bar.initial} == set(bar.steps) - {0}


@pytest.mark.parametrize(
    "name, least, most",
    [("members", 1, 10**9), ("noise", 0, 1000), ("sifts", 1, 100_000), ("modes", 1, 100),
     ("seed", 0, 2**64 - 1), ("first_member", 0, 3 * 10**9)],
)  # fmt: skip
def test_a_settings_limits(name, least, most):
    assert [getattr(EmdSettings(**{name: v}), name) for v in (least, most)] == [least, most]
    for value in (least - 1, most + 1):
        with pytest.raises(ValueError, match=f"^{name} must"):
            EmdSettings(**{name: value})


def test_each_rule_has_its_thresholds_and_a_cap_of_100():
    usual = [EmdSettings(stop=stop) for stop in ("s_number", "sd", "rilling")]
    assert [s.threshold for s in usual] == [(4,), (0.2,), (0.05, 0.5, 0.05)]
    assert {s.sifts for s in usual} == {100} and EmdSettings(seed=None).seed > 2**20
    good = {"s_number": [(1,)], "rilling": [(0.1, 0.7, 0), (0.2, 0.3, 1)], "fixed": [()]}
    bad = {"s_number": [0, 1.5], "rilling": [(0.1, 0.7, 1.1), (0.1, 0.7, -0.1), 1], "fixed": [1]}
    for stop in good:
        assert [EmdSettings(stop=stop, threshold=t).threshold for t in good[stop]] == good[stop]
        for threshold in bad[stop]:
            with pytest.raises(ValueError, match="needs a stop" if stop == "fixed" else "must"):
                EmdSettings(stop=stop, threshold=threshold)


def test_the_size_of_an_ensemble_is_the_square_of_noise_over_error():
    assert gpuemd.ensemble_size(6) == 9216  # Abdulhay et al. 2022
    assert [gpuemd.ensemble_size(3, 0.5, error) for error in (0.2, 1e4)] == [57, 1]
