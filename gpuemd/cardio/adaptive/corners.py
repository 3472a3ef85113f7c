"""A breath can start or turn abruptly. Each such corner gets a few free terms of its own."""

import numpy as np
from scipy import signal, sparse
from scipy.sparse.linalg import splu

from gpuemd.cardio.adaptive.variance import Equaliser

CORNER = 50.0  # a chi-square, on three terms; weaker corners are better left to the equaliser
TERMS = 3  # a jump in level, in slope and in curvature
CLOSEST = 0.25  # seconds between corners; nearer ones are one event


def find_corners(
    surprise: np.ndarray, taps: np.ndarray, fs: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where a jump in level, slope or curvature explains much of the surprise.

    Returns each term's first sample, and its values from there on, for a prior spread of 1.
    """
    since = np.arange(len(taps), dtype=float)
    jumps = np.array([np.convolve(since**power, taps)[: len(taps)] for power in range(TERMS)])
    atoms = np.linalg.qr(jumps.T)[0].T
    padded = np.r_[surprise, np.zeros(len(taps) - 1)]
    energy = np.sum([np.correlate(padded, atom) ** 2 for atom in atoms], axis=0)
    at = signal.find_peaks(energy, height=CORNER, distance=max(1, CLOSEST * fs))[0]
    values = np.sqrt(energy[at] / len(atoms) - 1)[:, None, None] * atoms
    return at.repeat(len(atoms)), values.reshape(-1, len(taps))


def as_rows(starts: np.ndarray, values: np.ndarray, size: int) -> sparse.csr_array:
    """Short pieces as sparse rows of `size` samples. What overhangs an end is dropped."""
    at = starts[:, None] + np.arange(values.shape[1])
    kept = (at >= 0) & (at < size) & (values != 0)
    bounds = np.r_[0, kept.sum(axis=1).cumsum()]
    return sparse.csr_array((values[kept], at[kept], bounds), shape=(len(starts), size))


def equalise(starts: np.ndarray, values: np.ndarray, equaliser: Equaliser) -> sparse.csr_array:
    """The corners' terms through the equaliser, as sparse rows."""
    return as_rows(*equaliser.apply_pieces(starts, values), len(equaliser.by_sample))


def fit_corners(corners: sparse.csr_array, moments: np.ndarray) -> np.ndarray:
    """The corners' terms, given their products with what is fitted."""
    if not len(moments):
        return moments
    products = corners @ corners.T + sparse.eye_array(len(moments))
    return splu(sparse.csc_array(products), permc_spec="NATURAL").solve(moments)
