"""The compiled helpers, and what NumPy does in their place."""

import numpy as np
import pytest
from scipy import signal

from gpuemd.engine import fir, grid, signals

X = np.random.default_rng(0).standard_normal((3, 517))


@pytest.fixture(params=["compiled", "numpy"], autouse=True)
def way(request, monkeypatch):
    for module in (fir, grid, signals) if request.param == "numpy" else ():
        monkeypatch.setattr(module, "try_call", lambda *args: False)


@pytest.mark.parametrize("kind, tolerance", [("f4", 1e-4), ("f8", 1e-12)])
@pytest.mark.parametrize("n", [5, 517])
def test_the_filter_is_a_convolution(kind, tolerance, n):
    taps, weights, out = X[0, :21], X[1, :n], np.empty((3, n))
    fir.causal_filter(X[:, :n].astype(kind), taps, weights, out)
    np.testing.assert_allclose(
        out, signal.convolve(X[:, :n], [taps])[:, :n] * weights, atol=tolerance
    )


@pytest.mark.parametrize("n", [516, 517, 519])
def test_refining_restores_a_parabola_and_can_be_undone(n):
    m = grid.coarse_length(grid.coarse_length(n))
    fine = grid.refine_all([(4.0 * np.arange(m)[None] - 90) ** 2], n)
    np.testing.assert_allclose(fine[0, 0], (np.arange(n) - 90.0) ** 2, atol=1e-8)
    np.testing.assert_allclose(grid.unrefine(grid.refine(X[:, :m], n), m), X[:, :m], atol=1e-12)


def test_rows_get_zero_mean_and_unit_variance():
    x = X * [[3], [0], [1e-7]] + [[5], [0.1], [-2]]
    found = signals.prepare(x)
    np.testing.assert_allclose(found.scale[:, 0], [x[0].std(), 0, x[2].std()], rtol=1e-7)
    np.testing.assert_allclose(found.offset[:, 0], x.mean(axis=1))
    np.testing.assert_allclose(found.offset + found.scale * found.rows, x, atol=1e-14)
