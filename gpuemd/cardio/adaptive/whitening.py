"""A model of everything in the belt that is not the heart: breathing, drift and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage, signal, sparse
from scipy.sparse.linalg import splu

from gpuemd.cardio.signals.filters import band_pass

MEMORY = 0.8  # seconds of the past that predict the next sample
BAND = 8.0  # Hz; disturbances below this are what bend a beat's size
ROUGH = 2.0  # times the usual variance; past this a sample loses weight
CORNER = 13.0  # the chi-square, on three terms, that makes a corner


@dataclass(frozen=True, eq=False)
class Whitener:
    """An autoregressive filter that leaves noise of unit variance, and what it cannot predict.

    A breath can start or turn abruptly. Each such corner gets a few free terms of its own.
    What is rougher than usual even then, such as movement, gets less weight.
    """

    taps: np.ndarray
    corners: sparse.csr_array  # (term, sample), whitened, each of prior spread 1
    weights: np.ndarray
    roughness: np.ndarray  # the local variance in the heart's band, over its usual value

    def filter(self, x: np.ndarray, full: bool = False) -> np.ndarray:
        """Filter the last axis. With `full`, keep the filter's tail."""
        n = x.shape[-1] + len(self.taps) - 1
        size = fft.next_fast_len(n, real=True)
        whole = fft.irfft(fft.rfft(x, size) * fft.rfft(self.taps, size), size)
        return whole[..., : n if full else x.shape[-1]]

    def regress(
        self, design: Any, y: np.ndarray, spread: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Fit filtered rows, dense or sparse, to filtered `y`, with a normal prior on each.

        Returns the solution, its covariance, and the chi-square.
        """
        root = np.sqrt(self.weights * weights)
        if sparse.issparse(design):
            rows = sparse.csr_array(sparse.vstack([design, y[None]]) * root)
        else:
            rows = np.vstack([design, y]) * root
        corners = sparse.csr_array(self.corners * root)
        shared = _dense(corners @ rows.T)
        products = _dense(rows @ rows.T) - shared.T @ _fit_corners(corners, shared)
        scale = spread * spread[:, None]
        covariance = linalg.inv(products[:-1, :-1] * scale + np.eye(len(spread))) * scale
        solution = covariance @ products[:-1, -1]
        return solution, covariance, float(products[-1, -1] - solution @ products[:-1, -1])


def fit_whitener(
    rest: np.ndarray,
    fs: float,
    usable: np.ndarray,
    floor: float,
    earlier: Whitener | None = None,
    blur: np.ndarray | float = 0.0,
) -> Whitener:
    """Fit to `rest`, as if it also held white noise of standard deviation `floor`.

    The floor keeps a filtered or noiseless belt from resting the fit on its emptiest band.
    `blur` stands for the noise that a fit took out of `rest`, which would seem too quiet without.
    """
    order = max(6, round(MEMORY * fs))
    # A sample counts only if all that predicts it is usable.
    valid = np.r_[np.zeros(order), sliding_window_view(usable, order + 1).all(axis=1)]
    if earlier is None:
        weights = valid / np.maximum(1, _roughness(np.gradient(rest), fs, valid) / 10) ** 2
    else:
        weights = valid / np.maximum(1, earlier.roughness / ROUGH) ** 1.5
    lagged = sliding_window_view(rest + blur, order + 1)[:, ::-1] * np.sqrt(weights[order:, None])
    products = lagged.T @ lagged / max(1, weights.sum())
    products += (floor**2 + 1e-13 * products[0, 0] + 1e-30) * np.eye(order + 1)
    taps = np.r_[1, -linalg.cho_solve(linalg.cho_factor(products[1:, 1:]), products[1:, 0])]
    taps /= np.sqrt(taps @ products[0])

    surprise = np.convolve(rest, taps)[: len(rest)] * valid
    corners = _find_corners(surprise, taps, fs)
    left = surprise - _fit_corners(corners, corners @ surprise) @ corners
    least = 0.3 * min(1, 2 * BAND / fs)
    weights = valid / np.maximum(1, _roughness(left, fs, valid, least) / ROUGH)
    return Whitener(taps, corners, weights, _roughness(surprise, fs, valid, least))


def _find_corners(surprise: np.ndarray, taps: np.ndarray, fs: float) -> sparse.csr_array:
    """Where a jump in level, slope or curvature explains much of the surprise."""
    n, since = len(surprise), np.arange(len(taps), dtype=float)
    jumps = np.array([np.convolve(since**power, taps)[: len(taps)] for power in range(3)])
    atoms = np.linalg.qr(jumps.T)[0].T
    padded = np.r_[surprise, np.zeros(len(taps) - 1)]
    energy = np.sum([np.correlate(padded, atom) ** 2 for atom in atoms], axis=0)
    at = signal.find_peaks(energy, height=CORNER, distance=max(1, 0.25 * fs))[0]
    values = np.sqrt(energy[at] / len(atoms) - 1)[:, None, None] * atoms
    columns = np.broadcast_to(at[:, None, None] + np.arange(len(taps)), values.shape)
    starts = len(taps) * np.arange(len(at) * len(atoms) + 1)
    shape = len(starts) - 1, len(padded)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)[:, :n]


def _fit_corners(corners: sparse.csr_array, moments: np.ndarray) -> np.ndarray:
    if not len(moments):
        return moments
    products = corners @ corners.T + sparse.eye_array(len(moments))
    return splu(sparse.csc_array(products), permc_spec="NATURAL").solve(moments)


def _roughness(x: np.ndarray, fs: float, valid: np.ndarray, least: float = 1e-30) -> np.ndarray:
    power = band_pass(x * valid, fs, None, BAND, order=2) ** 2
    local = ndimage.gaussian_filter1d(power, 0.1 * fs)
    return local / max(least, np.median(local[valid > 0]) if valid.any() else 0)


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
