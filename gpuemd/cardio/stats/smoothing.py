"""A smoother for spans, under a model of a level that drifts, and now and then jumps."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

DRIFT = 0.01  # of the size, over one second; it grows with the root of the time
LEAST_OWN = 0.025  # of the size: how far a span may differ from the level, however steady the rest
JUMP = 0.3  # of the size: the usual step, as in a tilt or a strain
UNKNOWN = 100.0  # the variance of a level of which nothing is known
JUMP_CHANCE = 0.07  # between one span and the next
LEAST_ERROR = 0.65  # of a span's own, so that its neighbours never weigh much more than it does


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the spans on one side of each span say of its level."""

    level: np.ndarray
    variance: np.ndarray


def smooth_spans(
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
    before = _forward_filter(means, noise, drift)
    backward = _forward_filter(means[::-1], noise[::-1], np.r_[np.inf, drift[:0:-1]])
    after = Forecast(backward.level[::-1], backward.variance[::-1])

    # The level may have jumped just before a span, just after it, both, or neither.
    log_chances = []
    values = []
    variances = []
    for jumps_before, jumps_after in product((0, 1), repeat=2):
        a = before.variance + jumps_before * JUMP**2
        b = after.variance + jumps_after * JUMP**2
        level = (before.level * b + after.level * a) / (a + b)
        level_variance = a * b / (a + b) + own
        log_chance = (jumps_before + jumps_after) * math.log(JUMP_CHANCE)
        log_chance += _log_normal(before.level - after.level, a + b)
        log_chances.append(log_chance + _log_normal(means - level, level_variance + errors**2))
        shrinkage = np.minimum(errors**2 / (errors**2 + level_variance), 1 - LEAST_ERROR**2)
        values.append(means + shrinkage * (level - means))
        variances.append(errors**2 * (1 - shrinkage))
    weights = np.exp(log_chances - np.max(log_chances, axis=0))
    mean = np.average(values, axis=0, weights=weights)
    variance = np.average(variances + (values - mean) ** 2, axis=0, weights=weights)
    return mean, np.minimum(errors, np.sqrt(variance))


def _forward_filter(means: np.ndarray, noise: np.ndarray, drift: np.ndarray) -> Forecast:
    """A Kalman filter, whose two cases of a jump and of none are merged after each span."""
    levels = []
    variances = []
    level = 1.0
    variance = UNKNOWN
    for mean, own, step in zip(means.tolist(), noise.tolist(), drift.tolist(), strict=True):
        variance = min(variance + step, UNKNOWN)
        levels.append(level)
        variances.append(variance)

        innovation = mean - level
        if_steady = variance + own
        if_jumped = if_steady + JUMP**2
        contrast = 1 / if_steady - 1 / if_jumped
        likelihood_ratio = math.sqrt(if_jumped / if_steady) * math.exp(
            -(innovation**2) * contrast / 2
        )
        odds = likelihood_ratio / JUMP_CHANCE  # that the level held
        gain = 1 - own * (odds / if_steady + 1 / if_jumped) / (odds + 1)
        between_cases = odds / (odds + 1) ** 2 * (innovation * own * contrast) ** 2
        level += gain * innovation
        variance = gain * own + between_cases
    return Forecast(np.array(levels), np.array(variances))


def _log_normal(x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(x**2 / variance + np.log(variance)) / 2
