"""Scored modes: Fontecave-Jallon, Videlier et al. 2013."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import signal

from gpuemd.cardio.papers.common import FS, MODES, Extracted, TimedBelt, ceemd_by_sequence, mode_run
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.cycles import beat_heights
from gpuemd.cardio.signals.samples import runs

SEQUENCE = 20.0  # seconds
NOISE = 1 / 0.6  # the paper gives a signal-to-noise ratio of 0.6
SHORTEST_EJECTION = 5  # samples
LONGEST_EJECTION = 20
LATEST = 0.4  # seconds after R by which an ejection must start
PASS = 0.75
STEADIEST = 12  # beats


def extract(belt: TimedBelt, settings: StrokeVolumeSettings, compute: Compute) -> Extracted:
    imfs = ceemd_by_sequence(belt.x, belt.lead, SEQUENCE, NOISE, settings, compute)
    rows = []
    for first, last in combinations_with_replacement(range(1, MODES + 1), 2):
        cardiac = imfs[mode_run(first, last)].sum(axis=0)
        score = ejection_rate(-belt.ejection * cardiac, belt.times)
        rows.append((first, last, score, beat_heights(cardiac, FS, belt.times).mean()))
    scores = pd.DataFrame(rows, columns=["first_mode", "last_mode", "score", "amplitude"])
    passed = scores[scores.score >= PASS]
    if settings.paper_modes:
        best = scores.index[(scores.first_mode == 3) & (scores.last_mode == 5)][0]
    else:
        best = passed.amplitude.idxmax() if len(passed) else scores.score.idxmax()
    scores["chosen"] = scores.index == best
    chosen = mode_run(scores.first_mode[best], scores.last_mode[best])
    flag = "" if len(passed) or settings.paper_modes else "low score"
    return Extracted(imfs[chosen].sum(axis=0), imfs, chosen, flag=flag, scores=scores)


def ejection_rate(cardiac: np.ndarray, times: np.ndarray) -> float:
    """The share of beats that start with 50 to 200 ms of steep fall."""
    slope = signal.savgol_filter(cardiac, 5, 2, deriv=1)
    if not (slope < 0).any():
        return 0.0
    starts, stops = runs(slope < -slope[slope < 0].std())
    lengths = stops - starts
    is_ejection = (lengths >= SHORTEST_EJECTION) & (lengths <= LONGEST_EJECTION)
    falls = np.r_[starts[is_ejection] / FS, np.inf]
    delay = falls[np.searchsorted(falls, times[:-1])] - times[:-1]
    return float(np.mean(delay <= np.minimum(LATEST, np.diff(times) / 2)))
