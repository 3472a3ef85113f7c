"""A trial of the fit's errors on the belt's own noise."""

import numpy as np
from scipy import sparse

from gpuemd.cardio.adaptive.whitening import Whitener

SHIFTS = 16
RUN = 12  # beats in a mean: about as many as in a span of the trend
BOUNDS = (0.9, 2.5)  # the noise has been through the fit, so a trial can only flatter it so far


def error_in_means(
    noise: np.ndarray, columns: sparse.csr_array, covariance: np.ndarray, whitener: Whitener
) -> float:
    """How many times larger a mean's error is than independent beats would make it.

    Real noise has narrow lines, such as overtones of breathing, which push neighbours the same
    way. So the noise is slid along the beats, and the gains that it alone gives are averaged.
    """
    y = whitener.without_corners(whitener.filter(noise))
    valid = np.flatnonzero(whitener.predictor.valid)
    slid = np.zeros((SHIFTS, len(y)))
    for row, share in zip(slid, np.random.default_rng(0).uniform(0.1, 0.9, SHIFTS), strict=True):
        row[valid] = np.roll(y[valid], int(share * len(valid)))
    gains = covariance @ (columns @ whitener.without_corners(slid).T)
    variance = np.diag(covariance)
    weight, starts = 1 / (variance + np.median(variance)), np.arange(0, len(gains), RUN)
    sums = np.add.reduceat(weight[:, None] * gains, starts)
    scores = sums**2 / np.add.reduceat(weight**2 * variance, starts)[:, None]
    return float(np.clip(np.sqrt(scores.mean()), *BOUNDS))
