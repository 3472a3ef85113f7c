"""Borrowing from neighbouring beats, as far as a beat's own error warrants (Morris 1983)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

# A model is one of these windows for the local level, and one of these scatters about it.
LEVEL_WINDOWS = (3.0, 10.0, 30.0, 100.0)  # their standard deviations, in beats
EXTRA_SCATTERS = np.geomspace(0.003, 1, 30)  # of the size
GAUSSIAN_REACH = 3  # standard deviations, at which a window ends
LEAST_SCATTER = 0.03  # no heart is steadier from beat to beat than this share
USUAL_SCATTER = 0.05  # of the size; it keeps one very clean beat from outweighing the rest
LEAST_LEVEL = 0.3  # of the typical size; noise can bring a local level near zero
FEWEST_LENDERS = 15  # beats; fewer cannot tell scatter from error
TAILS = 8.0  # Student's degrees of freedom, so that a few wild fits do not pass for scatter
# A brief change shows as residuals of over this many times their variance, over this many beats.
BRIEF_CHANGE = 2.0
BRIEF_BEATS = 3.0
# A jump of level is sought between so many beats on each side, and is this many standard errors.
MOST_BESIDE_JUMP = 24
FEWEST_BESIDE_JUMP = 5
SURE_JUMP = 3.0


@dataclass(frozen=True, eq=False)
class Estimates:
    sizes: np.ndarray
    errors: np.ndarray


def pool(
    sizes: np.ndarray, errors: np.ndarray, predictors: np.ndarray, alone: np.ndarray
) -> Estimates:
    """Empirical-Bayes sizes and their standard errors.

    A beat is expected at its neighbours' level, plus a share that follows `predictors`,
    (predictor, beat), whose slopes have a prior spread of 1 and no favoured sign. It moves toward
    that by its error's share of the variance, so a clean beat hardly moves. Beats marked `alone`
    neither move nor lend.
    """
    typical = abs(float(np.median(sizes)))
    if typical == 0 or (~alone).sum() < FEWEST_LENDERS:
        return Estimates(sizes, errors)
    weights = np.where(alone, 1e-9, 1) / (errors**2 + (USUAL_SCATTER * typical) ** 2)
    jumps = find_jumps(sizes, weights)

    # Each beat's residual under each model, and its variance: (model, beat).
    residuals = []
    variances = []
    for window in LEVEL_WINDOWS:
        expected = _expected(sizes / typical, weights * typical**2, predictors, jumps, window)
        scatter = LEAST_SCATTER**2 + np.add.outer(EXTRA_SCATTERS**2, expected.errors**2)
        residuals += [sizes - typical * expected.sizes] * len(EXTRA_SCATTERS)
        variances += [typical**2 * scatter + errors**2]
    residual = np.array(residuals)
    variance = np.concatenate(variances)

    # Each model's posterior probability, from Student's likelihood and a flat prior on the scatter.
    squared_score = residual**2 / variance
    deviance = (np.log(variance) + (TAILS + 1) * np.log1p(squared_score / TAILS))[:, ~alone].sum(1)
    prior = np.tile(EXTRA_SCATTERS, len(LEVEL_WINDOWS))
    probability = prior * np.exp((deviance.min() - deviance) / 2)

    # In a brief change the neighbours know less.
    local_score = ndimage.gaussian_filter1d(np.minimum(squared_score, TAILS) * ~alone, BRIEF_BEATS)
    variance *= 1 + np.maximum(0, local_score - BRIEF_CHANGE)

    shrinkage = np.where(alone, 0, errors**2 / variance)
    move = np.average(shrinkage * residual, axis=0, weights=probability)
    # The right shrinkage is itself in doubt, which matters most to beats that move far.
    posterior_variance = errors**2 * (1 - shrinkage) + (shrinkage * residual - move) ** 2
    return Estimates(
        sizes - move, np.sqrt(np.average(posterior_variance, axis=0, weights=probability))
    )


def _expected(
    sizes: np.ndarray, weights: np.ndarray, predictors: np.ndarray, jumps: np.ndarray, window: float
) -> Estimates:
    """What each beat's neighbours and predictors say of its relative size, without the beat."""
    reach = int(GAUSSIAN_REACH * window)
    offsets = np.arange(-reach, reach + 1)
    kernel = np.exp(-0.5 * (offsets / window) ** 2) * (offsets != 0)

    def over_neighbours(values: np.ndarray, taps: np.ndarray = kernel) -> np.ndarray:
        parts = np.split(values, jumps, axis=-1)
        return np.hstack([ndimage.convolve1d(part, taps, mode="constant") for part in parts])

    total_weight = over_neighbours(weights)
    level = over_neighbours(sizes * weights) / total_weight
    level_variance = over_neighbours(weights, kernel**2) / total_weight**2

    local_predictors = over_neighbours(predictors * weights) / total_weight
    design = (predictors - local_predictors) * np.maximum(level, LEAST_LEVEL)
    covariance = np.linalg.inv(design * weights @ design.T + np.eye(len(design)))
    slopes = covariance @ (design @ (weights * (sizes - level)))
    slopes_variance = (design * (covariance @ design)).sum(axis=0)
    return Estimates(level + slopes @ design, np.sqrt(level_variance + slopes_variance))


def find_jumps(sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The beats at which the level jumps. No beat borrows from across a jump."""
    beat = np.arange(len(sizes))
    first = np.maximum(0, beat - MOST_BESIDE_JUMP)
    stop = np.minimum(len(sizes), beat + MOST_BESIDE_JUMP)
    running_total = np.r_[0, np.cumsum(sizes * weights)]
    running_weight = np.r_[0, np.cumsum(weights)]
    weight_before = running_weight[beat] - running_weight[first] + 1e-30
    weight_after = running_weight[stop] - running_weight[beat] + 1e-30
    mean_before = (running_total[beat] - running_total[first]) / weight_before
    mean_after = (running_total[stop] - running_total[beat]) / weight_after
    score = np.abs(mean_after - mean_before) / np.sqrt(1 / weight_before + 1 / weight_after)
    score[np.minimum(beat, len(sizes) - beat) < FEWEST_BESIDE_JUMP] = 0
    return signal.find_peaks(score, height=SURE_JUMP, distance=MOST_BESIDE_JUMP // 2)[0]
