"""Sizes at one lung volume. A belt sees the heart better or worse as the lungs fill."""

import numpy as np
import pandas as pd
from scipy import ndimage

from gpuemd.cardio.stats.tables import numbered

# How far each size moves for one standard error of each of two independent terms of the gain.
# All beats of a posture share these errors.
LUNG_ERRORS = ("lung_error_1", "lung_error_2")
# The prior spread of each term, as a share of the size for a full breath. Real belts' gains differ
# by -57 to +32% between empty and full lungs. It keeps a faint belt from fitting its noise.
USUAL_SLOPE = 0.25
# The standard deviation of the window, in beats, that gives each beat its local level. Only
# differences from that level teach the gain, so that a lasting change of the heart does not.
LOCAL_BEATS = 3.0
FEWEST_BEATS = 20  # in a posture; fewer hold too few breaths
LUNG_RANGE = (1, 99)  # percentiles; the parabola is not followed beyond them
LEAST_GAIN = 0.3  # of the usual one; dividing by less would only enlarge noise


def has_lung_volume(beats: pd.DataFrame) -> bool:
    return "lung_volume" in beats and bool(beats.lung_volume.notna().any())


def at_same_lung_volume(beats: pd.DataFrame) -> pd.DataFrame:
    """`weighted_beats` as they would be at their posture's mean lung volume.

    The new column ``lung_gain`` is what each ``size`` and ``error`` was divided by.
    """
    gain = np.ones(len(beats))
    gain_errors = np.zeros((len(beats), len(LUNG_ERRORS)))
    known = np.flatnonzero(beats.lung_volume.notna())
    for _, rows in pd.Series(known).groupby(numbered(beats, "posture")[known]):
        if len(rows) >= FEWEST_BEATS:
            gain[rows], gain_errors[rows] = _fit_gain(beats.iloc[rows])
    size = beats["size"] / gain
    return beats.assign(
        size=size,
        error=beats.error / gain,
        weight=beats.weight * gain,
        lung_gain=gain,
        **{name: size * gain_errors[:, k] / gain for k, name in enumerate(LUNG_ERRORS)},
    )


def _fit_gain(beats: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's gain, which is a parabola in its lung volume, and its errors: (beat, term)."""
    weight = beats.weight.to_numpy(float)
    size = beats["size"].to_numpy(float)
    level = np.average(size, weights=weight)
    if not level > 0:
        return np.ones(len(size)), np.zeros((len(size), len(LUNG_ERRORS)))

    volume = beats.lung_volume.to_numpy(float)
    volume = volume.clip(*np.percentile(volume, LUNG_RANGE))
    volume -= np.average(volume, weights=weight)
    design = np.c_[volume, volume**2 - np.average(volume**2, weights=weight)]

    local_design = _less_local_level(design, weight)
    local_size = _less_local_level(size[:, None] / level, weight)[:, 0]
    normal = local_design.T * weight @ local_design
    moments = local_design.T * weight @ local_size
    residual = local_size - local_design @ np.linalg.lstsq(normal, moments)[0]
    variance = np.mean(weight * residual**2) + 1e-12 * weight.mean()
    covariance = np.linalg.inv(normal / variance + np.eye(len(normal)) / USUAL_SLOPE**2)
    terms = covariance @ moments / variance
    return np.maximum(LEAST_GAIN, 1 + design @ terms), design @ np.linalg.cholesky(covariance)


def _less_local_level(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    total = ndimage.gaussian_filter1d(columns * weight[:, None], LOCAL_BEATS, axis=0)
    return columns - total / ndimage.gaussian_filter1d(weight, LOCAL_BEATS)[:, None]
