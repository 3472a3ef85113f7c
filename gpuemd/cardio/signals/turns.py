"""Movements, and turns: those after which the belt sits differently. All signals are at RATE."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuemd.cardio.signals.breaths import DEPTH_SECONDS
from gpuemd.cardio.signals.filters import band_pass, robust_spread, running_range
from gpuemd.cardio.signals.samples import bridge, long_runs, runs

RATE = 10.0  # Hz
SLOWEST_BREATHING = 0.08  # Hz
FASTEST_BREATHING = 0.8  # Hz
SHAKING = 1.0  # Hz; above this, breaths and sighs have little power
USUAL = 300.0  # seconds over which a belt's usual depth and shake are judged
# A movement's least shake.
MOVING_OVER_USUAL = 2.5
MOVING_OF_A_BREATH = 0.08
PAUSE = 8.0  # seconds; movements with less between them are one
# Turning over shakes the belt this hard for this long. The twitches of people who lay still for an
# hour lasted up to 4 s.
HARD_OF_A_BREATH = 0.2
LONG_MOVEMENT = 5.0  # seconds
COMPARED = 90.0  # seconds on each side of a movement
SETTLING = 5.0  # seconds that are left out between it and those
# Changes in the log of the breath's depth and of the shake at rest, which holds the heartbeat and
# the noise. After a long movement, either one will do. After a brief one, both must agree.
CHANGE_AFTER_LONG = 0.12
CHANGE_AFTER_BRIEF = 0.25
OWN_SWINGS = 1.5  # standard deviations of the depth's log; a restless time stays under this
# A lasting shift of level.
SHIFT_OF_A_BREATH = 0.35
SHIFT_OVER_WANDER = 6.0
WALKING_SECONDS = 10.0
WALKING_SHAKE = 0.05  # g; a heart shakes the chest by a hundredth of a g
HELD = 15.0  # seconds for which a new position must hold
LEAST_ANGLE = 30.0  # degrees
NEW_VALUE = 8  # times the robust spread of a position channel about its held values
MOST_CODES = 12  # a channel with more values is an angle or a voltage


@dataclass(frozen=True, eq=False)
class Movements:
    """`shake` is the belt's fast motion over its usual size, at RATE. The rest are in seconds."""

    shake: np.ndarray
    times: np.ndarray
    turns: np.ndarray


@dataclass(frozen=True, eq=False)
class BeltState:
    """How the belt sits, at each sample."""

    depth: np.ndarray
    shake: np.ndarray
    level: np.ndarray


def find_movements(belt: np.ndarray) -> Movements:
    """From a belt with NaN in its gaps. A long gap counts as a movement, as it may hide one."""
    missing = ~np.isfinite(belt)
    state = _state(bridge(belt))
    breath = _usual(state.depth, missing)
    over_usual = state.shake / _usual(state.shake, missing)
    lost = long_runs(missing, LONG_MOVEMENT * RATE)
    moving = (over_usual > MOVING_OVER_USUAL) & (state.shake > MOVING_OF_A_BREATH * breath)
    moving |= lost
    hard = lost | (moving & (state.shake > HARD_OF_A_BREATH * breath))

    times = []
    turns = []
    away = round(SETTLING * RATE) + np.arange(round(COMPARED * RATE))
    for start, stop in zip(*runs(~long_runs(~moving, PAUSE * RATE)), strict=True):
        samples = start + np.flatnonzero(moving[start:stop])
        if not len(samples):
            continue
        time = float(np.average(samples, weights=state.shake[samples] ** 2 + 1e-300)) / RATE
        times.append(time)
        before = _state_at(state, samples[0] - away, missing)
        after = _state_at(state, samples[-1] + away, missing)
        if min(len(before.level), len(after.level)) < SETTLING * RATE:
            continue
        if _sits_differently(before, after, breath[samples[0]], hard[start:stop].sum() / RATE):
            turns.append(time)
    return Movements(over_usual * ~missing, np.array(times), np.array(turns))


def _state(x: np.ndarray) -> BeltState:
    span = int(DEPTH_SECONDS * RATE)
    fast_power = band_pass(x, RATE, SHAKING, None) ** 2
    return BeltState(
        depth=running_range(band_pass(x, RATE, SLOWEST_BREATHING, FASTEST_BREATHING), span),
        shake=np.sqrt(ndimage.gaussian_filter1d(fast_power, RATE / 2)),
        level=ndimage.uniform_filter1d(x, span),
    )


def _state_at(state: BeltState, samples: np.ndarray, missing: np.ndarray) -> BeltState:
    """At those of the samples that the belt has."""
    samples = samples[(samples >= 0) & (samples < len(missing))]
    samples = samples[~missing[samples]]
    return BeltState(state.depth[samples], state.shake[samples], state.level[samples])


def _sits_differently(
    before: BeltState, after: BeltState, breath: float, hard_seconds: float
) -> bool:
    """After a movement that shook the belt hard for so long. `breath` is the usual depth."""
    depth_change = _log_ratio(after.depth, before.depth)
    shake_change = _log_ratio(after.shake, before.shake)
    shift = abs(np.median(after.level) - np.median(before.level))
    shifted = shift > SHIFT_OF_A_BREATH * breath
    if hard_seconds >= LONG_MOVEMENT:
        return bool(shifted or max(abs(depth_change), abs(shake_change)) > CHANGE_AFTER_LONG)

    wander = max(robust_spread(before.level), robust_spread(after.level))
    if shifted and shift > SHIFT_OVER_WANDER * wander:
        return True
    both_rose = min(depth_change, shake_change) > CHANGE_AFTER_BRIEF
    both_fell = max(depth_change, shake_change) < -CHANGE_AFTER_BRIEF
    # After a slight movement, the change must also pass the breath's own swings.
    swings = max(robust_spread(np.log(side.depth + 1e-300)) for side in (before, after))
    stands_out = hard_seconds > 0 or abs(depth_change) > OWN_SWINGS * swings
    return bool((both_rose or both_fell) and stands_out)


def _log_ratio(after: np.ndarray, before: np.ndarray) -> float:
    return float(np.log((np.median(after) + 1e-300) / (np.median(before) + 1e-300)))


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
        least = max(NEW_VALUE * robust_spread(x - held), 0 if coded else np.ptp(held) / MOST_CODES)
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
    power = sum(band_pass(axis, RATE, FASTEST_BREATHING, None) ** 2 for axis in axes)
    shaken = ndimage.uniform_filter1d(power, int(2 * RATE)) > (WALKING_SHAKE * gravity) ** 2
    return np.transpose(runs(long_runs(shaken & (gravity > 0), WALKING_SECONDS * RATE))) / RATE


def _usual(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    step = int(RATE)
    known = np.flatnonzero(~missing[::step]) * step
    if not len(known):
        return np.ones(len(values))
    medians = ndimage.median_filter(values[known], min(int(USUAL), len(known)), mode="mirror")
    return np.interp(np.arange(len(values)), known, medians) + 1e-9 * values.max() + 1e-300
