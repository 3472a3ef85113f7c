"""The first pass, over one window: its beats, its noise, and what it says of the shape."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.evidence import has_heartbeat
from gpuemd.cardio.adaptive.fit import Belt, Fit, fit_beats, retime
from gpuemd.cardio.adaptive.leak import Leak, find_leak
from gpuemd.cardio.adaptive.tracking import find_beats

FEWEST_BEATS = 8
MOST_LEAK_ROUNDS = 5
SETTLED = 0.01  # a change in a leak's height that is smaller than this share ends the rounds


@dataclass(frozen=True, eq=False)
class Survey:
    belt: Belt  # less any leak
    fit: Fit  # with the window's own shape
    leak: Leak | None
    from_ecg: bool
    locked: bool  # whether the window shows, by itself, something that repeats with the beats
    spoiled_ecg: bool = False  # there is an ECG, but most of it is unusable

    @property
    def only_leak(self) -> bool:
        return self.leak is not None and self.leak.explains(self.fit.height, self.from_ecg)


def survey_timed(
    belt: Belt, r_times: np.ndarray, traces: np.ndarray | None, start: float, stop: float
) -> Survey | None:
    """With R times. None where there are too few. See `find_leak` and `fit_beats` for the rest."""
    if len(r_times) <= FEWEST_BEATS:
        return None
    return _survey(belt, r_times, traces, start, stop, from_ecg=True)


def survey_untimed(
    belt: Belt, imfs: np.ndarray, inverted: bool, start: float, stop: float
) -> Survey | None:
    """With beats that are found in the belt's modes."""
    times = find_beats(-belt.x if inverted else belt.x, imfs, belt.fs, belt.usable)
    if len(times) <= FEWEST_BEATS:
        return None
    times = retime(fit_beats(belt, times, start, stop))
    return _survey(belt, times, None, start, stop, from_ecg=False)


def _survey(
    belt: Belt,
    times: np.ndarray,
    traces: np.ndarray | None,
    start: float,
    stop: float,
    from_ecg: bool,
) -> Survey:
    without_leak = belt
    leak = None
    fit = fit_beats(belt, times, start, stop)
    # A fit takes what is left of a leak for part of the beat, so the two are fitted in turn.
    for _ in range(MOST_LEAK_ROUNDS):
        found = find_leak(fit, traces, from_ecg, leak)
        if found is None or (leak is not None and abs(found.height / leak.height - 1) < SETTLED):
            break
        leak = found
        without_leak = replace(belt, x=belt.x - leak.wave)
        fit = fit_beats(without_leak, times, start, stop)
    # A survey is kept until the record's end. A copy of the cycles has none of their cached arrays.
    light_fit = replace(fit, cycles=replace(fit.cycles))
    return Survey(without_leak, light_fit, leak, from_ecg, has_heartbeat(fit))
