"""Breathing."""

from collections.abc import Sequence

import numpy as np

from gpuemd.cardio.simulator.curves import Span, smooth_step

BREATHS = ("free", "regular", "ventilator")
RECOIL = 0.15  # the time constant of a ventilated lung, as a share of expiration


def breathe(
    t: np.ndarray,
    rate: np.ndarray,
    holds: Sequence[Span],
    sighs: Sequence[float],
    kind: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """Lung volume above rest, in tidal volumes."""
    inspiration = rng.uniform(0.36, 0.46)
    skew = rng.uniform(0, 0.6)
    volume = np.zeros(len(t))
    start = -rng.uniform(0, 1 / rate[0])
    while start <= t[-1]:
        length = rng.lognormal(0, 0.08) / np.interp(start, t, rate)
        depth = rng.lognormal(0, 0.1)
        if kind == "regular":
            length = 1 / np.interp(start, t, rate)
            depth = 1.0
        if any(start <= moment < start + length for moment in sighs):
            length = 1.5 * length
            depth = 2.8
        within = slice(*np.searchsorted(t, (start, start + length)))
        u = (t[within] - start) / length
        out = (u - inspiration) / (1 - inspiration)  # expiration is passive: quick, then slow
        leaving = 1 - smooth_step(out + skew * out * (1 - out))
        volume[within] = depth * np.where(u < inspiration, smooth_step(u / inspiration), leaving)
        if kind == "ventilator":  # a steady flow in, and then the lungs empty by their own recoil
            recoil = np.exp(-np.maximum(out, 0) / RECOIL)
            leaving = (recoil - np.exp(-1 / RECOIL)) / (1 - np.exp(-1 / RECOIL))
            volume[within] = depth * np.where(u < inspiration, u / inspiration, leaving)
        start += length
        start = max([start, *(stop for begin, stop in holds if begin <= start)])
    return volume
