"""Scores against a simulator's truth. It shares nothing with the package's agreement code."""

from types import SimpleNamespace

import numpy as np


def score(beats, truth, edge=5.0, skip=()):
    """Every true beat more than `edge` seconds from an end, and outside `skip`, counts."""
    r, t = truth.r_times, beats.time.to_numpy()
    end = len(truth.belt) / truth.fs
    counted = (r > edge) & (r < end - edge)
    for start, stop in skip:
        counted &= (r < start) | (r > stop)
    nearest = np.abs(t[None] - r[counted, None]).argmin(axis=1)
    lag = t[nearest] - r[counted]
    # Beats found in the belt start at the ejection, a steady delay after R.
    hit = np.abs(lag - np.median(lag)) < np.minimum(0.15, 0.4 * np.gradient(r)[counted])
    found, true = beats.iloc[nearest[hit]], truth.stroke_volume[counted][hit]
    inside = np.flatnonzero((t > edge + 0.5) & (t < end - edge - 0.5))
    with np.errstate(invalid="ignore", divide="ignore"):
        error = 100 * (found.stroke_volume.to_numpy() - true) / true.mean()
        return SimpleNamespace(
            bias=error.mean(),
            limits=1.96 * error.std(),
            r=np.corrcoef(found.stroke_volume, true)[0, 1],
            covered=100 * np.mean((found.low < true) & (true < found.high)),
            found=100 * hit.mean(),
            false=100 * np.mean(~np.isin(inside, nearest[hit])),
            trusted=100 * np.mean(found.flag == ""),
            constant=196 * true.std() / true.mean(),
            limits_15=1.96 * np.sqrt(np.mean(np.convolve(error, np.ones(15) / 15, "valid") ** 2)),
        )
