"""The model of docs/adaptive.md on one window: the shape, the gains and the noise, in turn.

This is iterated feasible generalised least squares (Cochrane and Orcutt 1949), with three
departures. The mean is a product of a shape and of gains, so those two alternate as well. The
innovations' variance changes from sample to sample. And the errors are checked by a decoy.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.cycles import BAZETT, Cycles
from gpuemd.cardio.adaptive.gains import (
    BEAT_SCATTER,
    ErrorInflation,
    Gains,
    error_inflation,
    solve_gains,
)
from gpuemd.cardio.adaptive.noise import Noise, first_noise, fit_weights, refit_ar_model
from gpuemd.cardio.adaptive.regression import marginalise
from gpuemd.cardio.adaptive.shape import RESPONSE_TERMS, Shape, find_ejection, solve_shape
from gpuemd.cardio.adaptive.variance import breath_features
from gpuemd.cardio.signals.breaths import breath_overtones
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import band_pass, robust_spread

FIRST_HARMONICS = 8  # of the first guess
ABOVE_BREATHING = 0.6  # times the heart rate: where the first guess's band starts
BELOW_NOISE = 15.0  # Hz: where it ends
JOLT = 4  # robust standard deviations, at which the first guess clips the belt
NOISE_FLOOR = 0.005  # of the beat's height: no belt follows one shape better than this
WHOLE_BEAT = 20.0  # Hz; a slower belt's own filter takes off more of each beat, which the fit lacks
LEAST_HEIGHT = 1e-12
LEAST_LEVEL = 0.2  # of the gains' median, which noise can bring to zero
FEWEST_ROUNDS = 3
MOST_ROUNDS = 8
OVERTONE_ROUNDS = 2  # after these the breaths' timing has settled
STILL_GAINING = 0.9  # a round that shrinks the errors to less than this share earns another
# Systole usually goes with the root of the interval, but may be fixed, or in proportion to it.
SYSTOLE_POWERS = (BAZETT, 0.0, 1.0)
EVIDENCE = 25.0  # the fall in chi-square that it takes to leave the usual power, or the usual join
TIMING_SPREAD = 0.015  # seconds by which a beat found in the belt is usually off
FURTHEST_SHIFT = 0.04  # seconds; beyond this, the slope no longer describes a shift


@dataclass(frozen=True, eq=False)
class Belt:
    """A window of belt, centred and divided by `scale`, with its gaps bridged."""

    x: np.ndarray
    fs: float
    gaps: np.ndarray
    clipped: np.ndarray
    scale: float

    @property
    def usable(self) -> np.ndarray:
        return ~(self.gaps | self.clipped)


@dataclass(frozen=True, eq=False)
class Fit:
    x: np.ndarray  # the belt, less the overtones of breathing
    cycles: Cycles
    noise: Noise
    shape: Shape
    gains: Gains
    shape_equations: np.ndarray  # normal equations, for both forms of the shape
    inflation: ErrorInflation

    @property
    def height(self) -> float:
        return float(np.ptp(self.shape.curves(self.cycles.typical_log_interval)))

    @property
    def cardiac(self) -> np.ndarray:
        return self.gains.values @ self.cycles.parts(self.shape)

    def refit(self, shape: Shape, cycles: Cycles) -> "Fit":
        """The gains for another shape, or for other times."""
        gains = _gains(self.x, cycles, shape, self.noise)
        return replace(self, shape=shape, cycles=cycles, gains=gains)


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same through the rounds of one fit."""

    belt: Belt
    usable: np.ndarray  # samples that are sound, and lie in a known beat
    root_shape_weights: np.ndarray
    breath_features: np.ndarray
    cycles_by_power: dict[float, Cycles]  # for each of SYSTOLE_POWERS

    def noise_floor(self, height: float) -> float:
        return NOISE_FLOOR * max(1, WHOLE_BEAT / self.belt.fs) ** 2 * height


@dataclass(frozen=True, eq=False)
class Guess:
    """What a round starts from."""

    cycles: Cycles
    noise: Noise
    gains: np.ndarray
    height: float
    without_heart: np.ndarray  # the belt, less the beats so far


@dataclass(frozen=True, eq=False)
class Shapes:
    """The shape in each form that the rhythm allows, and the equations that gave them."""

    equations: np.ndarray
    series: "Form"
    response: "Form | None"


