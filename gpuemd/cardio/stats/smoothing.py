"""Spans that lean on their neighbours: a level that drifts, and now and then jumps."""

import math

import numpy as np

DRIFT = 0.01  # of the size, over one second; it grows with the root of the time
LEAST_OWN = 0.025  # of the size: how far a span may differ from the level, however steady the rest
JUMP = 0.3  # of the size: the usual step, as in a tilt or a strain
JUMP_CHANCE = 0.07  # between one span and the next
LEAST_ERROR = 0.65  # of a span's own, so that its neighbours never weigh much more than it does


def lean_on_neighbours(
    means: np.ndarray, errors: np.ndarray, times: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior means and standard errors. Sizes are relative, and times in seconds.

    `breaks` marks each span that must not borrow from the one before it. A span that stands out
    from its neighbours is taken for a jump, and stays where it is.
    """
    if len(means) < 3:
        return means, errors
    drift = DRIFT**2 * np.abs(np.diff(times, prepend=times[0]))
    # Whatever the spans scatter beyond their errors is real, and is left to each.
    steps = np.diff(means) / np.hypot(errors[1:], errors[:-1])
    excess = ((1.4826 * np.median(np.abs(steps))) ** 2 - 1) * np.median(errors) ** 2
    own = max(LEAST_OWN**2, excess)
    noise = errors**2 + own
    drift = np.where(breaks, np.inf, drift)
    before = _foretell(means, noise, drift)
    after = _foretell(means[::-1], noise[::-1], np.r_[np.inf, drift[:0:-1]])[:, ::-1]

    options = []
    for early, late in ((0, 0), (0, 1), (1, 0), (1, 1)):
        a, b = before[1] + early * JUMP**2, after[1] + late * JUMP**2
        level, doubt = (before[0] * b + after[0] * a) / (a + b), a * b / (a + b) + own
        chance = (early + late) * math.log(JUMP_CHANCE) + _log_normal(before[0] - after[0], a + b)
        pull = np.minimum(errors**2 / (errors**2 + doubt), 1 - LEAST_ERROR**2)
        options.append(
            (
                chance + _log_normal(means - level, doubt + errors**2),
                means + pull * (level - means),
                errors**2 * (1 - pull),
            )
        )
    chances, values, variances = np.moveaxis(np.array(options), 1, 0)
    weights = np.exp(chances - chances.max(axis=0))
    mean = np.average(values, axis=0, weights=weights)
    variance = np.average(variances + (values - mean) ** 2, axis=0, weights=weights)
    return mean, np.minimum(errors, np.sqrt(variance))


def _foretell(means: np.ndarray, noise: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """The level that the spans before each one give, and its variance: (2, span)."""
    unknown, rows = 100.0, []
    level, doubt = 1.0, unknown
    for mean, variance, step in zip(means.tolist(), noise.tolist(), drift.tolist(), strict=True):
        doubt = min(doubt + step, unknown)
        rows.append((level, doubt))
        stay, jump, miss = doubt + variance, doubt + variance + JUMP**2, mean - level
        odds = math.sqrt(jump / stay) * math.exp(miss**2 * (1 / jump - 1 / stay) / 2) / JUMP_CHANCE
        gain = 1 - variance * (odds / stay + 1 / jump) / (odds + 1)
        between = odds / (odds + 1) ** 2 * (miss * variance * (1 / stay - 1 / jump)) ** 2
        level, doubt = level + gain * miss, gain * variance + between
    return np.array(rows).T


def _log_normal(x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(x**2 / variance + np.log(variance)) / 2
