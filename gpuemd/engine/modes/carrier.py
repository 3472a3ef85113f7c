"""A mode as an envelope times a carrier of unit height (Huang et al. 2009)."""

import numpy as np

SAMPLES_A_CYCLE = 24  # a mode is interpolated to so many
FINEST = 8  # times its own samples, at most
ROUNDS = 3  # of dividing by the envelope; a further one changes nothing that matters


def by_carrier(mode: np.ndarray, quadrature: bool) -> tuple[np.ndarray, np.ndarray]:
    """The phase, in radians and unwrapped, and the amplitude."""
    from scipy import interpolate, signal

    n = len(mode)
    crossings = np.count_nonzero(np.diff(mode > 0))
    if not mode.any():
        return np.zeros(n), np.zeros(n)
    finer = int(np.clip(np.ceil(SAMPLES_A_CYCLE * crossings / (2 * n)), 1, FINEST))
    t = np.arange((n - 1) * finer + 1)
    scale = np.abs(mode).max()
    carrier = interpolate.CubicSpline(t[::finer], mode / scale)(t)
    amplitude = np.full(len(t), scale)
    for _ in range(ROUNDS):
        size = np.abs(carrier)
        if len(at := signal.find_peaks(size)[0]) < 2:
            envelope = np.full(len(t), size.max())
        else:
            before = size[at - 1]
            peak = size[at]
            after = size[at + 1]
            height = peak + (before - after) ** 2 / (8 * (2 * peak - before - after) + 1e-300)
            # A cubic spline can swing below zero between unequal peaks, and this cannot.
            envelope = interpolate.PchipInterpolator(at, height)(t.clip(at[0], at[-1]))
        carrier = carrier / envelope
        amplitude = amplitude * envelope
    carrier = carrier.clip(-1, 1)
    if quadrature:
        turning = carrier - 1j * np.sign(np.gradient(carrier)) * np.sqrt(1 - carrier**2)
        # Never backwards, and yet at each point the angle itself, so that it does not drift.
        phase = np.maximum.accumulate(np.unwrap(np.angle(turning)))
    else:
        # A wave that rides without crossing zero still turns the phase back. It waits instead.
        phase = np.maximum.accumulate(np.unwrap(np.angle(signal.hilbert(carrier))))
    return phase[::finer], amplitude[::finer]
