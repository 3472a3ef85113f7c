"""What the beats show together: whether there is a heartbeat, and whether its shape holds."""

import numpy as np
from scipy import fft

from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.signals.cycles import harmonics, over_beats

HARMONICS = 8  # which hold nearly all of a beat
SURROGATES = 300  # sets of shifted beat times
LOCKED = 1.25  # times the most that any surrogate gives
RUNS = 30  # of beats, which are shifted apart
LONGEST_RUN = 8  # beats
# A shape from elsewhere shows here if its mean gain is this many standard errors, and this large.
SHOWS_BY_ERRORS = 5.0
LEAST_GAIN_SHOWN = 0.3
FEWEST_A_SIDE = 20  # beats, to learn a shape from
CHANGE_EVIDENCE = 12.0  # times what noise gives at one place; chance stays under 4
CHANGE_SIZE = 0.25  # of the beat; a smaller change of shape hardly moves its height
SINE = 0.15  # overtones over the first harmonic; unfiltered belts give 0.3 to 0.7
SINE_BY_NATURE = 0.6  # seconds; in a shorter beat, ejection and filling are about as long


def beat_spectra(fit: Fit, x: np.ndarray) -> np.ndarray:
    """The first harmonics of each real beat of `x`, once whitened: (beat, harmonic)."""
    products = harmonics(fit.cycles.phase, HARMONICS) * fit.noise.whiten(x)
    return over_beats(np.add, products, 1.0, fit.cycles.real_edges()).T


def locking(fit: Fit) -> float:
    """How much of the belt repeats with the beats, over the most that does with them shifted.

    One shift for the whole record would leave a steady rhythm locked. So each run of a few beats
    is shifted by a share of a cycle of its own.
    """
    spectra = beat_spectra(fit, fit.x)
    length = np.clip(len(spectra) // RUNS, 1, LONGEST_RUN)
    runs = np.add.reduceat(spectra, np.arange(0, len(spectra), length))
    runs /= np.sqrt(_power(runs.T)) + 1e-30
    shifts = np.random.default_rng(0).random((SURROGATES, len(runs), 1))
    surrogates = (runs * np.exp(2j * np.pi * shifts * np.arange(1, HARMONICS + 1))).sum(axis=1)
    return float(_power(runs.sum(axis=0)) / (_power(surrogates).max() + 1e-30))


def has_heartbeat(fit: Fit) -> bool:
    return locking(fit) > LOCKED


def shows_shape(fit: Fit) -> bool:
    """Whether a shape that was learned elsewhere is here too."""
    gains = fit.gains
    total = gains.weights @ gains.values
    inflation = max(1, fit.inflation.in_runs * gains.serial_inflation**0.5)
    error = np.linalg.norm(gains.weights * gains.errors) * inflation
    return bool(total > max(SHOWS_BY_ERRORS * error, LEAST_GAIN_SHOWN * gains.weights.sum()))


def change_of_shape(fit: Fit) -> float | None:
    """The second at which the shape clearly changes, as it does with posture, if there is one.

    It is the best single change point in the mean of what the fit leaves of each beat.
    """
    seen = beat_spectra(fit, fit.x)
    count = len(seen)
    if count < 3 * FEWEST_A_SIDE:
        return None
    expected = beat_spectra(fit, fit.cycles.parts(fit.shape).sum(axis=0))
    residuals = seen - fit.gains.values[fit.cycles.real, None] * expected

    count_before = np.arange(1, count)
    count_after = count - count_before
    sum_before = residuals.cumsum(axis=0)[:-1]
    sum_after = residuals.sum(axis=0) - sum_before
    step = _power(sum_before / count_before[:, None] - sum_after / count_after[:, None])
    noise = _power(np.diff(residuals, axis=0)).mean() / 2 + 1e-30
    evidence = step / noise * count_before * count_after / count
    evidence[np.minimum(count_before, count_after) < FEWEST_A_SIDE] = 0

    best = int(evidence.argmax())
    is_sure = evidence[best] > CHANGE_EVIDENCE
    matters = step[best] > CHANGE_SIZE**2 * _power(expected).mean()
    return float(fit.cycles.r_times[count_before[best]]) if is_sure and matters else None


def is_sine(fit: Fit) -> bool:
    """Whether the beat has lost its overtones, as it does behind a low-pass filter."""
    first, *overtones = np.abs(fft.rfft(fit.shape.curve))[1 : HARMONICS + 1]
    slow = np.median(np.diff(fit.cycles.times)) > SINE_BY_NATURE
    return bool(slow and np.linalg.norm(overtones) < SINE * first)


def _power(spectra: np.ndarray) -> np.ndarray:
    """Summed over the last axis."""
    return (np.abs(spectra) ** 2).sum(axis=-1)
