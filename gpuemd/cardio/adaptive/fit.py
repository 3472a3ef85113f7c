"""The model of docs/adaptive.md on one stretch: the shape, the gains and the noise, in turn."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.belt import Belt
from gpuemd.cardio.adaptive.cycles import Cycles
from gpuemd.cardio.adaptive.gains import Gains, excess, solve_gains
from gpuemd.cardio.adaptive.noise import Noise, colour, first_noise, weigh
from gpuemd.cardio.adaptive.regression import marginalise
from gpuemd.cardio.adaptive.shape import Shape, basis, find_ejection, solve_shape
from gpuemd.cardio.adaptive.variance import breath_features
from gpuemd.cardio.signals.breaths import breath_overtones
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import robust_spread

NOISE_FLOOR = 0.005  # of the beat's height: no belt follows one shape better than this
WHOLE_BEAT = 20.0  # Hz; a slower belt's own filter takes off more of each beat, which the fit lacks
ROUNDS = (3, 8)  # the fewest and the most
STILL_GAINING = 0.9  # a round that shrinks the errors to less than this share earns another
EVIDENCE = 25.0  # the fall in chi-square that it takes to leave the usual stretch or cut
TIMING_SPREAD = 0.015  # seconds by which a beat found in the belt is usually off
FURTHEST_SHIFT = 0.04  # seconds; beyond this, the slope no longer describes a shift


@dataclass(frozen=True, eq=False)
class Fit:
    x: np.ndarray  # the belt, less the overtones of breathing
    cycles: Cycles
    noise: Noise
    shape: Shape
    gains: Gains
    products: np.ndarray  # the shape's normal equations
    excess: tuple[float, float]  # see `gains.excess`

    @property
    def height(self) -> float:
        return self.shape.height(self.cycles.typical)

    @property
    def cardiac(self) -> np.ndarray:
        return self.gains.values[self.cycles.owner] * self.cycles.wave(self.shape)

    def refit(self, **changes: Shape | Cycles) -> "Fit":
        """The gains for another shape, or for other times."""
        new = replace(self, **changes)  # type: ignore[arg-type]
        wave = new.cycles.wave(new.shape)
        return replace(new, gains=solve_gains(new.x, wave, new.cycles, new.noise))


def fit_beats(belt: Belt, times: np.ndarray, start: np.ndarray, own: tuple[float, float]) -> Fit:
    """Fit the beats at `times`. `start` is a first guess at the belt's cardiac part.

    The shape is that between the seconds `own`.
    """
    fs, cycles = belt.fs, Cycles(times, belt.fs, len(belt.x))
    usable, teaches = belt.usable & cycles.known(), np.sqrt(cycles.teaching(own))
    wave = _average_beat(start, cycles, usable)
    height, rest = max(float(np.ptp(wave)), 1e-12), belt.x - wave
    floor, breath = NOISE_FLOOR * max(1, WHOLE_BEAT / fs) ** 2, breath_features(rest, fs)
    noise = first_noise(rest, fs, usable, floor * height)
    rng, damped, error = np.random.default_rng(0), np.ones(len(cycles.slowness)), np.inf

    for round_ in range(1, ROUNDS[1] + 1):
        # The shape, and with it the overtones of breathing, which fall in the heart's band.
        if round_ <= 2:
            overtones = breath_overtones(rest, fs)
        heart = basis(cycles.phase, cycles.slowness[cycles.owner], cycles.cut)
        level = max(0.2, float(np.median(damped)))  # noise can give a zero
        heart *= (damped / level).astype(np.float32)[cycles.owner]
        products, count = (
            noise.products(overtones, heart, belt.x[None], weights=teaches),
            len(overtones),
        )
        shape = solve_shape(marginalise(products, count), height, cycles.typical)[0]
        moments = products[:count, count:] @ np.r_[-shape.terms, 1]
        x = belt.x - np.linalg.solve(products[:count, :count] + np.eye(count), moments) @ overtones
        height = max(shape.height(cycles.typical), 1e-12)

        cycles, gains = _choose_cycles(x, cycles, shape, noise, damped, teaches, round_ > 1)
        wave, (damped, doubt) = cycles.wave(shape), gains.damped()
        left = x - gains.values[cycles.owner] * wave
        before, error = error, np.median(gains.errors[cycles.inner])
        if round_ == ROUNDS[1] or (round_ >= ROUNDS[0] and error > STILL_GAINING * before):
            break

        # No fixed filter can bias a gain, so the colour is learned around the damped gains. They
        # took some noise with them, which is put back. But a weight that saw a beat's own gain
        # would take a real change for noise, so the weights see only what the raw gains leave.
        drawn = damped - doubt * rng.standard_normal(len(doubt))
        predictor = colour(noise, x - drawn[cycles.owner] * wave, fs, usable, floor * height)
        noise = weigh(predictor, left, fs, floor * height, breath)
        rest = belt.x - damped[cycles.owner] * wave

    # The trial: a wave that is not there, fitted as the heart was, with weights blind to it too.
    blank = cycles.wave(shape.turned())
    unseen = left - solve_gains(left, blank, cycles, noise).values[cycles.owner] * blank
    blind = weigh(noise.predictor, unseen, fs, floor * height, breath)
    trial = solve_gains(left, blank, cycles, blind)
    return Fit(x, cycles, noise, shape, gains, marginalise(products, count), excess(trial))


def retime(fit: Fit) -> np.ndarray:
    """The real beats' times, each moved to where the shape suits the belt best."""
    cycles, inner = fit.cycles, fit.cycles.inner
    slope = np.gradient(cycles.wave(fit.shape)) * cycles.fs * fit.gains.damped()[0][cycles.owner]
    shifts = solve_gains(fit.x - fit.cardiac, -slope, cycles, fit.noise, TIMING_SPREAD).values
    moved = cycles.real + shifts[inner.start : inner.stop + 1].clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)
    return moved.clip(0, (cycles.size - 1) / cycles.fs)


def _average_beat(x: np.ndarray, cycles: Cycles, usable: np.ndarray) -> np.ndarray:
    """A first guess, from eight harmonics and without the jolts."""
    waves, limit = harmonics(cycles.phase, 8), 4 * robust_spread(x)
    terms = waves.conj() @ (x.clip(-limit, limit) * usable) / max(1, usable.sum())
    return 2 * (terms @ waves).real


def _choose_cycles(
    x: np.ndarray,
    cycles: Cycles,
    shape: Shape,
    noise: Noise,
    damped: np.ndarray,
    teaches: np.ndarray,
    try_cut: bool,
) -> tuple[Cycles, Gains]:
    """The stretch and the cut that suit the belt, and the gains with them.

    Systole usually goes with the root of the interval, but may be fixed, or in proportion. Beats
    of different sizes usually share their filled level, but may share the emptied one.
    """
    options = [replace(cycles, stretch=stretch) for stretch in (0.5, 0.0, 1.0)]
    left = noise.whiten(np.array([x - damped[c.owner] * c.wave(shape) for c in options])) * teaches
    cycles = options[np.argmin((left**2).sum(axis=1) + EVIDENCE * np.array([0, 1, 1]))]
    emptied = find_ejection(shape.curves(cycles.typical))[1] - 1
    options = [replace(cycles, cut=cut) for cut in (0.0, emptied)[: 1 + try_cut]]
    fits = [(c, solve_gains(x, c.wave(shape), c, noise)) for c in options]
    return min(fits, key=lambda fit: fit[1].misfit + EVIDENCE * (fit[0].cut != 0))
