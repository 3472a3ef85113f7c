"""The beat fit: one shape for the stretch, and one gain for each beat, by generalised least
squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from gpuemd.cardio.adaptive import shape as shapes
from gpuemd.cardio.adaptive.pooling import find_steps
from gpuemd.cardio.adaptive.shape import Cycles
from gpuemd.cardio.adaptive.trial import error_in_means
from gpuemd.cardio.adaptive.variance import breath_features
from gpuemd.cardio.adaptive.ventilator import repeated_breath
from gpuemd.cardio.adaptive.whitening import Whitener, fit_whitener, solve
from gpuemd.cardio.signals.breaths import breath_overtones
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, harmonics, irregular, usual_interval
from gpuemd.cardio.signals.filters import robust_spread

NOISE_FLOOR = 0.005  # of the beat's height: no belt follows one shape better than this
WHOLE_BEAT = 20.0  # Hz; a slower belt's own filter takes off more of each beat, which the fit lacks
GAIN_SPREAD = 3.0  # a prior so wide that it only holds beats that have no usable samples
FEWEST_ROUNDS, MOST_ROUNDS = 3, 7  # of fitting the shape, the gains and the noise in turn
STILL_GAINING = 0.9  # a round that shrinks the errors to less than this share earns another
EVIDENCE = 10.0  # the fall in chi-square that it takes to leave the usual model
USUAL_STRETCH = 0.5  # systole lasts as the root of the interval (Bazett 1920)
OVERHANG = 2  # beats that are fitted beyond each end of the known ones
ODD_WEIGHT = 0.01  # an irregular beat says little about the usual shape
RATE_CHANGE = 0.15  # in the log of the interval; less leaves the shape as it is
ROUGH_HARMONICS = 8  # enough for a first guess at the shape
JOLT = 4.0  # robust standard deviations; a first guess ignores what is larger
LEAST_GAIN = 0.2  # gains are scaled by their median, which noise can bring near zero
BEAT_SCATTER = 0.1  # how far gains usually stray from their neighbours' level
LEVEL_BEATS = 20.0  # that level's reach; a shorter one follows noise, and the weights then keep it
TIMING_SPREAD = 0.015  # seconds by which a beat found in the belt is usually off
FURTHEST_SHIFT = 0.04  # seconds; beyond this, the slope no longer describes a shift


@dataclass(frozen=True, eq=False)
class BeatFit:
    """Arrays by beat cover `cycles.times`, of which `inner` picks the real beats."""

    cycles: Cycles
    inner: slice
    gains: np.ndarray
    gain_errors: np.ndarray
    in_means: float  # how many times larger the errors prove in a mean of neighbours
    shapes: np.ndarray  # (beat, phase)
    height_error: float  # relative, and shared by all beats
    wave: np.ndarray  # the cardiac signal that gains of 1 would give
    belt: np.ndarray  # less the parts of breathing that repeat
    whitener: Whitener

    @property
    def cardiac(self) -> np.ndarray:
        return self.gains[self.cycles.owner] * self.wave

    @property
    def sizes(self) -> np.ndarray:
        return (self.gains * np.ptp(self.shapes, axis=1))[self.inner]

    @property
    def errors(self) -> np.ndarray:
        return (self.gain_errors * np.ptp(self.shapes, axis=1))[self.inner]

    @property
    def shape(self) -> np.ndarray:
        return self.shapes[self.inner].mean(axis=0)


def fit_beats(
    belt: np.ndarray, fs: float, times: np.ndarray, usable: np.ndarray, start: np.ndarray
) -> BeatFit:
    """Fit the beats at `times` to `belt`. `start` is a first guess at its cardiac part."""
    t = np.arange(len(belt)) / fs
    times, inner = _overhang(times, t[-1])
    known, teaches = _sample_weights(t, times, inner)
    usable, floor = usable & known, NOISE_FLOOR * max(1, WHOLE_BEAT / fs) ** 2
    cycles = Cycles(times, shapes.cardiac_phase(t, times, USUAL_STRETCH), 0.0)
    wave = _average_beat(start, cycles, usable)
    height, gains, rest = max(float(np.ptp(wave)), 1e-12), np.ones(cycles.count), belt - wave
    breath = breath_features(rest, fs)
    whitener = fit_whitener(rest, fs, usable, floor * height, breath)
    machine = repeated_breath(rest, fs, usable) if whitener.cornered(fs) else None
    if machine is not None:
        whitener = fit_whitener(rest - machine.wave, fs, usable, floor * height, breath)
    y = belt if machine is None else belt - machine.wave
    cycles = _choose_stretch(y, t, cycles, whitener, teaches, height)
    counts = shapes.HARMONICS if _rate_changes(cycles, inner) else shapes.HARMONICS[:1]
    rng, usual_error = np.random.default_rng(0), np.inf

    for round_ in range(1, MOST_ROUNDS + 1):
        # The shape, and with it the overtones of breathing, which fall in the heart's band.
        functions = shapes.basis(cycles.phase, cycles.cut, cycles.slowness[cycles.owner], counts)
        overtones, size = breath_overtones(rest, fs), len(functions)
        scale = (gains / max(LEAST_GAIN, np.median(gains)))[cycles.owner]
        spread = np.r_[height * shapes.prior_spread(counts), np.ones(len(overtones))]
        products = whitener.weigh(functions, scale, np.vstack([overtones, y]), teaches)
        terms, covariance, _ = solve(products, spread)
        x, wave = y - terms[size:] @ overtones, np.einsum("k,kt->t", terms[:size], functions)
        del functions, overtones  # the largest arrays, before the next round makes its own
        by_beat = shapes.beat_shapes(terms[:size], cycles, counts)
        shape = by_beat[inner].mean(axis=0)
        height = max(float(np.ptp(shape)), 1e-12)

        if round_ > 1:
            cycles, wave, gains, gain_covariance = _choose_cut(x, cycles, wave, shape, whitener)
        else:
            gains, gain_covariance, _ = solve_gains(x, wave, cycles, whitener)
        errors = np.sqrt(np.diag(gain_covariance))
        before, usual_error = usual_error, np.median(errors[inner])
        steady, doubt = steady_gains(gains, errors)
        cardiac = steady[cycles.owner] * wave
        settled = round_ >= FEWEST_ROUNDS and usual_error > STILL_GAINING * before
        if settled or round_ == MOST_ROUNDS:
            break

        gains, rest = steady, belt - cardiac
        blur = (doubt * rng.standard_normal(len(gains)))[cycles.owner] * wave
        whitener = fit_whitener(x - cardiac, fs, usable, floor * height, breath, whitener, blur)
        if machine is not None and (machine := repeated_breath(rest, fs, usable, machine)):
            y = belt - machine.wave

    height_error = shapes.height_error(shape, covariance[:size, :size], counts) / height
    columns = beat_columns(wave, cycles, whitener)
    in_means = error_in_means(x - cardiac, columns, gain_covariance, whitener)
    return BeatFit(cycles, inner, gains, errors, in_means, by_beat, height_error, wave, x, whitener)


def retime(fit: BeatFit, fs: float) -> np.ndarray:
    """The real beats' times, each moved to where the fitted shape suits the belt best."""
    slope = (
        np.gradient(fit.wave) * fs * steady_gains(fit.gains, fit.gain_errors)[0][fit.cycles.owner]
    )
    design = beat_columns(-slope, fit.cycles, fit.whitener)
    misfit = fit.whitener.filter(fit.belt - fit.cardiac)
    shifts = fit.whitener.regress(design, misfit, np.full(fit.cycles.count, TIMING_SPREAD))[0]
    real = slice(fit.inner.start, fit.inner.stop + 1)
    return fit.cycles.times[real] + shifts[real].clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)


