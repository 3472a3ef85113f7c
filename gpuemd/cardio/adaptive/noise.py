"""Everything in the belt that does not repeat: its spectrum, and its size at each instant."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from gpuemd.cardio.adaptive.autoregression import ARModel, fit_ar_model
from gpuemd.cardio.adaptive.variance import local_variance, roughness

# A jolt starts at these multiples of the usual power: of the belt's slope, and of its innovations.
ROUGH_SLOPE = 10.0
ROUGH_INNOVATIONS = 2.0
LONGEST_PART = 4  # times the median; it bounds the work on a gap, whose samples have no weight


@dataclass(frozen=True, eq=False)
class Noise:
    """A filter, and then a weight for each sample, which leave white noise of unit variance."""

    model: ARModel
    weights: np.ndarray
    # Weights in which a sample has no say itself. Its own say plays down jolts, but also every way
    # in which a beat differs from the fitted shape.
    foretold_weights: np.ndarray
    roughness: np.ndarray  # the local power in the heart's band, over its usual value

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        return self.model.innovations(x, self.weights)

    def normal_equations(
        self, *blocks: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Of the blocks' rows, once whitened. The last row is what is fitted: see `regression`."""
        whitened = np.empty((sum(map(len, blocks)), len(self.weights)))
        first = 0
        for block in blocks:
            rows = whitened[first : first + len(block)]
            self.model.innovations(block, self.weights * weights, out=rows)
            first += len(block)
        return whitened @ whitened.T

    def whiten_parts(self, parts: sparse.csr_array) -> sparse.csr_array:
        """Each row by itself. A row is one short run of samples, and the runs are in order."""
        part_count, sample_count = parts.shape
        lengths = np.diff(parts.indptr)
        longest = int(LONGEST_PART * np.median(lengths)) + 1
        filled = np.flatnonzero(lengths)
        starts = parts.indices[parts.indptr[filled]]
        widths = lengths[filled].clip(max=longest) + len(self.model.filters)

        # Parts that lie far enough apart do not meet in the filter, so they share a signal.
        reached = np.searchsorted(starts, starts + widths) - np.arange(len(filled))
        signal_count = int(reached.max())
        signal_of = np.arange(len(filled)) % signal_count
        sharing = sparse.csr_array(
            (np.ones(len(filled)), (signal_of, filled)), (signal_count, part_count)
        )
        whitened = self.whiten((sharing @ parts).toarray())

        at = starts[:, None] + np.arange(widths.max())
        inside = at < np.minimum(starts + widths, sample_count)[:, None]
        lengths[filled] = inside.sum(axis=1)
        values = whitened[signal_of.repeat(lengths[filled]), at[inside]]
        return sparse.csr_array((values, at[inside], np.r_[0, lengths.cumsum()]), parts.shape)


def first_noise(x: np.ndarray, fs: float, usable: np.ndarray, floor: float) -> Noise:
    """A model that only plays down jolts, since `x` still holds every change of the beats."""
    calm = np.maximum(1, roughness(np.gradient(x), fs, usable) / ROUGH_SLOPE) ** -2
    model = fit_ar_model(x, fs, usable, calm, floor)
    rough = roughness(model.innovations(x), fs, model.valid)
    jolts = ndimage.gaussian_filter1d(rough, fs / 2) / (2 * ROUGH_INNOVATIONS)
    weights = np.maximum(1, jolts) ** -0.5
    return Noise(model, weights, weights, rough)


def refit_ar_model(
    noise: Noise, residual: np.ndarray, fs: float, usable: np.ndarray, floor: float
) -> ARModel:
    """The model of `residual`, in which the jolts that `noise` knows of count less."""
    calm = np.maximum(1, noise.roughness / ROUGH_INNOVATIONS) ** -1.5
    return fit_ar_model(residual, fs, usable, calm, floor)


def fit_weights(
    model: ARModel, residual: np.ndarray, fs: float, floor: float, breath: np.ndarray
) -> Noise:
    """The weights for `residual`, as if it also held white noise of standard deviation `floor`."""
    innovations = model.innovations(residual + floor * _white_noise(len(residual)))
    local = local_variance(innovations, fs, model.valid, breath)
    return Noise(model, 1 / np.sqrt(local.variance), 1 / np.sqrt(local.foretold), local.roughness)


@lru_cache(maxsize=8)
def _white_noise(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal(size)
