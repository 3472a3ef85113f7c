"""Borrowing from neighbouring beats, as far as a beat's own error warrants."""

import numpy as np
from scipy import ndimage, signal

NEIGHBOURS = 3.0  # beats: the standard deviation of the window for the local level
LEAST_SCATTER = 0.03  # no heart is steadier from beat to beat than this share
STEP_BEATS = 24  # on each side of a possible jump
FURTHEST_PULL = 2.0  # standard errors; a truly odd beat stays odd
FEWEST_LENDERS = 15  # beats; fewer cannot tell scatter from error
USUAL_SCATTER = 0.05  # of the size; it keeps one very clean beat from outweighing the rest
USUAL_SWING = 0.1  # of the size, for one standard deviation of a predictor
LEVEL_BEATS = 15  # the reach of the level that a swing is in proportion to
BRIEF_CHANGE = 2.0  # times the expected squared surprise, over a few beats
STEP_SCORE = 3.0  # standard errors
STEP_EDGE = 5  # beats from an end, within which a jump cannot be told from an odd beat


def pool(
    sizes: np.ndarray, errors: np.ndarray, predictors: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Empirical-Bayes sizes and their standard errors.

    A beat is expected at its neighbours' level, plus a share that follows `predictors`,
    (predictor, beat). It moves toward that by its error's share of the variance, so a clean beat
    hardly moves. Beats marked `alone` neither move nor lend.
    """
    typical = abs(float(np.median(sizes)))
    if typical == 0 or (~alone).sum() < FEWEST_LENDERS:
        return sizes, errors
    weight = np.where(alone, 1e-9, 1) / (errors**2 + (USUAL_SCATTER * typical) ** 2)
    offsets = np.arange(-10, 11)
    kernel = np.exp(-0.5 * (offsets / NEIGHBOURS) ** 2) * (offsets != 0)
    steps = find_steps(sizes, weight)

    def blur(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
        parts = np.split(values, steps, axis=-1)
        return np.concatenate(
            [ndimage.convolve1d(p, taps, mode="constant") for p in parts], axis=-1
        )

    def around(values: np.ndarray, power: int = 1) -> np.ndarray:
        return blur(values * weight**power, kernel**power) / blur(weight, kernel) ** power

    level = around(sizes)
    swings = predictors - around(predictors)
    swings *= np.abs(ndimage.median_filter(sizes, LEVEL_BEATS, mode="mirror")) / typical
    design = swings * np.sqrt(weight)
    covariance = np.linalg.inv(
        design @ design.T + np.eye(len(design)) / (USUAL_SWING * typical) ** 2
    )
    expected = level + covariance @ (swings @ (weight * (sizes - level))) @ swings

    # How far beats really stray from what is expected, averaged over what the data allow.
    surprise = sizes - expected
    least = (LEAST_SCATTER * typical) ** 2 + around(errors**2, 2)
    least += (swings * (covariance @ swings)).sum(axis=0)
    extra = np.geomspace(0.003, 1, 50)
    options = least + (typical * extra[:, None]) ** 2
    total = options + errors**2
    misfit = (np.log(total) + surprise**2 / total)[:, ~alone].sum(axis=1)
    chances = extra * np.exp((misfit.min() - misfit) / 2)
    scatter = np.average(options, axis=0, weights=chances)
    # A brief change shows as a run of surprises: there the neighbours know less.
    excess = ndimage.gaussian_filter1d(surprise**2 / (scatter + errors**2) * ~alone, NEIGHBOURS)
    scatter = scatter + np.maximum(0, excess - BRIEF_CHANGE) * (scatter + errors**2)

    share = np.where(alone, 0, errors**2 / (errors**2 + scatter))
    pull = np.clip(share * surprise, -FURTHEST_PULL * errors, FURTHEST_PULL * errors)
    # The pulls must cancel over a few dozen beats, so that averages stay those of the fit.
    pull -= share * around(pull)
    # The right share is itself in doubt, which matters most to the beats that move far (Morris
    # 1983).
    doubt = np.average((errors**2 / total - share) ** 2, axis=0, weights=chances) * ~alone
    held_back = share * surprise - pull  # from the best guess, by the two rules above
    return sizes - pull, np.sqrt(errors**2 * (1 - share) + doubt * surprise**2 + held_back**2)


def find_steps(sizes: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The beats at which the level jumps. No beat borrows from across a jump."""
    k = np.arange(len(sizes))
    before, after = np.maximum(0, k - STEP_BEATS), np.minimum(len(sizes), k + STEP_BEATS)
    total, weights = np.r_[0, np.cumsum(sizes * weight)], np.r_[0, np.cumsum(weight)]
    left, right = weights[k] - weights[before] + 1e-30, weights[after] - weights[k] + 1e-30
    jump = (total[after] - total[k]) / right - (total[k] - total[before]) / left
    score = (
        np.abs(jump) / np.sqrt(1 / left + 1 / right) * (np.minimum(k, len(sizes) - k) >= STEP_EDGE)
    )
    return signal.find_peaks(score, height=STEP_SCORE, distance=STEP_BEATS // 2)[0]
