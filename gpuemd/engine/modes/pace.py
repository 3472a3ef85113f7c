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
POWERS = (0.5, 1)  # of the step, with which memory may fade: 1 is by the time, and 0 by the sample
FINER = 3  # points of the grid in the shortest usual step, so that rounding moves no step much
TRIALS = 16  # noises for each value of the colour's parameter, whose fits are averaged
TRIAL_POINTS = 2**21  # in all of them, as a long noise needs no others
TINY = np.finfo(float).tiny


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

    def trials(self) -> np.ndarray:
        """A few noises, from the same shocks for any parameter."""
        count = np.clip(TRIAL_POINTS // self.places[-1], 1, TRIALS)
        return self.noises(int(count), np.random.default_rng(0))


def paced(x: np.ndarray, t: np.ndarray, basis: np.ndarray, colour: Coloured) -> Paced | None:
    """Noise that is like `x`, which has lost the trend of this `basis`, in its fit and in how it
    roughens with the step. None where noise that runs by the sample is most like it."""
    steps = np.diff(t)
    usual = np.array([np.median(part) for part in _parts(steps)])
    if usual.max() < CHANGING * usual.min():
        return None
    steps = np.minimum(steps, LONGEST_STEP * usual.max()) / usual.min()
    own = _roughening(x[None], usual)
    best = None
    least_miss = abs(own)
    for power in POWERS:
        noise = _fitted(x, _places(steps**power), basis, colour)
        if (miss := abs(_roughening(noise.trials(), usual) - own)) < least_miss:
            best = noise
            least_miss = miss
    return best


def _parts(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, min(PARTS, values.shape[-1]), axis=-1)


def _roughening(rows: np.ndarray, usual_steps: np.ndarray) -> float:
    """The power of the step with which the squared differences grow, on average over the rows."""
    sizes = np.array([part.mean(axis=1) for part in _parts(np.diff(rows) ** 2)])
    return float(np.polyfit(np.log(usual_steps), np.log(sizes + TINY).mean(axis=1), 1)[0])


def _places(strides: np.ndarray) -> np.ndarray:
    strides = strides * min(FINER, LARGEST_GRID / strides.mean())
    return np.r_[0, np.maximum(1, strides.round().astype(int)).cumsum()]


def _fitted(x: np.ndarray, places: np.ndarray, basis: np.ndarray, colour: Coloured) -> Paced:
    """The noise at these places whose fit, sample by sample, is on average that of `x`."""
    own = colour.fit(x)
    shapes = []
    variances = []
    for parameter in colour.parameters:
        noises = Paced(colour, own.shocks, places, parameter).trials()
        fit = colour.fit(noises - noises @ basis.T @ basis)
        shapes.append(fit.shape[:, 0].mean())
        variances.append(np.log(fit.variance).mean())
    parameter = np.interp(own.shape[0], np.maximum.accumulate(shapes), colour.parameters)
    variance = np.exp(np.interp(parameter, colour.parameters, variances))
    return Paced(colour, own.shocks, places, parameter, np.sqrt(own.variance / variance))
