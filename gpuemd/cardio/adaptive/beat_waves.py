"""Each beat's own wave, as a short Fourier series.

One beat's series is mostly noise. But it is linear in the belt, so its mean over any set of beats
is unbiased, and shows how those beats differ from the fitted shape in timing and in form.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.signals.cycles import harmonics, over_beats
from gpuemd.cardio.stats.tables import COSINES, HARMONICS, SINES

HIGHEST = 0.45  # of the sampling rate; a faster harmonic could not be told from a slower one


def wave_columns(fit: Fit, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Each real beat's terms: the shape at the beat's size, plus what the fit left of that beat.

    The shape is that of the usual heart rate, so that a change which the fit already follows does
    not count a second time.
    """
    curve = fit.shape.curve
    usual = 2 * fft.rfft(curve)[1 : HARMONICS + 1] / (len(curve) * fit.shape.height)
    terms = np.outer(usual, sizes) + _residual_terms(fit)
    frequency = np.arange(1, HARMONICS + 1) / fit.cycles.typical_interval
    terms[frequency > HIGHEST * fit.cycles.fs] = 0
    return dict(zip(COSINES, terms.real, strict=True)) | dict(zip(SINES, -terms.imag, strict=True))


def _residual_terms(fit: Fit) -> np.ndarray:
    """The generalised least-squares fit of each harmonic to each beat's residual."""
    cycles = fit.cycles
    edges = cycles.real_edges()
    noise = replace(fit.noise, weights=fit.noise.foretold_weights)
    residual = noise.whiten(fit.x - fit.cardiac)
    waves = harmonics(cycles.phase, HARMONICS)
    cosines = noise.whiten(waves.real)
    sines = noise.whiten(waves.imag)

    def by_beat(values: np.ndarray) -> np.ndarray:
        return over_beats(np.add, values, 1.0, edges)

    moments = by_beat(cosines * residual) - 1j * by_beat(sines * residual)
    information = by_beat(cosines**2 + sines**2) / 2
    return np.divide(moments, information, out=np.zeros_like(moments), where=information > 0)
