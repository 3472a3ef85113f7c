"""The beat fit: one shape for the stretch, and one gain for each beat, by generalised least
squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from gpuemd.cardio.adaptive import shape as shapes
from gpuemd.cardio.adaptive.shape import Cycles
from gpuemd.cardio.adaptive.whitening import Whitener, fit_whitener
from gpuemd.cardio.signals.breaths import breath_overtones
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, harmonics, irregular, usual_interval
from gpuemd.cardio.signals.filters import robust_spread

NOISE_FLOOR = 0.005  # of the beat's height: no belt follows one shape better than this
GAIN_SPREAD = 3.0  # a prior so wide that it only holds beats that have no usable samples
ROUNDS = 3
EVIDENCE = 10.0  # the fall in chi-square that it takes to leave the usual model


@dataclass(frozen=True, eq=False)
class BeatFit:
    """Arrays by beat cover `cycles.times`, of which `inner` picks the real beats."""

    cycles: Cycles
    inner: slice
    gains: np.ndarray
    gain_errors: np.ndarray
    shapes: np.ndarray  # (beat, phase)
    height_error: float  # relative, and shared by all beats
    wave: np.ndarray  # the cardiac signal that gains of 1 would give
    belt: np.ndarray  # less the overtones of breathing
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
    beat = np.searchsorted(times, t, side="right") - 1
    usable = usable & (np.diff(times) <= LONGEST_BEAT)[beat]
    typical = ~irregular(times)
    typical[: inner.start] = typical[inner.stop :] = False
    teaches = np.where(typical, 1.0, 0.01)[beat]  # odd beats say little about the usual shape

    cycles = Cycles(times, shapes.cardiac_phase(t, times, 0.5), 0.0)
    wave = _average_beat(start, cycles, usable)
    height, gains = max(float(np.ptp(wave)), 1e-12), np.ones(cycles.count)
    whitener = fit_whitener(belt - wave, fs, usable, NOISE_FLOOR * height)
    cycles = _choose_stretch(belt, t, cycles, whitener, teaches, height)
    counts = shapes.HARMONICS if np.ptp(cycles.slowness[inner]) > 0.15 else shapes.HARMONICS[:1]
    rng, rest = np.random.default_rng(0), belt - wave

    for round_ in range(ROUNDS):
        # The shape, and with it the overtones of breathing, which fall in the heart's band.
        functions = shapes.basis(cycles.phase, cycles.cut, cycles.slowness[cycles.owner], counts)
        overtones, size = breath_overtones(rest, fs), len(functions)
        scaled = functions * (gains / max(0.2, np.median(gains)))[cycles.owner]
        spread = np.r_[height * shapes.prior_spread(counts), np.ones(len(overtones))]
        design = whitener.filter(np.vstack([scaled, overtones]))
        terms, covariance, _ = whitener.regress(design, whitener.filter(belt), spread, teaches)
        x, wave = belt - terms[size:] @ overtones, terms[:size] @ functions
        by_beat = shapes.beat_shapes(terms[:size], cycles, counts)
        shape = by_beat[inner].mean(axis=0)
        height = max(float(np.ptp(shape)), 1e-12)

        if round_ == ROUNDS - 2:
            cycles, wave = _choose_cut(x, cycles, wave, shape, whitener)
        gains, errors, _ = solve_gains(x, wave, cycles, whitener)
        if round_ < ROUNDS - 1:
            gains, doubt = _steady(gains, errors)
            cardiac = gains[cycles.owner] * wave
            blur = (doubt * rng.standard_normal(len(gains)))[cycles.owner] * wave
            whitener = fit_whitener(x - cardiac, fs, usable, NOISE_FLOOR * height, whitener, blur)
            rest = belt - cardiac

    ends = shapes.basis(shapes.GRID[[shape.argmax(), shape.argmin()]], 0.0, np.zeros(1), counts)
    swing = ends[:, 0] - ends[:, 1]
    height_error = float(np.sqrt(abs(swing @ covariance[:size, :size] @ swing)) / height)
    return BeatFit(cycles, inner, gains, errors, by_beat, height_error, wave, x, whitener)


def retime(fit: BeatFit, fs: float) -> np.ndarray:
    """The real beats' times, each moved to where the fitted shape suits the belt best."""
    slope = np.gradient(fit.wave) * fs * _steady(fit.gains, fit.gain_errors)[0][fit.cycles.owner]
    design = beat_columns(-slope, fit.cycles, fit.whitener)
    misfit = fit.whitener.filter(fit.belt - fit.cardiac)
    shifts = fit.whitener.regress(design, misfit, np.full(fit.cycles.count, 0.015))[0]
    real = slice(fit.inner.start, fit.inner.stop + 1)
    return fit.cycles.times[real] + shifts[real].clip(-0.04, 0.04)


