"""Borrowing from neighbouring beats, as far as a beat's own error warrants."""

import numpy as np
from scipy import ndimage, signal

REACHES = (3.0, 10.0, 30.0, 100.0)  # beats: the standard deviations of the local level's window
LEAST_SCATTER = 0.03  # no heart is steadier from beat to beat than this share
USUAL_SCATTER = 0.05  # of the size; it keeps one very clean beat from outweighing the rest
FEWEST_LENDERS = 15  # beats; fewer cannot tell scatter from error
TAILS = 8.0  # Student's degrees of freedom, so that a few wild fits do not pass for scatter
BRIEF_CHANGE = 2.0  # times the expected squared surprise, over a few beats
STEP = (24, 5, 3.0)  # a jump of level: the most and fewest beats on each side, and standard errors


def pool(
    sizes: np.ndarray, errors: np.ndarray, predictors: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Empirical-Bayes sizes and their standard errors.

    A beat is expected at its neighbours' level, plus a share that follows `predictors`,
    (predictor, beat), whose slopes have a prior spread of 1 and no favoured sign. It moves toward
    that by its error's share of the variance, so a clean beat hardly moves. Beats marked `alone`
    neither move nor lend.
    """
    typical = abs(float(np.median(sizes)))
    if typical == 0 or (~alone).sum() < FEWEST_LENDERS:
        return sizes, errors
    weight = np.where(alone, 1e-9, 1) / (errors**2 + (USUAL_SCATTER * typical) ** 2)
    steps, extra = find_steps(sizes, weight), np.geomspace(0.003, 1, 30)

    # How far beats really stray from what is expected, averaged over what the data allow.
    surprises, options = [], []
    for reach in REACHES:
        expected, doubt = _expect(sizes / typical, weight * typical**2, predictors, steps, reach)
        surprises.append([sizes - typical * expected] * len(extra))
        options.append(typical**2 * (LEAST_SCATTER**2 + doubt + extra[:, None] ** 2))
    surprise, scatter = np.concatenate(surprises), np.concatenate(options)
    total = scatter + errors**2
    misfit = (np.log(total) + (TAILS + 1) * np.log1p(surprise**2 / total / TAILS))[:, ~alone].sum(1)
    chances = np.tile(extra, len(REACHES)) * np.exp((misfit.min() - misfit) / 2)
    # A brief change shows as a run of surprises: there the neighbours know less.
    excess = ndimage.gaussian_filter1d(np.minimum(surprise**2 / total, TAILS) * ~alone, REACHES[0])
    total *= 1 + np.maximum(0, excess - BRIEF_CHANGE)

    share = np.where(alone, 0, errors**2 / total)
    pull = np.average(share * surprise, axis=0, weights=chances)
    # The right share is itself in doubt, which matters most to beats that move far (Morris 1983).
    variance = errors**2 * (1 - share) + (share * surprise - pull) ** 2
    return sizes - pull, np.sqrt(np.average(variance, axis=0, weights=chances))


def _expect(
    sizes: np.ndarray, weight: np.ndarray, predictors: np.ndarray, steps: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """What each beat's neighbours and predictors say of its relative size, and the variance."""
    offsets = np.arange(-int(3 * reach), int(3 * reach) + 1)
    kernel = np.exp(-0.5 * (offsets / reach) ** 2) * (offsets != 0)

    def blur(values: np.ndarray, taps: np.ndarray = kernel) -> np.ndarray:
        parts = np.split(values, steps, axis=-1)
        return np.hstack([ndimage.convolve1d(part, taps, mode="constant") for part in parts])

    level, *usual = blur(np.vstack([sizes, predictors]) * weight) / blur(weight)
    swings = (predictors - usual) * np.maximum(level, 0.3)  # noise can bring a level near zero
    covariance = np.linalg.inv(swings * weight @ swings.T + np.eye(len(swings)))
    doubt = blur(weight, kernel**2) / blur(weight) ** 2 + (swings * (covariance @ swings)).sum(0)
    return level + covariance @ (swings @ (weight * (sizes - level))) @ swings, doubt


def find_steps(sizes: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The beats at which the level jumps. No beat borrows from across a jump."""
    k = np.arange(len(sizes))
    before, after = np.maximum(0, k - STEP[0]), np.minimum(len(sizes), k + STEP[0])
    total, weights = np.r_[0, np.cumsum(sizes * weight)], np.r_[0, np.cumsum(weight)]
    left, right = weights[k] - weights[before] + 1e-30, weights[after] - weights[k] + 1e-30
    jump = (total[after] - total[k]) / right - (total[k] - total[before]) / left
    inside = np.minimum(k, len(sizes) - k) >= STEP[1]
    score = np.abs(jump) / np.sqrt(1 / left + 1 / right) * inside
    return signal.find_peaks(score, height=STEP[2], distance=STEP[0] // 2)[0]