@dataclass(frozen=True, eq=False)
class Form:
    shape: Shape
    x: np.ndarray  # the belt, less the overtones that were fitted beside this shape


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way to lay a shape on the beats, with the gains that follow."""

    form: Form
    cycles: Cycles
    gains: Gains

    @property
    def cost(self) -> float:
        return self.gains.deviance + (EVIDENCE if self.cycles.join else 0)

    @property
    def typical_error(self) -> float:
        return float(np.median(self.gains.errors[self.cycles.real]))


def fit_beats(belt: Belt, r_times: np.ndarray, start: float, stop: float) -> Fit:
    """Fit the beats at `r_times`. The shape is that between the seconds `start` and `stop`."""
    problem, guess = _first_guess(belt, r_times, start, stop)
    rng = np.random.default_rng(0)
    error_before = np.inf
    for round_number in range(1, MOST_ROUNDS + 1):
        if round_number <= OVERTONE_ROUNDS:
            overtones = breath_overtones(guess.without_heart, belt.fs)
        shapes = _fit_shapes(problem, guess, overtones)
        cycles = _choose_systole(problem, guess, shapes.series)
        best = _fit_gains(shapes, cycles, guess.noise, try_both_joins=round_number > 1)

        still_gaining = best.typical_error <= STILL_GAINING * error_before
        if round_number == MOST_ROUNDS or (round_number >= FEWEST_ROUNDS and not still_gaining):
            break
        error_before = best.typical_error
        guess = _fit_noise(problem, guess.noise, best, rng)

    return Fit(
        x=best.form.x,
        cycles=best.cycles,
        noise=guess.noise,
        shape=best.form.shape,
        gains=best.gains,
        shape_equations=shapes.equations,
        inflation=_try_decoy(problem, guess.noise, best, shapes.series.shape),
    )


def _first_guess(
    belt: Belt, r_times: np.ndarray, start: float, stop: float
) -> tuple[Problem, Guess]:
    """Stage 1: every beat is the average one, and the noise is all the rest."""
    by_power = {power: Cycles(r_times, belt.fs, len(belt.x), power) for power in SYSTOLE_POWERS}
    cycles = by_power[BAZETT]
    usable = belt.usable & cycles.known()

    lowest = ABOVE_BREATHING / cycles.typical_interval
    fast = band_pass(belt.x, belt.fs, lowest, BELOW_NOISE)
    limit = JOLT * robust_spread(fast)
    waves = harmonics(cycles.phase, FIRST_HARMONICS)
    terms = waves.conj() @ (fast.clip(-limit, limit) * usable) / max(1, usable.sum())
    cardiac = 2 * (terms @ waves).real

    height = max(float(np.ptp(cardiac)), LEAST_HEIGHT)
    without_heart = belt.x - cardiac
    problem = Problem(
        belt=belt,
        usable=usable,
        root_shape_weights=np.sqrt(cycles.shape_weights(start, stop)),
        breath_features=breath_features(without_heart, belt.fs),
        cycles_by_power=by_power,
    )
    noise = first_noise(without_heart, belt.fs, usable, problem.noise_floor(height))
    return problem, Guess(cycles, noise, np.ones(len(cycles.log_interval)), height, without_heart)


def _fit_shapes(problem: Problem, guess: Guess, overtones: np.ndarray) -> Shapes:
    """Stage 2: the shape, beside the overtones of breathing, which fall in the heart's band."""
    cycles = guess.cycles
    gains = guess.gains / max(LEAST_LEVEL, float(np.median(guess.gains)))
    joint = guess.noise.normal_equations(
        overtones,
        cycles.series_design(gains),
        cycles.response_design(gains),
        problem.belt.x[None],
        weights=problem.root_shape_weights,
    )
    if not cycles.uneven:  # every window's equations have one layout, so that they add up
        empty_terms = [len(joint) - 1] * RESPONSE_TERMS
        joint = np.insert(np.insert(joint, empty_terms, 0, axis=0), empty_terms, 0, axis=1)
    count = len(overtones)
    equations = marginalise(joint, count)

    def form(is_response: bool) -> Form:
        shape = solve_shape(equations, guess.height, cycles.typical_log_interval, is_response).shape
        moments = joint[:count, count:] @ np.r_[-shape.terms_of_both_forms, 1]
        amplitudes = np.linalg.solve(joint[:count, :count] + np.eye(count), moments)
        return Form(shape, problem.belt.x - amplitudes @ overtones)

    series = form(is_response=False)
    return Shapes(equations, series, form(is_response=True) if cycles.uneven else None)


