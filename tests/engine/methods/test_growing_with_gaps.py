"""An ensemble of a signal in pieces grows, and is interrupted, as one."""

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.engine.batching import by_member

X = np.random.default_rng(0).standard_normal(300)
GAPPY = np.where(abs(np.arange(300) - 110) < 10, np.nan, X)
UNEVEN = pd.Series(X, np.random.default_rng(1).uniform(0.5, 1.5, 300).cumsum())
OPTIONS = {"modes": 3, "nan_policy": "omit"}


def interrupted(monkeypatch, call, job):
    """Ctrl-C comes in the round of this number, counted over all pieces."""
    calls, real = [], by_member._Ensemble.add_up

    def add_up(*args):
        calls.append(1)
        if len(calls) == call:
            raise KeyboardInterrupt
        return real(*args)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(by_member, "ROUND_WORK", 0)
        patch.setattr(by_member._Ensemble, "add_up", add_up)
        job()
    return stop.value


@pytest.mark.parametrize("x, call", [(GAPPY, 5), (GAPPY, 6), (UNEVEN, 3)])
def test_ctrl_c_keeps_the_whole_signal(monkeypatch, x, call):
    partial = interrupted(monkeypatch, call, lambda: gpuemd.eemd(x, 200, **OPTIONS)).partial
    np.testing.assert_allclose(np.asarray(partial), gpuemd.eemd(x, 64, **OPTIONS), atol=1e-9)
    grown, whole = gpuemd.extend(partial, 36), gpuemd.eemd(x, 100, **OPTIONS)
    np.testing.assert_allclose([grown.imfs, grown.stderr], [whole.imfs, whole.stderr], atol=1e-6)


def test_a_part_of_the_job_is_no_partial_result(monkeypatch):
    d = gpuemd.eemd(X[:40], 100, modes=1)
    for job in (
        lambda: gpuemd.eemd(GAPPY, 200, **OPTIONS),
        lambda: gpuemd.rolling(X, 299, "eemd", members=200),
        lambda: gpuemd.meemd(X.reshape(15, 20), 400),
        lambda: gpuemd.significance(d, surrogates=19),
    ):
        assert not hasattr(interrupted(monkeypatch, 2, job), "partial")


def test_a_grid_with_land_meets_a_tolerance():
    grid = np.array([X, np.nan * X, GAPPY])
    d = gpuemd.eemd(grid, 2, tolerance=0.03, **OPTIONS)
    assert 0.02 < np.nanmax(d.stderr) < 0.034 and d.members > 16
    np.testing.assert_allclose(d.imfs, gpuemd.eemd(grid, d.members, **OPTIONS).imfs, atol=1e-6)
    with pytest.raises(ValueError, match="different signals"):
        gpuemd.merge(d, gpuemd.eemd(grid[[0, 1, 0]], 2, first_member=9999, **OPTIONS))
