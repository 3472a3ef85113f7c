"""What the beats show together: whether there is a heartbeat, and whether its shape holds."""

import numpy as np
from scipy import fft

from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.signals.cycles import harmonics, over_beats

SPECTRUM = 8  # harmonics, which hold nearly all of a beat
SHIFTS = 300
LOCKED = 1.25  # times the most that any shifted R times give
RUNS, LONGEST_RUN = 30, 8  # runs to shift apart, and the most beats in one
FEWEST_A_SIDE = 20  # beats, to learn a shape from
CHANGE_EVIDENCE = 12.0  # times what noise gives at one place; chance stays under 4
CHANGE_SIZE = 0.25  # of the beat; a smaller change of shape hardly moves its height
SHOWS = (5.0, 0.3)  # standard errors, and the share of a known shape's size
SINE = 0.15  # overtones over the first harmonic; unfiltered belts give 0.3 to 0.7
SINE_BY_NATURE = 0.6  # seconds; in a shorter beat, ejection and filling are about as long


def beat_spectra(fit: Fit, x: np.ndarray) -> np.ndarray:
    """The first harmonics of each real beat of `x`, once whitened: (beat, harmonic)."""
    y = fit.noise.whiten(x)
    inner = fit.cycles.inner
    edges = np.searchsorted(fit.cycles.phase, np.arange(inner.start, inner.stop + 1))
    return over_beats(np.add, harmonics(fit.cycles.phase, SPECTRUM) * y, 1.0, edges).T


def locking(fit: Fit) -> float:
    """How much of the belt repeats with the beats, over the most that does with them shifted.

    One shift for the whole record would leave a steady rhythm locked. So each run of a few beats
    is shifted by a share of a cycle of its own.
    """
    spectra = beat_spectra(fit, fit.x)
    length = np.clip(len(spectra) // RUNS, 1, LONGEST_RUN)
    runs = np.add.reduceat(spectra, np.arange(0, len(spectra), length))
    runs /= np.sqrt((np.abs(runs) ** 2).sum(axis=0)) + 1e-30
    shifts = np.random.default_rng(0).random((SHIFTS, len(runs), 1))
    shifted = (runs * np.exp(2j * np.pi * shifts * np.arange(1, runs.shape[1] + 1))).sum(axis=1)
    by_chance = (np.abs(shifted) ** 2).sum(axis=1).max() + 1e-30
    return float((np.abs(runs.sum(axis=0)) ** 2).sum() / by_chance)


def has_heartbeat(fit: Fit) -> bool:
    return locking(fit) > LOCKED


def shows(fit: Fit) -> bool:
    """Whether a shape that was learned elsewhere is here too."""
    gains, weight = fit.gains, fit.gains.weights
    error = np.linalg.norm(weight * gains.errors) * max(1, fit.excess[1] * gains.in_runs**0.5)
    return bool(weight @ gains.values > max(SHOWS[0] * error, SHOWS[1] * weight.sum()))


def change_of_shape(fit: Fit) -> float | None:
    """The second at which the shape clearly changes, as it does with posture, if there is one."""
    seen = beat_spectra(fit, fit.x)
    expected = beat_spectra(fit, fit.cycles.parts(fit.shape).sum(axis=0))
    misfit = seen - fit.gains.values[fit.cycles.inner, None] * expected
    count, k = len(seen), np.arange(1, len(seen))
    if count < 3 * FEWEST_A_SIDE:
        return None
    head = misfit.cumsum(axis=0)[:-1]
    before, after = head / k[:, None], (misfit.sum(axis=0) - head) / (count - k)[:, None]
    step = (np.abs(before - after) ** 2).sum(axis=1)
    noise = (np.abs(np.diff(misfit, axis=0)) ** 2).sum(axis=1).mean() / 2 + 1e-30
    enough = np.minimum(k, count - k) >= FEWEST_A_SIDE
    evidence = np.where(enough, step / noise * k * (count - k) / count, 0)
    best = int(evidence.argmax())
    matters = step[best] > CHANGE_SIZE**2 * (np.abs(expected) ** 2).sum(axis=1).mean()
    return float(fit.cycles.real[k[best]]) if evidence[best] > CHANGE_EVIDENCE and matters else None


def is_sine(fit: Fit) -> bool:
    """Whether the beat has lost its overtones, as it does behind a low-pass filter."""
    first, *overtones = np.abs(fft.rfft(fit.shape.curve))[1 : SPECTRUM + 1]
    slow = np.median(np.diff(fit.cycles.times)) > SINE_BY_NATURE
    return bool(slow and np.linalg.norm(overtones) < SINE * first)