def _choose_systole(problem: Problem, guess: Guess, series: Form) -> Cycles:
    """Stage 3: how systole's length follows the interval."""
    options = [_joined_at(cycles, guess.cycles.join) for cycles in problem.cycles_by_power.values()]
    residuals = [series.x - guess.gains @ cycles.parts(series.shape) for cycles in options]
    whitened = guess.noise.whiten(np.array(residuals)) * problem.root_shape_weights
    penalties = [0 if cycles.systole_power == BAZETT else EVIDENCE for cycles in options]
    best = np.argmin((whitened**2).sum(axis=1) + penalties)
    return problem.cycles_by_power[options[best].systole_power]


def _fit_gains(shapes: Shapes, cycles: Cycles, noise: Noise, try_both_joins: bool) -> Candidate:
    """Stage 4: each beat's gain, with the form and the join that explain the belt best."""

    def candidate(form: Form, join: float) -> Candidate:
        joined = _joined_at(cycles, join)
        return Candidate(form, joined, _gains(form.x, joined, form.shape, noise))

    # Beats of different sizes usually share the level of the filled heart, at R. On some belts they
    # share that of the emptied heart.
    candidates = [candidate(shapes.series, 0.0)]
    if try_both_joins:
        emptied = find_ejection(shapes.series.shape.curve).stop - 1
        candidates.append(candidate(shapes.series, emptied))
    if shapes.response is not None:
        candidates.append(candidate(shapes.response, 0.0))
    return min(candidates, key=lambda each: each.cost)


def _fit_noise(problem: Problem, noise: Noise, best: Candidate, rng: np.random.Generator) -> Guess:
    """Stage 5: the noise's autoregressive model and its weights, from what the beats leave."""
    fs = problem.belt.fs
    gains = best.gains
    parts = best.cycles.parts(best.form.shape)
    height = max(best.form.shape.height, LEAST_HEIGHT)
    floor = problem.noise_floor(height)

    # No fixed filter can bias a gain, so the model is fitted around the shrunk gains. They took
    # some of the noise with them, which a draw from their posterior puts back.
    posterior_spread = gains.errors * BEAT_SCATTER * np.sqrt(gains.weights)
    drawn = gains.shrunk - posterior_spread * rng.standard_normal(len(posterior_spread))
    model = refit_ar_model(noise, best.form.x - drawn @ parts, fs, problem.usable, floor)

    # A weight that saw a beat's own gain would take a real change for noise. So the weights see
    # only what the raw gains leave.
    residual = best.form.x - gains.values @ parts
    noise = fit_weights(model, residual, fs, floor, problem.breath_features)
    return Guess(best.cycles, noise, gains.shrunk, height, problem.belt.x - gains.shrunk @ parts)


def _try_decoy(problem: Problem, noise: Noise, best: Candidate, series: Shape) -> ErrorInflation:
    """Stage 6: a wave that is not there, fitted as the heart was, shows the gains' real error."""
    cycles = best.cycles
    decoy = series.decoy()
    residual = best.form.x - best.gains.values @ cycles.parts(best.form.shape)
    # The weights must be as blind to the decoy's gains as they were to the heart's.
    without_decoy = residual - _gains(residual, cycles, decoy, noise).values @ cycles.parts(decoy)
    floor = problem.noise_floor(max(best.form.shape.height, LEAST_HEIGHT))
    blind = fit_weights(noise.model, without_decoy, cycles.fs, floor, problem.breath_features)
    return error_inflation(_gains(residual, cycles, decoy, blind))


def retime(fit: Fit) -> np.ndarray:
    """The real beats' times, each moved to where the shape suits the belt best."""
    cycles = fit.cycles
    # What a delay of one second would add to each beat, to first order.
    per_second = cycles.parts(fit.shape)
    gain_of_sample = fit.gains.shrunk.repeat(np.diff(per_second.indptr))
    per_second.data = -np.gradient(per_second.data) * cycles.fs * gain_of_sample
    residual = fit.x - fit.cardiac
    delays = solve_gains(residual, per_second, fit.noise, cycles.filling, TIMING_SPREAD).values
    delays = delays[cycles.real.start : cycles.real.stop + 1].clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)
    return (cycles.r_times + delays).clip(0, (cycles.size - 1) / cycles.fs)


def _joined_at(cycles: Cycles, join: float) -> Cycles:
    return cycles if join == cycles.join else replace(cycles, join=join)


def _gains(x: np.ndarray, cycles: Cycles, shape: Shape, noise: Noise) -> Gains:
    # In an even rhythm, a slope on the interval would only fit faults in the length of systole.
    filling = cycles.filling if cycles.uneven else np.zeros(len(cycles.log_interval))
    return solve_gains(x, cycles.parts(shape), noise, filling)
