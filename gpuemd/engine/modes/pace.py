"""Noise for a record whose steps grow or shrink, as an ice core's do.

Where its memory runs in time, close samples are alike and far ones are not. So the noise is made
on a fine, even grid, and the samples are picked from that.
"""

from dataclasses import dataclass

import numpy as np

from gpuemd.engine.clock import LARGEST_GRID, LONGEST_STEP
from gpuemd.engine.modes.colours import Coloured

PARTS = 8  # of the record, whose usual steps are compared
CHANGING = 1.3  # times; steps that change by less leave the noise alike throughout
# Memory fades with the step to one of these powers: 0 is by the sample, and 1 by the time.
POWERS = (0, 0.5, 1)
MEMORIES = np.geomspace(0.03, 1000, 32)  # in usual steps, among which the likeliest is sought
FINER = 3  # points of the grid in the shortest usual step, so that rounding moves no step much
TRIALS = 16  # noises for each value of the colour's parameter, whose fits are averaged
TRIAL_POINTS = 2**21  # in all of them, as a long noise needs no others


@dataclass(frozen=True, eq=False)
class Paced:
    """`places` are the samples' on the grid, where the noise has this `parameter`."""

    colour: Coloured
    shocks: np.ndarray
    places: np.ndarray
    parameter: float
    size: float = 1.0

    def noises(self, count: int, rng: np.random.Generator) -> np.ndarray:
        shocks = rng.choice(self.shocks, (count, self.places[-1] + 1))
        return self.size * self.colour.filtered(shocks, self.parameter)[:, self.places]


def paced(x: np.ndarray, t: np.ndarray, basis: np.ndarray, colour: Coloured) -> Paced | None:
    """Noise whose fit is on average that of `x`, which has lost the trend of this `basis`.

    None where noise that runs by the sample will do.
    """
    if (places := _places(x, t)) is None:
        return None
    own = colour.fit(x)
    trials = int(np.clip(TRIAL_POINTS // places[-1], 1, TRIALS))
    shapes = []
    variances = []
    for parameter in colour.parameters:
        trial = Paced(colour, own.shocks, places, parameter)
        noises = trial.noises(trials, np.random.default_rng(0))
        fit = colour.fit(noises - noises @ basis.T @ basis)
        shapes.append(fit.shape[:, 0].mean())
        variances.append(np.log(fit.variance).mean())
    parameter = np.interp(own.shape[0], np.maximum.accumulate(shapes), colour.parameters)
    variance = np.exp(np.interp(parameter, colour.parameters, variances))
    return Paced(colour, own.shocks, places, parameter, np.sqrt(own.variance / variance))


def _places(x: np.ndarray, t: np.ndarray) -> np.ndarray | None:
    steps = np.diff(t)
    usual = [np.median(part) for part in np.array_split(steps, min(PARTS, len(steps)))]
    if max(usual) < CHANGING * min(usual):
        return None
    steps = np.minimum(steps, LONGEST_STEP * max(usual)) / min(usual)
    power = max(POWERS, key=lambda power: _likelihood(x, steps**power))
    if not power:
        return None
    strides = steps**power
    strides *= min(FINER, LARGEST_GRID / strides.mean())
    return np.r_[0, np.maximum(1, strides.round().astype(int)).cumsum()]


def _likelihood(x: np.ndarray, strides: np.ndarray) -> float:
    """The highest log likelihood of a first-order autoregression over these strides."""
    found = []
    for memory in MEMORIES * np.median(strides):
        kept = np.exp(-strides / memory)
        renewed = -np.expm1(-2 * strides / memory)  # the share of the variance
        variance = np.mean((x[1:] - kept * x[:-1]) ** 2 / renewed) + np.finfo(float).tiny
        found.append(-np.log(variance * renewed).sum() / 2)
    return float(max(found))
