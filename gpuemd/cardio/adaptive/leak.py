"""The ECG's leak into a belt. It repeats with the beats, but no volume changes as fast as a QRS."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.adaptive.regression import solve
from gpuemd.cardio.adaptive.shape import GRID, prior_root
from gpuemd.cardio.signals.cycles import stack_beats
from gpuemd.cardio.signals.ecg import REFRACTORY
from gpuemd.cardio.signals.filters import band_pass, peak_offset, resample, robust_spread

LAGS = (-0.02, 0.02, 0.04, 0.06, 0.09)  # seconds: a belt's filter delays and blurs a leak
HEART_SHARES = (1, 0.3, 0)  # of the first fit's height, which may be all leak
LEAD_IN = 1 / 4  # of a beat, that its mean is drawn from before R, so as to hold the whole QRS
# The least fall in chi-square, in all and for each beat. An ECG's trace also fits some of a real
# beat's sharp edges, by up to 0.3 a beat. A leak that matters gives ten times that.
LEAST_EVIDENCE = 30.0
LEAST_EVIDENCE_A_BEAT = 0.7
HARMLESS = 0.15  # of the beat's height; a smaller spike hardly moves it

# Without the ECG's own samples, narrow bumps stand in for its QRS.
BUMP_TIMES = np.linspace(-0.048, 0.048, 9)  # seconds from the spike
BUMP_WIDTH = 0.006  # seconds
BUMP_RATE = 250.0  # Hz
# They can also mend a fast beat's shape, so they are tried only where the average beat holds this
# share of its height above this many Hz.
LEAST_SHARP_SHARE = 0.15
SHARP = 10.0
STANDS_OUT = 3.5  # robust standard deviations, which noise reaches once a minute
TALLEST = 99.5  # the percentile of samples that lies on the spikes' tips
SLOWEST_SPIKES = 0.55  # Hz; slower ones are the corners of breaths

# The least that must be left, over the leak's height, to count as a heartbeat.
LEAST_LEFT_WITH_TRACE = 0.2
LEAST_LEFT_WITH_R_TIMES = 0.6  # the P and T waves stay in, and they reach half of R
LEAST_LEFT_WITHOUT = 4.0  # the beats were timed by the leak, and their jitter hides much of it
# The standard error that a leak leaves in the beat's height, over its own height.
ERROR_WITH_TRACE = 0.03  # the belt and the ECG never pass through quite the same filters
ERROR_WITHOUT_TRACE = 0.5  # the usual size of the T wave, which stays in


@dataclass(frozen=True, eq=False)
class Leak:
    wave: np.ndarray
    height: float
    traced: bool  # whether the whole ECG was fitted, or only a spike

    def explains(self, beat_height: float, from_ecg: bool) -> bool:
        """Whether a beat of this height may be no more than what is left of the leak."""
        if self.traced:
            return beat_height < LEAST_LEFT_WITH_TRACE * self.height
        least = LEAST_LEFT_WITH_R_TIMES if from_ecg else LEAST_LEFT_WITHOUT
        return beat_height < least * self.height

    @property
    def error(self) -> float:
        """The standard error that it leaves in the beat's height."""
        return (ERROR_WITH_TRACE if self.traced else ERROR_WITHOUT_TRACE) * self.height


