"""A belt's stated filters, and how to undo them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

MOST_GAIN = 100.0  # no more is restored: beyond it there is only the converter's rounding
SLOWEST = 0.02  # Hz; integration forgets what is slower, so that an offset does not become a ramp
PADDING = 30.0  # seconds, mirrored at each end


@dataclass(frozen=True)
class Sensor:
    """What a belt went through. Corners are in Hz, and 0 means no such filter."""

    high_pass: float = 0.0  # of the first order
    low_pass: float = 0.0  # Butterworth
    low_pass_order: int = 2
    piezo: bool = False  # it gives the derivative


def response(frequency: np.ndarray, sensor: Sensor) -> np.ndarray:
    """The sensor's complex gain at these Hz. It is never quite zero."""
    s = 2j * np.pi * frequency
    gain = np.ones(len(frequency), complex)
    if sensor.high_pass:
        gain *= s + 2 * np.pi * min(SLOWEST, sensor.high_pass)
        gain /= s + 2 * np.pi * sensor.high_pass
    if sensor.piezo:
        gain *= s + 2 * np.pi * SLOWEST
    if sensor.low_pass:
        prototype = signal.buttap(sensor.low_pass_order)
        passed = signal.freqs_zpk(*prototype, frequency / sensor.low_pass)[1]
        gain *= passed * np.hypot(1, 1 / (MOST_GAIN * np.abs(passed)))
    return gain


def through_sensor(x: np.ndarray, fs: float, sensor: Sensor, undo: bool = False) -> np.ndarray:
    """`x` through the sensor's filters, or through their inverse."""
    if not (sensor.high_pass or sensor.low_pass or sensor.piezo):
        return x
    pad = round(PADDING * fs)
    # Odd mirrors keep the slope across each end, and the fade keeps the two ends from meeting.
    wide = np.pad(x - x.mean(), pad, "reflect", reflect_type="odd")
    wide *= signal.windows.tukey(len(wide), 2 * pad / len(wide))
    size = fft.next_fast_len(len(wide), real=True)
    gain = response(fft.rfftfreq(size, 1 / fs), sensor)
    return fft.irfft(fft.rfft(wide, size) * (1 / gain if undo else gain), size)[pad : pad + len(x)]
