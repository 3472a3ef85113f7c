"""An ensemble's mean and error from its sums, against the members themselves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gpuemd.engine.batching.sums import Sums

RNG = np.random.default_rng(0)
N, GAPS = 9, RNG.normal(0.2, 0.1, (17, 2, 9))


def ensemble(members, checks):
    """Flat members, which any grid holds exactly. The second mode and the residue are coarse."""
    values = np.random.default_rng(members).normal([[1], [-2], [5]], 3, (3, members))
    total, squares = (np.repeat(v.sum(axis=1), (N, 5, 5)) for v in (values, values**2))
    sums = Sums.of_block(np.array([[total, squares]]), (N, 5, 5))
    gaps = np.array([[GAPS[:checks].sum(axis=0), (GAPS[:checks] ** 2).sum(axis=0)]])
    return values, replace(sums, checks=checks, gaps=gaps if checks else None)


@pytest.mark.parametrize(
    "members, checks, bias, corrected",
    [(2, 0, 0, False), (1000, 0, 0, False), (1001, 0, 0.014, False), (10_000, 17, 0.014, False),
     (10_001, 15, 0.014, False), (10_001, 16, 0, True)],
)  # fmt: skip
def test_the_coarse_grids_are_ignored_then_allowed_for_then_measured(
    members, checks, bias, corrected
):
    values, sums = ensemble(members, checks)
    gap, doubt = (f(GAPS[:checks], 0) if corrected else 0 * GAPS[0] for f in (np.mean, stats.sem))
    means = values.mean(axis=1, keepdims=True)
    variance = values[:2].var(axis=1, ddof=1) * (1 / members + np.array([0, bias]) ** 2)
    (imfs, residue), stderr = sums.means(members, N), sums.stderr(members, N)
    np.testing.assert_allclose(imfs[0], means[:2] + gap)
    np.testing.assert_allclose(residue[0], means[2] - gap.sum(axis=0))
    np.testing.assert_allclose(stderr[0], np.sqrt(variance[:, None] + doubt**2))
    back = sums.recovered(imfs, residue, stderr, members, True)
    for name in ("modes", "squares", "residue"):
        np.testing.assert_allclose(np.hstack(getattr(back, name)), np.hstack(getattr(sums, name)))


@pytest.mark.parametrize("checks", [(0, 3), (3, 0), (2, 3)])
def test_every_part_of_two_sums_is_added_and_moved(checks):
    a, b = (replace(ensemble(4 + k, k)[1], efforts=np.array([k + 1])) for k in checks)
    both = (a + b).moved(lambda x: 2 * x)
    assert (both.checks, both.efforts) == (sum(checks), sum(checks) + 2)
    for name in ("modes", "squares", "residue"):
        ours, *parts = (np.hstack(getattr(s, name)) for s in (both, a, b))
        np.testing.assert_allclose(ours, 2 * sum(parts))
    np.testing.assert_allclose(both.gaps[0, 0], 2 * sum(GAPS[:k].sum(axis=0) for k in checks))
    assert (a + replace(b, efforts=None)).efforts is None and a.stderr(1, N) is None