def find_leak(
    fit: Fit, traces: np.ndarray | None, from_ecg: bool, earlier: Leak | None = None
) -> Leak | None:
    """Fit a leak beside the beat's shape, and return it if it is both sure and large enough.

    `traces` is the ECG on the belt's samples, (version, sample). One version is its average beat
    at every R: where the ECG's own noise is not in the belt, only that fits the whole leak.
    `earlier` is a leak that was taken out before `fit`, and is returned if no better one is found.
    """
    fs = fit.cycles.fs
    x = fit.x if earlier is None else fit.x + earlier.wave
    times = fit.cycles.r_times[:-1]
    length = float(np.median(np.diff(fit.cycles.times)))
    if traces is not None:
        design = np.vstack([traces, _delayed(traces[0], fs)])
    else:
        sharp = band_pass(x, fs, SHARP, None)
        if not from_ecg:
            times = _spike_times(sharp, fs, times, length)
        if np.ptp(_mean_beat(sharp, fs, times, length)) < LEAST_SHARP_SHARE * fit.height:
            return earlier
        design = _bumps(len(x), fs, times)
    for row in design:
        row /= np.ptp(_mean_beat(row, fs, times, length)) + 1e-30

    wave, evidence = _fit_beside_heart(fit, x, design, earlier)
    height = float(np.ptp(_mean_beat(wave, fs, times, length)))
    is_sure = evidence >= max(LEAST_EVIDENCE, LEAST_EVIDENCE_A_BEAT * len(times))
    if is_sure and height >= HARMLESS * fit.height:
        return Leak(wave, height, traced=traces is not None)
    return earlier


def _fit_beside_heart(
    fit: Fit, x: np.ndarray, design: np.ndarray, earlier: Leak | None
) -> tuple[np.ndarray, float]:
    """The part of `x` that `design` explains, and how far that lowers the deviance."""
    cycles = fit.cycles
    gains = np.ones(len(cycles.log_interval)) if earlier is None else fit.gains.shrunk
    heart_design = cycles.response_design if fit.shape.is_response else cycles.series_design
    equations = fit.noise.normal_equations(heart_design(gains), design, x[None])

    heart_prior = prior_root(fit.height, cycles.typical_log_interval, fit.shape.is_response)
    leak_prior = np.eye(len(design)) * (fit.height if earlier is None else earlier.height)
    without_leak = solve(equations, linalg.block_diag(heart_prior, 0 * leak_prior))
    with_leak = min(
        (
            solve(equations, linalg.block_diag(share * heart_prior, leak_prior))
            for share in HEART_SHARES
        ),
        key=lambda solution: solution.deviance,
    )
    wave = with_leak.terms[len(heart_prior) :] @ design
    return wave, without_leak.deviance - with_leak.deviance


def _delayed(trace: np.ndarray, fs: float) -> np.ndarray:
    """The trace at each of LAGS: (lag, sample)."""
    samples = np.arange(len(trace))
    return np.array([np.interp(samples - lag * fs, samples, trace, 0, 0) for lag in LAGS])


def _bumps(count: int, fs: float, times: np.ndarray) -> np.ndarray:
    """Narrow bumps around each of the times, which add up to any QRS: (bump, sample).

    They are made fine and then resampled, so that they ring as the belt's own spikes do.
    """
    t = np.arange(round(count * BUMP_RATE / fs)) / BUMP_RATE
    from_nearest = t - times[np.searchsorted((times[1:] + times[:-1]) / 2, t)]
    bumps = (np.exp(-0.5 * ((from_nearest - centre) / BUMP_WIDTH) ** 2) for centre in BUMP_TIMES)
    return np.array([resample(bump, BUMP_RATE, fs, count) for bump in bumps])


def _mean_beat(x: np.ndarray, fs: float, times: np.ndarray, length: float) -> np.ndarray:
    lengths = np.full(len(times), length)
    return stack_beats(x, fs, times - LEAD_IN * length, lengths, len(GRID)).mean(axis=0)


def _spike_times(sharp: np.ndarray, fs: float, times: np.ndarray, length: float) -> np.ndarray:
    """Where the spikes are, without an ECG. The beats found may have followed the T waves."""
    upright = sharp * np.sign(np.sum(sharp**3))
    least = max(STANDS_OUT * robust_spread(upright), np.percentile(upright, TALLEST) / 2)
    tips = signal.find_peaks(upright, height=least, distance=max(1, REFRACTORY * fs))[0]
    if len(tips) > SLOWEST_SPIKES * len(sharp) / fs:
        return (tips + peak_offset(upright[tips - 1], upright[tips], upright[tips + 1])) / fs
    sharpest = _mean_beat(sharp**2, fs, times, length).argmax()
    return times + (GRID[sharpest] - LEAD_IN) * length
