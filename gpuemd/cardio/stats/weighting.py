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
    every = beat_table(result, flagged=True, unmeasured=True)
    if flagged or not has_errors(every):
        return plain_beats(counted_beats(every, flagged))
    flag = flags_of(every)
    size = own_sizes(every)
    kept = ~flag.isin((*UNMEASURED, *MISLEADING, *METHODS_OWN))
    kept &= np.isfinite(size) & (every.fit_error > 0)
    table = every[kept]
    size = size[kept]
    error = every.fit_error[kept]
    level = _around(size).median()
    usual = _around(error).median()
    excess = (_spread(size.diff()) ** 2 / 2 - 2 * usual**2).clip(lower=0)
    # A scatter that followed the level would have small beats outweigh large ones.
    scatter = np.sqrt(np.maximum(excess.fillna(0), (LEAST_SCATTER * size.median()) ** 2))
    surprise = (size - level).abs() / np.hypot(error, scatter)
    error = error * np.where(flag[kept].isin(SPOILED), np.maximum(1, surprise / OUTLIER) ** 2, 1)
    table = table.assign(
        size=size, error=error, scatter=scatter, weight=1 / (error**2 + scatter**2)
    )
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
    error = np.hypot(beats["size"].sem() if np.isnan(error) else error, beats.scale_error.mean())
    lengths = beats.get("duration", pd.Series([np.nan]))
    rate = 60 / float(lengths.mean())
    start = beats.time.iloc[0]
    span = beats.time.iloc[-1] + np.nan_to_num(lengths.iloc[-1]) - start
    reach = Z95 * float(error)
    row = start, span, len(beats), mean, float(error), mean - reach, mean + reach, rate, mean * rate
    return dict(zip(MEANS, row, strict=True))


def running_sums(beats: pd.DataFrame) -> np.ndarray:
    """(sum, beat + 1). The difference of two columns is what `mean_and_error` takes."""
    w, size, error, scatter = (
        beats[n].to_numpy(float) for n in ("weight", "size", "error", "scatter")
    )
    terms = [np.ones(len(w)), w, w * size, (w * error) ** 2]
    terms += [w**power * scatter**2 for power in range(3)]
    return np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))


def mean_and_error(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean, and its standard error as an estimate of the beats' plain true mean."""
    count, weight, total, noise, s0, s1, s2 = sums
    unequal = s2 / weight**2 - 2 * s1 / (weight * count) + s0 / count**2
    return total / weight, np.sqrt(np.maximum(0, noise / weight**2 + unequal))


def _around(values: pd.Series) -> "pd.api.typing.Rolling":
    return values.rolling(CONTEXT, center=True, min_periods=1)


def _spread(steps: pd.Series) -> pd.Series:
    return 1.4826 * _around(steps.abs()).median()
