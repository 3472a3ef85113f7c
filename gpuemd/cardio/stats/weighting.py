"""Means in which each beat counts as far as its own error warrants. They can read a faint belt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuemd.cardio.flags import METHODS_OWN, MISLEADING, SPOILED, UNMEASURED
from gpuemd.cardio.stats.averages import (
    Z95,
    beat_table,
    between,
    counted_beats,
    errors_of_mean,
    mean_of,
)

LEAST_SCATTER = 0.08  # of the size: what breathing alone does to a steady heart
CONTEXT = 61  # beats, over which a level or a scatter is judged
OUTLIER = 3.5  # standard deviations from the level, beyond which a spoiled beat's error is doubted


def weighted_beats(result: object) -> pd.DataFrame:
    """The beats that say something, with ``size``, ``error``, ``scatter`` and ``weight``.

    ``error`` is the fit's, and ``scatter`` how far true sizes stray from their level. A weight
    follows both, so clean beats count alike. Without errors from a fit, only trusted beats count,
    and all of their scatter is taken as error.
    """
    table = beat_table(result, flagged=True)
    if not has_errors(table):
        table = counted_beats(result)
        size = table.stroke_volume
        error = (_spread(size.diff()) / np.sqrt(2)).clip(lower=1e-9 * size.abs().median())
        table = table.assign(size=size, error=error, scatter=0.0, scale_error=0.0, weight=1.0)
        return table[table.error > 0]

    every = beat_table(result, flagged=True, unmeasured=True)
    flag = every.flag.fillna("") if "flag" in every else pd.Series("", every.index)
    size = every.get("unpooled", every.stroke_volume).fillna(every.stroke_volume)
    kept = ~flag.isin((*UNMEASURED, *MISLEADING, *METHODS_OWN))
    kept &= np.isfinite(size) & (every.fit_error > 0)
    table, size, error = every[kept], size[kept], every.fit_error[kept]
    level, usual = _around(size).median(), _around(error).median()
    excess = (_spread(size.diff()) ** 2 / 2 - 2 * usual**2).clip(lower=0)
    scatter = np.sqrt(np.maximum(excess.fillna(0), (LEAST_SCATTER * level) ** 2))
    surprise = (size - level).abs() / np.hypot(error, scatter)
    error = error * np.where(flag[kept].isin(SPOILED), np.maximum(1, surprise / OUTLIER) ** 2, 1)
    return table.assign(size=size, error=error, scatter=scatter, weight=1 / (error**2 + scatter**2))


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


@dataclass(frozen=True, eq=False)
class Mean:
    """A row of `average`, with the parts of its error that a comparison needs."""

    row: dict[str, float]
    error: float  # from single beats
    scales: pd.Series  # by segment: its share of the mean, times its scale's relative error


def means_over(
    result: object, groups: Sequence[Sequence[Sequence[float]]], flagged: bool
) -> list[Mean]:
    """A mean for each group of (start, stop). It is weighted wherever weak beats can add to it."""
    plain = counted_beats(result, flagged)
    weighted = weighted_beats(result) if has_errors(plain) or plain.empty else plain
    means = []
    for spans in groups:
        part, more = (
            pd.concat([between(table, span) for span in spans]).drop_duplicates("time")
            if len(spans) > 1
            else between(table, spans[0])
            for table in (plain, weighted)
        )
        row, error = mean_of(part), errors_of_mean(part)[0] if len(part) else np.nan
        if not flagged and len(more) > len(part):
            part, (mean, error) = more, map(float, mean_and_error(running_sums(more)[:, -1]))
            doubt = float(np.hypot(error, part.scale_error.mean()))
            row = mean_of(part) | {"stroke_volume": mean, "uncertainty": doubt}
            row |= {"low": mean - Z95 * doubt, "high": mean + Z95 * doubt}
            row["cardiac_output"] = mean * row["heart_rate"]
        scales = pd.Series(dtype=float)
        if {"segment", "scale_error"} <= set(part) and row["stroke_volume"] > 0:
            scales = part.scale_error.groupby(part.segment).sum() / len(part) / row["stroke_volume"]
        means.append(Mean(row, error, scales))
    return means


def has_errors(beats: pd.DataFrame) -> bool:
    """Whether a fit gave each beat its own error. The papers' methods do not."""
    return "fit_error" in beats and bool(beats.fit_error.notna().any())
