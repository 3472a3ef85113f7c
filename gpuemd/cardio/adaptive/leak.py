"""The ECG's leak into a belt. It repeats with the beats, but no volume changes as fast as a QRS."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from gpuemd.cardio.adaptive import shape as shapes
from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.adaptive.regression import solve
from gpuemd.cardio.signals.cycles import stack_beats
from gpuemd.cardio.signals.ecg import REFRACTORY
from gpuemd.cardio.signals.filters import band_pass, peak_offset, resample, robust_spread

BUMPS, BUMP_WIDTH = np.linspace(-0.048, 0.048, 9), 0.006  # seconds; they cover a QRS
FINE = 250.0  # Hz
LAGS = (-0.02, 0.02, 0.04, 0.06, 0.09)  # seconds: a belt's filter delays and blurs a leak
HEART_SHARES = (1, 0.3, 0)  # of the first fit's height, which may be all leak
STANDS_OUT = 3.5  # robust standard deviations, which noise reaches once a minute
TALLEST = 99.5  # the percentile of samples that lies on the spikes' tips
SLOWEST_SPIKES = 0.55  # Hz; slower ones are the corners of breaths
# The least fall in chi-square: in all, and for each beat. An ECG's trace also fits some of a real
# beat's sharp edges, by up to 0.3 a beat. A leak that matters gives ten times that.
LEAK_EVIDENCE = (30.0, 0.7)
# Free bumps can also mend a fast beat's shape, so they are tried only where the average beat holds
# this share of its height above this many Hz.
LEAST_SHARP, SHARP = 0.15, 10.0
HARMLESS = 0.15  # of the beat's height; a smaller spike hardly moves it
# The least that must be left, over the leak's height, to count as a heartbeat. Without the ECG's
# own trace its P and T waves stay in, and they reach half of R. Without R times, the beats were
# also timed by the leak, and their jitter hides much of it.
LEAST_LEFT_WITH_TRACE, LEAST_LEFT_WITH_TIMES, LEAST_LEFT_WITHOUT = 0.2, 0.6, 4.0
UNFITTED = 0.03  # of a traced leak: the belt and the ECG never pass through quite the same filters
T_WAVE = 0.5  # of the fitted spike: the usual size of what stays in without a trace


@dataclass(frozen=True, eq=False)
class Leak:
    wave: np.ndarray
    height: float
    traced: bool  # whether the whole ECG was fitted, or only a spike

    def explains(self, beat_height: float, from_ecg: bool) -> bool:
        """Whether a beat of this height may be no more than what is left of the leak."""
        least = LEAST_LEFT_WITH_TIMES if from_ecg else LEAST_LEFT_WITHOUT
        return beat_height < (LEAST_LEFT_WITH_TRACE if self.traced else least) * self.height

    @property
    def doubt(self) -> float:
        """The standard error that it leaves in the beat's height."""
        return (UNFITTED if self.traced else T_WAVE) * self.height


def find_leak(
    fit: Fit, traces: np.ndarray | None, from_ecg: bool, earlier: Leak | None = None
) -> Leak | None:
    """Fit a leak beside the beat's shape, and return it if it is both sure and large enough.

    `traces` is the ECG on the belt's samples, (version, sample). The last version is its average
    beat, at every R. `earlier` is a leak that was taken out before `fit`.
    """
    cycles, fs, height = fit.cycles, fit.cycles.fs, fit.height
    starts, length = cycles.real[:-1], float(np.median(np.diff(cycles.times)))
    x = fit.x if earlier is None else fit.x + earlier.wave
    if traces is None:
        sharp = band_pass(x, fs, SHARP, None)
        at = starts if from_ecg else _spike_times(sharp, fs, starts, length)
        if np.ptp(_mean_beat(sharp[None], fs, at, length)) < LEAST_SHARP * height:
            return earlier
        columns = _spikes(len(x), fs, starts := at)
    else:
        late = [np.interp((t := np.arange(len(x))) - lag * fs, t, traces[0], 0, 0) for lag in LAGS]
        # Where the ECG's own noise is not in the belt, only its average beat fits the whole leak.
        columns = np.vstack([traces, late])
    columns /= np.ptp(_mean_beat(columns, fs, starts, length), axis=1, keepdims=True) + 1e-30

    overlaps = fit.shape.overlaps
    heart = cycles.design(fit.gains.damped if earlier else np.ones(len(cycles.slowness)))[overlaps]
    products = fit.noise.products(heart, columns, x[None])
    beat = shapes.prior(height, cycles.typical, overlaps)
    leak = np.eye(len(columns)) * (height if earlier is None else earlier.height)
    without = solve(products, linalg.block_diag(beat, 0 * leak))[2]
    options = (solve(products, linalg.block_diag(share * beat, leak)) for share in HEART_SHARES)
    terms, _, misfit = min(options, key=lambda option: option[2])
    wave = terms[len(beat) :] @ columns
    size = float(np.ptp(_mean_beat(wave[None], fs, starts, length)))
    least = max(LEAK_EVIDENCE[0], LEAK_EVIDENCE[1] * len(starts))
    if misfit > without - least or size < HARMLESS * height:
        return earlier
    return Leak(wave, size, traces is not None)


def _spikes(count: int, fs: float, at: np.ndarray) -> np.ndarray:
    """Narrow bumps around each of the times, which add up to any QRS: (bump, sample).

    They are made fine and then resampled, so that they ring as the belt's own spikes do.
    """
    t = np.arange(round(count * FINE / fs)) / FINE
    away = t - at[np.searchsorted((at[1:] + at[:-1]) / 2, t)]
    bumps = (np.exp(-0.5 * ((away - centre) / BUMP_WIDTH) ** 2) for centre in BUMPS)
    return np.array([resample(bump, FINE, fs, count) for bump in bumps])


def _mean_beat(rows: np.ndarray, fs: float, starts: np.ndarray, length: float) -> np.ndarray:
    lengths = np.full(len(starts), length)
    return np.array(
        [stack_beats(x, fs, starts - length / 4, lengths, len(shapes.GRID)).mean(0) for x in rows]
    )


def _spike_times(sharp: np.ndarray, fs: float, starts: np.ndarray, length: float) -> np.ndarray:
    """Where the spikes are, without an ECG. The beats found may have followed the T waves."""
    y = sharp * np.sign(np.sum(sharp**3))
    least = max(STANDS_OUT * robust_spread(y), np.percentile(y, TALLEST) / 2)
    top = signal.find_peaks(y, height=least, distance=max(1, REFRACTORY * fs))[0]
    if len(top) > SLOWEST_SPIKES * len(sharp) / fs:
        return (top + peak_offset(y[top - 1], y[top], y[top + 1])) / fs
    power = _mean_beat(sharp[None] ** 2, fs, starts, length)[0]
    return starts + (shapes.GRID[power.argmax()] - 1 / 4) * length
