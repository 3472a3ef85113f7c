"""A belt's stated filters, and how to undo them."""

import numpy as np
from scipy import fft, signal

MOST_GAIN = 100.0  # no more is restored: beyond it there is only the converter's rounding
SLOWEST = 0.02  # Hz; integration forgets what is slower, so that an offset does not become a ramp
PADDING = 30.0  # seconds, mirrored at each end


def response(
    frequency: np.ndarray, high_pass: float, low_pass: float, order: int, piezo: bool
) -> np.ndarray:
    """The complex gain of a first-order high-pass, a Butterworth low-pass and a derivative.

    Frequencies are in Hz, and a corner of 0 means no filter. The gain is never quite zero.
    """
    s, gain = 2j * np.pi * frequency, np.ones(len(frequency), complex)
    if high_pass:
        gain *= (s + 2 * np.pi * min(SLOWEST, high_pass)) / (s + 2 * np.pi * high_pass)
    if piezo:
        gain *= s + 2 * np.pi * SLOWEST
    if low_pass:
        passed = signal.freqs_zpk(*signal.buttap(order), frequency / low_pass)[1]
        gain *= passed * np.hypot(1, 1 / (MOST_GAIN * np.abs(passed)))
    return gain


def through_sensor(
    x: np.ndarray, fs: float, filters: tuple[float, float, int, bool], undo: bool = False
) -> np.ndarray:
    """`x` through the filters, which are `response`'s arguments, or through their inverse."""
    if not (filters[0] or filters[1] or filters[3]):
        return x
    pad = round(PADDING * fs)
    # Odd mirrors keep the slope across each end, and the fade keeps the two ends from meeting.
    wide = np.pad(x - x.mean(), pad, "reflect", reflect_type="odd")
    wide *= signal.windows.tukey(len(wide), 2 * pad / len(wide))
    size = fft.next_fast_len(len(wide), real=True)
    gain = response(fft.rfftfreq(size, 1 / fs), *filters)
    return fft.irfft(fft.rfft(wide, size) * (1 / gain if undo else gain), size)[pad : pad + len(x)]