def beat_columns(wave: np.ndarray, cycles: Cycles, whitener: Whitener) -> sparse.csr_array:
    """Each beat's part of `wave`, whitened: (beat, sample)."""
    return whitener.filter_parts(wave, np.searchsorted(cycles.owner, np.arange(cycles.count + 1)))


def solve_gains(
    x: np.ndarray, wave: np.ndarray, cycles: Cycles, whitener: Whitener
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each beat's gain, their covariance, and the fit's chi-square."""
    design, spread = beat_columns(wave, cycles, whitener), np.full(cycles.count, GAIN_SPREAD)
    change, covariance, misfit = whitener.regress(design, whitener.filter(x - wave), spread)
    return 1 + change, covariance, misfit


def _overhang(times: np.ndarray, end: float) -> tuple[np.ndarray, slice]:
    """`times`, with made-up beats before 0 and after `end`, and where the real intervals are."""
    first, last = usual_interval(times)[[0, -1]]
    before = times[0] - first * np.arange(max(0, int(times[0] / first)) + 2, 0, -1)
    after = times[-1] + last * np.arange(1, max(0, int((end - times[-1]) / last)) + 3)
    return np.r_[before, times, after], slice(len(before), len(before) + len(times) - 1)


def _sample_weights(
    t: np.ndarray, times: np.ndarray, inner: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each sample's place in its beat is known, and how much it says about the shape."""
    beat = np.searchsorted(times, t, side="right") - 1
    # The made-up beats soon lose the real ones' step.
    near = (beat >= inner.start - OVERHANG) & (beat < inner.stop + OVERHANG)
    typical = ~irregular(times)
    typical[: inner.start] = typical[inner.stop :] = False
    return near & (np.diff(times) <= LONGEST_BEAT)[beat], np.where(typical, 1.0, ODD_WEIGHT)[beat]


def _average_beat(x: np.ndarray, cycles: Cycles, usable: np.ndarray) -> np.ndarray:
    waves, limit = harmonics(cycles.phase, ROUGH_HARMONICS), JOLT * robust_spread(x)
    return (
        2 * ((waves.conj() @ (x.clip(-limit, limit) * usable)) @ waves).real / max(1, usable.sum())
    )


def _rate_changes(cycles: Cycles, inner: slice) -> bool:
    return bool(np.ptp(cycles.slowness[inner]) > RATE_CHANGE)


def steady_gains(gains: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gains with their noise damped, and their errors. Raw gains would bend the shape to noise."""
    own = BEAT_SCATTER**2 / (errors**2 + BEAT_SCATTER**2)
    # A level that lagged a real jump would have the weights take that jump for noise.
    parts = np.split(np.array([gains * own, own]), find_steps(gains, own / BEAT_SCATTER**2), axis=1)
    total, weight = np.hstack([ndimage.gaussian_filter1d(part, LEVEL_BEATS) for part in parts])
    return own * gains + (1 - own) * total / weight, errors * np.sqrt(own)


def _choose_stretch(
    x: np.ndarray,
    t: np.ndarray,
    cycles: Cycles,
    whitener: Whitener,
    teaches: np.ndarray,
    height: float,
) -> Cycles:
    """Systole usually goes with the root of the interval. Try it fixed, and in proportion, too."""
    counts, options = (ROUGH_HARMONICS,), []
    for stretch in (USUAL_STRETCH, 0.0, 1.0):
        phase = shapes.cardiac_phase(t, cycles.times, stretch)
        products = whitener.weigh(
            shapes.basis(phase, 0.0, np.ones(1), counts), 1.0, x[None], teaches
        )
        misfit = solve(products, height * shapes.prior_spread(counts))[2]
        options.append(
            (misfit + EVIDENCE * (stretch != USUAL_STRETCH), replace(cycles, phase=phase))
        )
    return min(options, key=lambda option: option[0])[1]


def _choose_cut(
    x: np.ndarray, cycles: Cycles, wave: np.ndarray, shape: np.ndarray, whitener: Whitener
) -> tuple[Cycles, np.ndarray, np.ndarray, np.ndarray]:
    """Beats of different sizes usually share their filled level. Try the emptied one, too.

    Returns the cycles and the wave as cut, and then the gains and their covariance.
    """
    onset, end, _ = shapes.find_ejection(shape)
    options = []
    for cut, penalty in ((onset, 0), (end - 1, EVIDENCE)):
        moved = replace(cycles, cut=cut)
        anchored = wave - np.interp(cut, shapes.GRID, shape, period=1)
        gains, covariance, misfit = solve_gains(x, anchored, moved, whitener)
        options.append((misfit + penalty, moved, anchored, gains, covariance))
    return min(options, key=lambda option: option[0])[1:]
