"""The one estimator of a mean: each beat's own size, weighted by its own error."""

import numpy as np
import pandas as pd

from gpuemd.cardio.flags import METHODS_OWN, MISLEADING, SPOILED, UNMEASURED
from gpuemd.cardio.signals.cycles import LONGEST_BEAT
from gpuemd.cardio.stats.tables import beat_table, counted_beats, flags_of, own_sizes
from gpuemd.confidence import Z95

MEANS = (
    "time", "duration", "beats", "stroke_volume", "uncertainty", "low", "high", "heart_rate",
    "cardiac_output",
)  # fmt: skip
LEAST_SCATTER = 0.08  # of the size: what breathing alone does to a steady heart
CONTEXT = 61  # beats, over which a level or a scatter is judged
OUTLIER = 3.5  # standard deviations from the level, beyond which a spoiled beat's error is doubted


def weighted_beats(result: object, flagged: bool = False) -> pd.DataFrame:
    """The beats that say something, with ``size``, ``error``, ``scatter`` and ``weight``.

    ``error`` is the fit's, and ``scatter`` how far true sizes stray from their level. A weight
    follows both, so clean beats count alike. With `flagged`, or without errors from a fit, the
    beats are `plain_beats`.
    """
    every = beat_table(result, flagged=True, unmeasured=True, own_flags=flagged)
    if flagged or not has_errors(every):
        return plain_beats(counted_beats(every, flagged))
    kept = ~flags_of(every).isin((*UNMEASURED, *MISLEADING, *METHODS_OWN))
    kept &= np.isfinite(own_sizes(every)) & (every.fit_error > 0)
    table = every[kept]
    size = own_sizes(table)
    error = table.fit_error

    # True sizes scatter by as much as neighbours differ beyond their errors. The errors count
    # twice, so that noise alone seldom passes for scatter.
    usual_error = _around(error).median()
    beyond_errors = (_spread(size.diff()) ** 2 / 2 - 2 * usual_error**2).clip(lower=0).fillna(0)
    # A least scatter that followed the level would have small beats outweigh large ones.
    scatter = np.sqrt(np.maximum(beyond_errors, (LEAST_SCATTER * size.median()) ** 2))

    score = (size - _around(size).median()).abs() / np.hypot(error, scatter)
    is_spoiled = flags_of(table).isin(SPOILED)
    error = error * np.where(is_spoiled, np.maximum(1, score / OUTLIER) ** 2, 1)
    weight = 1 / (error**2 + scatter**2)
    table = table.assign(size=size, error=error, scatter=scatter, weight=weight)
    return table if "scale_error" in table else table.assign(scale_error=0.0)


def plain_beats(table: pd.DataFrame) -> pd.DataFrame:
    """The same columns, for beats that all count alike. ``error`` is NaN where it is unknown."""
    error = table.fit_error if has_errors(table) else np.nan
    scale = table.scale_error.fillna(0) if "scale_error" in table else 0.0
    size = own_sizes(table)
    return table.assign(size=size, error=error, scatter=0.0, weight=1.0, scale_error=scale)


def interval_beats(every: pd.DataFrame) -> pd.DataFrame:
    """The same columns with each beat's length as its ``size``, which no turn or flag spoils."""
    length = every.duration if "duration" in every else -every.time.diff(-1)
    columns = {"error": np.nan, "scatter": 0.0, "weight": 1.0, "scale_error": 0.0}
    return every.assign(size=length, **columns)[length.between(1e-9, LONGEST_BEAT)]


def with_own_errors(beats: pd.DataFrame) -> pd.DataFrame:
    """Beats without errors from a fit, with all of their scatter taken as error."""
    size = beats["size"]
    error = (_spread(size.diff()) / np.sqrt(2)).clip(lower=1e-9 * size.abs().median())
    return beats.assign(error=error)[error > 0]


def has_errors(beats: pd.DataFrame) -> bool:
    """Whether a fit gave each beat its own error. The papers' methods do not."""
    return "fit_error" in beats and bool(beats.fit_error.notna().any())


def mean_of(beats: pd.DataFrame) -> dict[str, float]:
    """One row of `average`, from weighted beats."""
    if beats.empty:
        return dict.fromkeys(MEANS, np.nan) | {"beats": 0}
    mean, error = map(float, mean_and_error(running_sums(beats)[:, -1]))
    if np.isnan(error):
        error = beats["size"].sem()
    error = float(np.hypot(error, beats.scale_error.mean()))
    lengths = beats.get("duration", pd.Series([np.nan]))
    rate = 60 / float(lengths.mean())
    start = beats.time.iloc[0]
    return {
        "time": start,
        "duration": beats.time.iloc[-1] + np.nan_to_num(lengths.iloc[-1]) - start,
        "beats": len(beats),
        "stroke_volume": mean,
        "uncertainty": error,
        "low": mean - Z95 * error,
        "high": mean + Z95 * error,
        "heart_rate": rate,
        "cardiac_output": mean * rate,
    }


def running_sums(beats: pd.DataFrame) -> np.ndarray:
    """(sum, beat + 1). The difference of two columns is what `mean_and_error` takes."""
    weight = beats.weight.to_numpy(float)
    scatter_variance = beats.scatter.to_numpy(float) ** 2
    terms = [
        np.ones(len(weight)),
        weight,
        weight * beats["size"].to_numpy(float),
        (weight * beats.error.to_numpy(float)) ** 2,
        scatter_variance,
        weight * scatter_variance,
        weight**2 * scatter_variance,
    ]
    return np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))


def mean_and_error(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean, and its standard error as an estimate of the beats' plain true mean."""
    count, weight, total, noise, scatter, weighted_scatter, twice_weighted_scatter = sums
    # The sum of each beat's variance of scatter, times (its share of the weight - 1 / count) ** 2.
    unequal = twice_weighted_scatter / weight**2
    unequal = unequal - 2 * weighted_scatter / (weight * count) + scatter / count**2
    return total / weight, np.sqrt(np.maximum(0, noise / weight**2 + unequal))


def _around(values: pd.Series) -> "pd.api.typing.Rolling":
    return values.rolling(CONTEXT, center=True, min_periods=1)


def _spread(steps: pd.Series) -> pd.Series:
    return 1.4826 * _around(steps.abs()).median()
