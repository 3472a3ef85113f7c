"""The model of docs/adaptive.md on one stretch: the shape, the gains and the noise, in turn."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.belt import Belt
from gpuemd.cardio.adaptive.cycles import Cycles
from gpuemd.cardio.adaptive.gains import BEAT_SCATTER, Gains, excess, solve_gains
from gpuemd.cardio.adaptive.noise import Noise, colour, first_noise, weigh
from gpuemd.cardio.adaptive.regression import marginalise
from gpuemd.cardio.adaptive.shape import BUMPS, Shape, find_ejection, solve_shape
from gpuemd.cardio.adaptive.variance import breath_features
from gpuemd.cardio.signals.breaths import breath_overtones
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import band_pass, robust_spread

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
        return float(np.ptp(self.shape.curves(self.cycles.typical)))

    @property
    def cardiac(self) -> np.ndarray:
        return self.gains.values @ self.cycles.parts(self.shape)

    def refit(self, **changes: Shape | Cycles) -> "Fit":
        """The gains for another shape, or for other times."""
        new = replace(self, **changes)  # type: ignore[arg-type]
        return replace(new, gains=_gains(new.x, new.cycles, new.shape, new.noise))


def fit_beats(belt: Belt, times: np.ndarray, own: tuple[float, float]) -> Fit:
    """Fit the beats at `times`. The shape is that between the seconds `own`."""
    fs, cycles = belt.fs, Cycles(times, belt.fs, len(belt.x))
    usable, teaches = belt.usable & cycles.known(), np.sqrt(cycles.teaching(own))
    wave = _average_beat(belt.x, cycles, usable)
    height, rest = max(float(np.ptp(wave)), 1e-12), belt.x - wave
    floor, breath = NOISE_FLOOR * max(1, WHOLE_BEAT / fs) ** 2, breath_features(rest, fs)
    noise = first_noise(rest, fs, usable, floor * height)
    rng, damped, error = np.random.default_rng(0), np.ones(len(cycles.slowness)), np.inf

    for round_ in range(1, ROUNDS[1] + 1):
        # The shape, and with it the overtones of breathing, which fall in the heart's band.
        if round_ <= 2:
            overtones = breath_overtones(rest, fs)
        joint, count = _equations(belt.x, overtones, cycles, damped, noise, teaches), len(overtones)
        products, fits = marginalise(joint, count), []
        for overlaps in (False, True)[: 1 + cycles.uneven]:
            shape = solve_shape(products, height, cycles.typical, overlaps)[0]
            moments = joint[:count, count:] @ np.r_[-shape.padded, 1]
            x = belt.x - np.linalg.solve(joint[:count, :count] + np.eye(count), moments) @ overtones
            if not overlaps:
                cycles = _choose_stretch(x, cycles, series := shape, noise, damped, teaches)
            # Beats of different sizes usually share their filled level, but may share the emptied.
            emptied = [] if overlaps or round_ == 1 else [find_ejection(shape.curve)[1] - 1]
            for each in (cycles.varied(cut=cut) for cut in (0.0, *emptied)):
                gains = _gains(x, each, shape, noise)
                fits.append((gains.misfit + EVIDENCE * bool(each.cut), x, each, shape, gains))
        _, x, cycles, shape, gains = min(fits, key=lambda fit: fit[0])
        parts, damped, height = cycles.parts(shape), gains.damped, max(shape.height, 1e-12)
        left = x - gains.values @ parts
        before, error = error, np.median(gains.errors[cycles.inner])
        if round_ == ROUNDS[1] or (round_ >= ROUNDS[0] and error > STILL_GAINING * before):
            break

        # No fixed filter can bias a gain, so the colour is learned around the damped gains. They
        # took some noise with them, which is put back. But a weight that saw a beat's own gain
        # would take a real change for noise, so the weights see only what the raw gains leave.
        doubt = gains.errors * BEAT_SCATTER * np.sqrt(gains.weights)
        drawn = damped - doubt * rng.standard_normal(len(doubt))
        predictor = colour(noise, x - drawn @ parts, fs, usable, floor * height)
        noise = weigh(predictor, left, fs, floor * height, breath)
        rest = belt.x - damped @ parts

    # The trial: a wave that is not there, fitted as the heart was, with weights blind to it too.
    blank = series.turned()
    unseen = left - _gains(left, cycles, blank, noise).values @ cycles.parts(blank)
    blind = weigh(noise.predictor, unseen, fs, floor * height, breath)
    trial = _gains(left, cycles, blank, blind)
    vars(cycles).pop("tried").clear()  # they hold each other, and so would linger
    return Fit(x, cycles, noise, shape, gains, products, excess(trial))


def retime(fit: Fit) -> np.ndarray:
    """The real beats' times, each moved to where the shape suits the belt best."""
    cycles, inner = fit.cycles, fit.cycles.inner
    slope = cycles.parts(fit.shape)
    gains = fit.gains.damped.repeat(np.diff(slope.indptr))
    slope.data, left = -np.gradient(slope.data) * cycles.fs * gains, fit.x - fit.cardiac
    shifts = solve_gains(left, slope, fit.noise, cycles.filling, TIMING_SPREAD).values
    moved = cycles.real + shifts[inner.start : inner.stop + 1].clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)
    return moved.clip(0, (cycles.size - 1) / cycles.fs)


def _average_beat(x: np.ndarray, cycles: Cycles, usable: np.ndarray) -> np.ndarray:
    """A first guess: eight harmonics, from above the breath and without the jolts."""
    x = band_pass(x, cycles.fs, 0.6 / np.exp(cycles.typical), 15.0)
    waves, limit = harmonics(cycles.phase, 8), 4 * robust_spread(x)
    terms = waves.conj() @ (x.clip(-limit, limit) * usable) / max(1, usable.sum())
    return 2 * (terms @ waves).real


def _equations(
    x: np.ndarray,
    overtones: np.ndarray,
    cycles: Cycles,
    gains: np.ndarray,
    noise: Noise,
    teaches: np.ndarray,
) -> np.ndarray:
    """The normal equations of the overtones, the series and the response, in that order."""
    heart = cycles.design(gains / max(0.2, float(np.median(gains))))  # noise can give a zero
    products = noise.products(overtones, *heart, x[None], weights=teaches)
    lacking = [len(products) - 1] * (len(BUMPS) - len(heart[1]))  # in an even rhythm
    return np.insert(np.insert(products, lacking, 0, axis=0), lacking, 0, axis=1)


def _gains(x: np.ndarray, cycles: Cycles, shape: Shape, noise: Noise) -> Gains:
    # In an even rhythm, a slope on the interval would only fit faults of the stretch.
    return solve_gains(x, cycles.parts(shape), noise, cycles.filling * cycles.uneven)


def _choose_stretch(
    x: np.ndarray,
    cycles: Cycles,
    shape: Shape,
    noise: Noise,
    gains: np.ndarray,
    teaches: np.ndarray,
) -> Cycles:
    """Systole usually goes with the root of the interval, but may be fixed, or in proportion."""
    options = [cycles.varied(stretch=stretch) for stretch in (0.5, 0.0, 1.0)]
    left = noise.whiten(np.array([x - gains @ each.parts(shape) for each in options])) * teaches
    return options[np.argmin((left**2).sum(axis=1) + EVIDENCE * np.array([0, 1, 1]))]
