"""Movements, and those after which the belt sits differently. All signals here are at RATE."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuemd.cardio.signals.filters import band_pass, robust_spread
from gpuemd.cardio.signals.samples import bridge, long_runs, runs

RATE = 10.0  # Hz
BREATHING = (0.08, 0.8)  # Hz
SHAKING = 1.0  # Hz; above this, breaths and sighs have little power
USUAL = 300.0  # seconds over which a belt's usual depth and shake are judged
MOVED = (2.5, 0.08)  # a movement's least shake: times the usual, and as a share of a breath
PAUSE = 8.0  # seconds; movements with less between them are one
# Seconds, above this share of a breath, that it takes to turn over. The twitches of people who lay
# still for an hour lasted up to 4 s.
LONG = (5.0, 0.2)
LASTING, SETTLING = 90.0, 5.0  # seconds that are compared on each side, and left out before that
# Changes in the log of the breath's depth and of the shake at rest, which holds the heartbeat and
# the noise. After a long movement, either one will do. After a brief one, both must agree.
AFTER_LONG, AFTER_BRIEF = 0.12, 0.25
OWN_SWINGS = 1.5  # standard deviations of the depth's log; a restless spell stays under this
SHIFT = (0.35, 6.0)  # a lasting shift of level: in breaths, and times the level's own wander
WALKING = (10.0, 0.05)  # seconds and g; a heart shakes the chest by a hundredth of a g
HELD = 15.0  # seconds for which a new position must hold
LEAST_ANGLE = 30.0  # degrees
MOST_CODES = 12  # a channel with more values is an angle or a voltage


@dataclass(frozen=True, eq=False)
class Movements:
    """`shake` is the belt's fast motion over its usual size, at RATE. The rest are in seconds."""

    shake: np.ndarray
    times: np.ndarray
    turns: np.ndarray


def find_movements(belt: np.ndarray) -> Movements:
    """From a belt with NaN in its gaps. A long gap counts as a movement, as it may hide one."""
    x, missing = bridge(belt), ~np.isfinite(belt)
    shake = np.sqrt(ndimage.gaussian_filter1d(band_pass(x, RATE, SHAKING, None) ** 2, RATE / 2))
    breathing, span = band_pass(x, RATE, *BREATHING), int(10 * RATE)
    depth = ndimage.maximum_filter1d(breathing, span) - ndimage.minimum_filter1d(breathing, span)
    level = ndimage.uniform_filter1d(x, span)
    breath, excess = _usual(depth, missing), shake / _usual(shake, missing)
    lost = long_runs(missing, LONG[0] * RATE)
    moving = lost | ((excess > MOVED[0]) & (shake > MOVED[1] * breath))
    hard = lost | (moving & (shake > LONG[1] * breath))

    times, turns = [], []
    for start, stop in zip(*runs(~long_runs(~moving, PAUSE * RATE)), strict=True):
        inside = start + np.flatnonzero(moving[start:stop])
        if not len(inside):
            continue
        times.append(float(np.average(inside, weights=shake[inside] ** 2 + 1e-300)) / RATE)
        away = round(SETTLING * RATE) + np.arange(round(LASTING * RATE))
        sides = [at[(at >= 0) & (at < len(x))] for at in (inside[0] - away, inside[-1] + away)]
        sides = [at[~missing[at]] for at in sides]
        if min(map(len, sides)) < SETTLING * RATE:
            continue
        (d0, d1), (s0, s1), (l0, l1) = (
            [np.median(v[at]) for at in sides] for v in (depth, shake, level)
        )
        changes = np.log((np.array([d1, s1]) + 1e-300) / (np.array([d0, s0]) + 1e-300))
        shift = abs(l1 - l0) > SHIFT[0] * breath[inside[0]]
        if hard[start:stop].sum() >= LONG[0] * RATE:
            differs = shift or np.abs(changes).max() > AFTER_LONG
        else:
            wander = max(robust_spread(level[at]) for at in sides)
            # After a slight one, the change must also pass the breath's own swings.
            swings = max(robust_spread(np.log(depth[at] + 1e-300)) for at in sides)
            clear = hard[start:stop].any() or abs(changes[0]) > OWN_SWINGS * swings
            differs = clear and max(changes.min(), -changes.max()) > AFTER_BRIEF
            differs |= shift and abs(l1 - l0) > SHIFT[1] * wander
        if differs:
            turns.append(times[-1])
    return Movements(excess * ~missing, np.array(times), np.array(turns))


def position_turns(position: np.ndarray, in_degrees: bool) -> np.ndarray:
    """The seconds at which a position channel takes a new value and holds it.

    It may give a code for each position, a voltage, or an angle.
    """
    known = np.flatnonzero(np.isfinite(position[:: int(RATE)]))
    if len(known) < 2 * HELD:
        return np.empty(0)
    x = position[:: int(RATE)][known]
    x = np.unwrap(x, period=360) if in_degrees else x
    held = ndimage.median_filter(x, 2 * int(HELD) - 1, mode="nearest")
    if in_degrees:
        least = LEAST_ANGLE
    else:
        coded = len(np.unique(x)) <= MOST_CODES
        least = max(8 * robust_spread(x - held), 0 if coded else np.ptp(held) / MOST_CODES)
    wide = np.pad(held, int(HELD) // 3, mode="edge")
    step = np.abs(wide[2 * (int(HELD) // 3) :] - wide[: len(held)])
    starts, stops = runs(step > least)
    return known[(starts + stops) // 2].astype(float)


def find_walking(axes: np.ndarray, gravity: float) -> np.ndarray:
    """(start, stop) in seconds, where an accelerometer's (axis, sample) shows lasting shaking.

    Without `gravity`, its size is taken from what the axes show at rest.
    """
    axes = np.array([bridge(axis) for axis in axes])
    if not gravity and len(axes) < 3:
        return np.empty((0, 2))
    gravity = gravity or float(np.median(np.linalg.norm(axes, axis=0)))
    power = sum(band_pass(axis, RATE, BREATHING[1], None) ** 2 for axis in axes)
    shaken = ndimage.uniform_filter1d(power, int(2 * RATE)) > (WALKING[1] * gravity) ** 2
    return np.transpose(runs(long_runs(shaken & (gravity > 0), WALKING[0] * RATE))) / RATE


def _usual(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    step = int(RATE)
    known = np.flatnonzero(~missing[::step]) * step
    if not len(known):
        return np.ones(len(values))
    medians = ndimage.median_filter(values[known], min(int(USUAL), len(known)), mode="mirror")
    return np.interp(np.arange(len(values)), known, medians) + 1e-9 * values.max() + 1e-300
