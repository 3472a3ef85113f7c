"""The size of the white noise in a signal, whatever else is in it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MAD = 0.6745  # the median size of standard normal noise
DIFFERENCES = 4  # of so high an order, little is left of a wave of over ten samples
LEAST_SAMPLES = 16  # for the quantiles. Fewer may be all noise
TAPER = 8  # Kaiser's beta, whose side lobes are under -58 dB
FRAMES = (32, 128)  # samples, in which a fast chirp and a slow one stay narrow
QUIET_SHARE = 0.3  # of a spectrum's cells must be free of the signal


def noise_level(rows: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """Each row's standard deviation of noise, as a column. `times` are needed if uneven.

    Differences pass over jumps and spikes, a long spectrum over tones, and short ones over chirps.
    What one cannot pass over makes it too large, so the smallest is taken.
    """
    n = rows.shape[1]
    if n < LEAST_SAMPLES:
        return rows.std(axis=1, keepdims=True)
    by_time = np.median(np.abs(_differences(rows, times)), axis=1) / MAD
    lengths = {n, *(length for length in FRAMES if length < n)}
    return np.min([by_time, *(_by_spectra(rows, length) for length in lengths)], axis=0)[:, None]


def _by_spectra(rows: np.ndarray, length: int) -> np.ndarray:
    frames = sliding_window_view(rows, length, axis=1)[:, :: length // 4]
    taper = np.kaiser(length, TAPER)
    power = np.abs(np.fft.rfft(frames * taper)[..., 1:-1]) ** 2 / (taper**2).sum()
    # White noise's power is exponential, which gives the mean from any quantile.
    return np.sqrt(np.quantile(power, QUIET_SHARE, axis=(1, 2)) / -np.log(1 - QUIET_SHARE))


def _differences(rows: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """Divided differences, scaled to leave white noise its size."""
    times = np.arange(DIFFERENCES + 1.0) if times is None else times / np.median(np.diff(times))
    near = sliding_window_view(times, DIFFERENCES + 1)
    weights = 1 / (near[:, :, None] - near[:, None] + np.eye(DIFFERENCES + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return (sliding_window_view(rows, DIFFERENCES + 1, axis=1) * weights).sum(axis=2)
