"""The tones that a signal surely has. Noise that was fitted with them in would hide them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from gpuemd.engine.modes.colours import Colour

SURE_TONE = 1e-3  # about the chance that noise alone gives one
MOST_TONES = 12  # enough for a few cycles with their overtones
SAMPLES_A_TONE = 16  # with fewer, a tone's three parameters can fit noise
LEAST_CYCLES = 2  # in the record. A slower wave cannot be told from a trend
PADDING = 4  # of the periodogram, so that a peak's top is within one of its steps
PRECISION = 1e-5  # cycles in the record


@dataclass(frozen=True, eq=False)
class Tones:
    waves: np.ndarray  # (wave, time): the cosine and the sine of each
    total: np.ndarray  # their part of the signal

    def share_of(self, modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The share of each row's energy that lies at these frequencies, by the samples' times."""
        modes = modes * np.sqrt(weights)
        basis = np.linalg.qr((self.waves * np.sqrt(weights)).T)[0]
        energy = (modes**2).sum(axis=1) + np.finfo(float).tiny
        return ((modes @ basis) ** 2).sum(axis=1) / energy


def tones_of(x: np.ndarray, t: np.ndarray, trend: np.ndarray, colour: Colour) -> Tones:
    """Takes out one tone after another, while a ratio of likelihoods says that it is no noise.

    The times `t` rise from 0 to 1, and `trend` has orthonormal rows, which are fitted alongside.
    """
    n = len(x)
    basis = trend
    waves = np.empty((0, n))
    rest = x - basis @ x @ basis
    for _ in range(min(MOST_TONES, n // SAMPLES_A_TONE)):
        before = colour.fit(rest)
        # A slow tone stands out in the signal, and a fast one on red noise only in its shocks.
        starts = {_highest_peak(rest, t), _highest_peak(before.shocks, t[-len(before.shocks) :])}
        tried = [_best_near(cycles, rest, t, basis) for cycles in sorted(starts)]
        variances = [colour.fit(tone.rest).variance for tone in tried]
        evidence = (n - len(basis) - 3) * np.log(before.variance / min(variances))
        if evidence < 2 * np.log(n / SURE_TONE):
            break
        tone = tried[int(np.argmin(variances))]
        waves = np.r_[waves, tone.waves]
        basis = np.r_[basis, tone.basis]
        rest = tone.rest
    heights = np.linalg.lstsq(np.r_[waves, trend].T, x)[0][: len(waves)]
    return Tones(waves, heights @ waves)


def _highest_peak(x: np.ndarray, t: np.ndarray) -> float:
    """In cycles in the record."""
    n = len(x)
    size = fft.next_fast_len(PADDING * n, real=True)
    spectrum = np.abs(fft.rfft(np.interp(np.linspace(0, 1, n), t, x), size))
    cycles = np.arange(len(spectrum)) * (n - 1) / size
    return float(cycles[np.where(cycles >= LEAST_CYCLES, spectrum, 0).argmax()])


@dataclass(frozen=True, eq=False)
class _Tone:
    waves: np.ndarray
    basis: np.ndarray  # what they add to the earlier basis
    rest: np.ndarray


def _best_near(cycles: float, rest: np.ndarray, t: np.ndarray, basis: np.ndarray) -> _Tone:
    def fitted(shift: float) -> _Tone:
        angle = 2 * np.pi * (cycles + shift) * t
        waves = np.array([np.cos(angle), np.sin(angle)])
        new = np.linalg.qr((waves - waves @ basis.T @ basis).T)[0].T
        return _Tone(waves, new, rest - new @ rest @ new)

    def misfit(shift: float) -> float:
        return float(np.sum(fitted(shift).rest ** 2))

    best = optimize.minimize_scalar(misfit, bounds=(-0.5, 0.5), options={"xatol": PRECISION})
    return fitted(best.x)