def beat_columns(wave: np.ndarray, cycles: Cycles, whitener: Whitener) -> sparse.csr_array:
    """Each beat's part of `wave`, whitened: (beat, sample)."""
    edges = np.searchsorted(cycles.owner, np.arange(cycles.count + 1))
    # The cap bounds the work on a long gap, whose samples have no weight anyway.
    width = min(np.diff(edges).max(), int(4 * np.median(np.diff(edges))) + 1)
    at = edges[:-1, None] + np.arange(width)
    pieces = whitener.filter(
        np.where(at < edges[1:, None], wave[at.clip(max=len(wave) - 1)], 0), full=True
    )
    at = edges[:-1, None] + np.arange(pieces.shape[1])
    kept = at < np.minimum(edges[1:, None] + len(whitener.taps) - 1, len(wave))
    starts = np.r_[0, kept.sum(axis=1).cumsum()]
    return sparse.csr_array((pieces[kept], at[kept], starts), shape=(cycles.count, len(wave)))


def solve_gains(
    x: np.ndarray, wave: np.ndarray, cycles: Cycles, whitener: Whitener
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each beat's gain, its standard error, and the fit's chi-square."""
    design, spread = beat_columns(wave, cycles, whitener), np.full(cycles.count, GAIN_SPREAD)
    change, covariance, misfit = whitener.regress(design, whitener.filter(x - wave), spread)
    return 1 + change, np.sqrt(np.diag(covariance)), misfit


def _overhang(times: np.ndarray, end: float) -> tuple[np.ndarray, slice]:
    """`times`, with made-up beats before 0 and after `end`, and where the real intervals are."""
    first, last = usual_interval(times)[[0, -1]]
    before = times[0] - first * np.arange(max(0, int(times[0] / first)) + 2, 0, -1)
    after = times[-1] + last * np.arange(1, max(0, int((end - times[-1]) / last)) + 3)
    return np.r_[before, times, after], slice(len(before), len(before) + len(times) - 1)


def _average_beat(x: np.ndarray, cycles: Cycles, usable: np.ndarray) -> np.ndarray:
    waves, limit = harmonics(cycles.phase, 6), 4 * robust_spread(x)
    return (
        2 * ((waves.conj() @ (x.clip(-limit, limit) * usable)) @ waves).real / max(1, usable.sum())
    )


def _steady(gains: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gains with their noise damped, and their errors. Raw gains would bend the shape to noise."""
    weight = 1 / (errors**2 + 0.01)
    level = ndimage.gaussian_filter1d(gains * weight, 6) / ndimage.gaussian_filter1d(weight, 6)
    return level + (gains - level) * 0.01 * weight, errors * np.sqrt(0.01 * weight)


def _choose_stretch(
    x: np.ndarray,
    t: np.ndarray,
    cycles: Cycles,
    whitener: Whitener,
    teaches: np.ndarray,
    height: float,
) -> Cycles:
    """Systole usually goes with the root of the interval. Try it fixed, and in proportion, too."""
    y, counts, options = whitener.filter(x), (8,), []
    for stretch in (0.5, 0.0, 1.0):
        phase = shapes.cardiac_phase(t, cycles.times, stretch)
        design = whitener.filter(shapes.basis(phase, 0.0, np.ones(1), counts))
        misfit = whitener.regress(design, y, height * shapes.prior_spread(counts), teaches)[2]
        options.append((misfit + EVIDENCE * (stretch != 0.5), replace(cycles, phase=phase)))
    return min(options, key=lambda option: option[0])[1]


def _choose_cut(
    x: np.ndarray, cycles: Cycles, wave: np.ndarray, shape: np.ndarray, whitener: Whitener
) -> tuple[Cycles, np.ndarray]:
    """Beats of different sizes usually share their filled level. Try the emptied one, too."""
    onset, end, _ = shapes.find_ejection(shape)
    options = []
    for cut, penalty in ((onset, 0), (end - 1, EVIDENCE)):
        moved = replace(cycles, cut=cut)
        anchored = wave - np.interp(cut, shapes.GRID, shape, period=1)
        options.append((solve_gains(x, anchored, moved, whitener)[2] + penalty, moved, anchored))
    return min(options, key=lambda option: option[0])[1:]
