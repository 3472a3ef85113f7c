"""Borrowing from neighbouring beats, as far as a beat's own error warrants."""

import numpy as np
from scipy import ndimage

NEIGHBOURS = 3.0  # beats: the standard deviation of the window for the local level
LEAST_SCATTER = 0.03  # no heart is steadier from beat to beat than this share
FURTHEST_PULL = 2.0  # standard errors; a truly odd beat stays odd


def pool(
    sizes: np.ndarray, errors: np.ndarray, predictors: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Empirical-Bayes sizes and their standard errors.

    A beat is expected at its neighbours' level, plus a share that follows `predictors`,
    (predictor, beat). It moves toward that by its error's share of the variance, so a clean beat
    hardly moves. Beats marked `alone` neither move nor lend.
    """
    typical = abs(float(np.median(sizes)))
    if typical == 0 or (~alone).sum() < 15:
        return sizes, errors
    weight = np.where(alone, 1e-9, 1) / (errors**2 + (0.05 * typical) ** 2)
    offsets = np.arange(-10, 11)
    kernel = np.exp(-0.5 * (offsets / NEIGHBOURS) ** 2) * (offsets != 0)

    def around(values: np.ndarray, power: int = 1) -> np.ndarray:
        total = ndimage.convolve1d(weight, kernel, mode="constant")
        return ndimage.convolve1d(values * weight**power, kernel**power, mode="constant") / total**power

    level = around(sizes)
    swings = predictors - around(predictors)
    swings *= np.abs(ndimage.median_filter(sizes, 15, mode="mirror")) / typical
    design = swings * np.sqrt(weight)
    covariance = np.linalg.inv(design @ design.T + np.eye(len(design)) / (0.1 * typical) ** 2)
    expected = level + covariance @ (swings @ (weight * (sizes - level))) @ swings

    # How far beats really stray from what is expected, by maximum likelihood.
    surprise = sizes - expected
    least = (LEAST_SCATTER * typical) ** 2 + around(errors**2, 2)
    options = least + (typical * np.r_[0, np.geomspace(0.01, 1, 30)][:, None]) ** 2
    total = options + errors**2
    scatter = options[(np.log(total) + surprise**2 / total)[:, ~alone].sum(axis=1).argmin()]
    # A step in the level shows as a run of surprises: there the neighbours know less.
    excess = ndimage.gaussian_filter1d(surprise**2 / (scatter + errors**2) * ~alone, NEIGHBOURS)
    scatter = scatter + np.maximum(0, excess - 2) * (scatter + errors**2)

    share = np.where(alone, 0, errors**2 / (errors**2 + scatter))
    pull = np.clip(share * surprise, -FURTHEST_PULL * errors, FURTHEST_PULL * errors)
    # The pulls must cancel over a few dozen beats, so that averages stay those of the fit.
    pull -= share * around(pull)
    return sizes - pull, errors * np.sqrt(1 - share)
