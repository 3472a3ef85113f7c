"""A signal's modes among those of noises, by their energy for their period."""

from dataclasses import dataclass

import numpy as np

USUAL_MODE = 0.8  # the share of noises that must have a mode, for it to set an expectation
FAR_OFF = 4  # of the noises' standard deviations
SPREAD_PERCENTILE = 90  # the upper side is the one that is tested, and the two differ


@dataclass(frozen=True, eq=False)
class Figures:
    """A row for each series. The first two are logarithms by mode, and NaN for an empty one."""

    energy: np.ndarray  # over the variance of the series' shocks
    period: np.ndarray  # from zero crossings, which are quick to count
    shape: np.ndarray  # of the noise that was fitted to the series

    @classmethod
    def joined(cls, parts: list["Figures"]) -> "Figures":
        return cls(
            np.concatenate([part.energy for part in parts]),
            np.concatenate([part.period for part in parts]),
            np.concatenate([part.shape for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class Ranked:
    """For each mode of the signal."""

    p: np.ndarray
    limit: np.ndarray  # the `Figures.energy` at which p reaches the level


def figures_of(
    imfs: np.ndarray, weights: np.ndarray, variance: np.ndarray, shape: np.ndarray
) -> Figures:
    """`imfs` is (series, mode, time), and `weights` the time that each sample stands for."""
    with np.errstate(divide="ignore"):
        energy = np.log(imfs**2 @ weights / weights.sum()) - np.log(variance)
        period = np.log(2 * weights.sum() / np.diff(imfs > 0).sum(axis=2))
    is_empty = ~np.isfinite(energy) | ~np.isfinite(period)
    energy[is_empty] = period[is_empty] = np.nan
    return Figures(energy, period, shape)


def rank(series: Figures, level: float) -> Ranked:
    """The first series is the signal. It is scored just as the noises are.

    A mode is compared with noise of its own period, and not of its own number: a strong cycle
    comes first, however slow it is.
    """
    usual = np.flatnonzero(np.isfinite(series.energy[1:]).mean(axis=0) >= USUAL_MODE)
    if not len(usual):
        return Ranked(np.ones(series.energy.shape[1]), np.full(series.energy.shape[1], np.nan))
    periods = np.transpose([_expected(series.period[:, k], series.shape) for k in usual])
    energies = np.transpose([_expected(series.energy[:, k], series.shape) for k in usual])
    expected = _along(series.period, periods, energies)
    for k in usual:
        expected[:, k] += _by_own_period(series.energy[:, k] - expected[:, k], series.period[:, k])
    excess = series.energy - expected
    spreads = np.nanpercentile(excess[:, usual], SPREAD_PERCENTILE, axis=0)
    spreads = np.maximum(spreads, np.nanstd(excess[1:, usual], axis=0) / 2) + np.finfo(float).eps
    spread = _along(series.period, periods, np.broadcast_to(spreads, periods.shape))
    scores = np.nan_to_num(excess / spread, nan=-np.inf)
    extremes = np.sort(scores[1:].max(axis=1))
    p = (len(scores) - np.searchsorted(extremes, scores[0])) / len(scores)
    return Ranked(p, expected[0] + spread[0] * extremes[-int(level * len(scores))])


def _expected(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For each series, from its own noise's shape, which was fitted and so is a little off."""
    known = np.isfinite(values)
    shape = _tamed(shape)
    design = np.c_[np.ones(len(shape)), shape]
    by_shape = shape @ np.linalg.lstsq(design[known], _tamed(values)[known])[0][1:]
    return by_shape + np.median((values - by_shape)[known])


def _by_own_period(excess: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Within one mode, energy follows the period more steeply than from mode to mode.

    That matters where ties make a signal's periods a little unlike its noises'. A period that is
    far off is a cycle's, and moves the expectation no further.
    """
    known = np.isfinite(excess)
    offset = _tamed(period) - np.nanmedian(period)
    return offset * np.linalg.lstsq(offset[known, None], _tamed(excess)[known])[0]


def _tamed(values: np.ndarray) -> np.ndarray:
    """The signal takes part in each fit, as the noises do. But a strong cycle must not bend it."""
    centre = np.nanmean(values[1:], axis=0)
    reach = FAR_OFF * np.nanstd(values[1:], axis=0)
    return values.clip(centre - reach, centre + reach)


def _along(at: np.ndarray, periods: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each series' own curve of `values` over `periods`, at its modes' periods."""
    rising = np.maximum.accumulate(periods, axis=1)
    return np.array([np.interp(*curve) for curve in zip(at, rising, values, strict=True)])
