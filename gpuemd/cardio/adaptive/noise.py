"""Everything in the belt that does not repeat: its colour, and its size at each instant."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np
from scipy import ndimage, sparse

from gpuemd.cardio.adaptive.prediction import Predictor, fit_predictor
from gpuemd.cardio.adaptive.variance import local_variance, roughness

ROUGH = (10.0, 2.0)  # times the usual power, of the slope and of the surprise: the start of a jolt


@dataclass(frozen=True, eq=False)
class Noise:
    """A filter, and then a weight for each sample, which leave noise of unit variance."""

    predictor: Predictor
    weights: np.ndarray
    # Weights in which a sample has no say itself. Its own say plays down jolts, but also every way
    # in which a beat differs from the fitted shape.
    foretold_weights: np.ndarray
    roughness: np.ndarray  # the local power in the heart's band, over its usual value

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        return self.predictor.surprise(x, self.weights)

    def products(self, *blocks: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Those of the blocks' rows, once whitened. See `regression`."""
        rows = np.empty((sum(map(len, blocks)), len(self.weights)))
        for block, end in zip(blocks, accumulate(map(len, blocks)), strict=True):
            self.predictor.surprise(block, self.weights * weights, rows[end - len(block) : end])
        return rows @ rows.T

    def whiten_parts(self, parts: sparse.csr_array) -> sparse.csr_array:
        """Each row by itself. A row is one short run of samples, and the runs are in order."""
        (count, size), lengths = parts.shape, np.diff(parts.indptr)
        # The cap bounds the work on a long gap, whose samples have no weight anyway.
        widths = lengths.clip(max=int(4 * np.median(lengths)) + 1) + len(self.predictor.ladder)
        busy = np.flatnonzero(lengths)
        starts, widths = parts.indices[parts.indptr[busy]], widths[busy]
        # Parts far enough apart do not meet in the filter, so they share a row.
        rows = int((np.searchsorted(starts, starts + widths) - np.arange(len(busy))).max())
        row = np.arange(len(busy)) % rows
        shared = sparse.csr_array((np.ones(len(busy)), (row, busy)), (rows, count)) @ parts
        at = starts[:, None] + np.arange(widths.max())
        kept = at < np.minimum(starts + widths, size)[:, None]
        lengths[busy] = kept.sum(axis=1)
        values = self.whiten(shared.toarray())[row.repeat(lengths[busy]), at[kept]]
        return sparse.csr_array((values, at[kept], np.r_[0, lengths.cumsum()]), parts.shape)


def first_noise(rest: np.ndarray, fs: float, usable: np.ndarray, floor: float) -> Noise:
    """A model that only plays down jolts, since `rest` still holds every change of the beats."""
    calm = np.maximum(1, roughness(np.gradient(rest), fs, usable) / ROUGH[0]) ** -2
    predictor = fit_predictor(rest, fs, usable, calm, floor)
    rough = roughness(predictor.surprise(rest), fs, predictor.valid)
    jolts = ndimage.gaussian_filter1d(rough, fs / 2) / (2 * ROUGH[1])
    weights = np.maximum(1, jolts) ** -0.5
    return Noise(predictor, weights, weights, rough)


def colour(
    noise: Noise, rest: np.ndarray, fs: float, usable: np.ndarray, floor: float
) -> Predictor:
    """The filter for `rest`, in which the jolts that `noise` knows of count less."""
    return fit_predictor(rest, fs, usable, np.maximum(1, noise.roughness / ROUGH[1]) ** -1.5, floor)


def weigh(
    predictor: Predictor, left: np.ndarray, fs: float, floor: float, breath: np.ndarray
) -> Noise:
    """The weights for `left`, as if it also held white noise of standard deviation `floor`."""
    surprise = predictor.surprise(left + floor * _white(len(left)))
    local = local_variance(surprise, fs, predictor.valid, breath)
    return Noise(
        predictor, 1 / np.sqrt(local.variance), 1 / np.sqrt(local.foretold), local.roughness
    )


@lru_cache(maxsize=8)
def _white(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal(size)
