"""The first pass, over one stretch of belt: its beats, its noise, and what it says of the shape."""

from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.adaptive.belt import Belt
from gpuemd.cardio.adaptive.evidence import has_heartbeat
from gpuemd.cardio.adaptive.fit import Fit, fit_beats, retime
from gpuemd.cardio.adaptive.leak import Leak, find_leak
from gpuemd.cardio.adaptive.tracking import find_beats

FEWEST_BEATS = 8
LEAK_ROUNDS, SETTLED = 5, 0.01  # the most, and the change in a leak's height that ends them


@dataclass(frozen=True, eq=False)
class Survey:
    belt: Belt  # less any leak
    fit: Fit  # with the stretch's own shape
    leak: Leak | None
    from_ecg: bool
    locked: bool  # whether the stretch shows, by itself, something that repeats with the beats
    spoiled_ecg: bool = False  # there is an ECG, but most of it is unusable

    @property
    def only_leak(self) -> bool:
        return self.leak is not None and self.leak.explains(self.fit.height, self.from_ecg)


def survey_timed(
    belt: Belt, times: np.ndarray, traces: np.ndarray | None, own: tuple[float, float]
) -> Survey | None:
    """With R times. None where there are too few. See `find_leak` and `fit_beats` for the rest."""
    return _survey(belt, times, traces, own, True) if len(times) > FEWEST_BEATS else None


def survey_untimed(
    belt: Belt, imfs: np.ndarray, inverted: bool, own: tuple[float, float]
) -> Survey | None:
    """With beats that are found in the belt's modes."""
    times = find_beats(-belt.x if inverted else belt.x, imfs, belt.fs, belt.usable)
    if len(times) <= FEWEST_BEATS:
        return None
    return _survey(belt, retime(fit_beats(belt, times, own)), None, own, False)


def _survey(
    belt: Belt, times: np.ndarray, traces: np.ndarray | None, own: tuple[float, float], ecg: bool
) -> Survey:
    clean, leak = belt, None
    # A fit takes what is left of a leak for part of the beat, so the two are fitted in turn.
    for round_ in range(LEAK_ROUNDS + 1):
        fit, earlier = fit_beats(clean, times, own), leak
        found = None if round_ == LEAK_ROUNDS else find_leak(fit, traces, ecg, earlier)
        if found is None or (earlier and abs(found.height / earlier.height - 1) < SETTLED):
            break
        leak = found
        clean = replace(belt, x=belt.x - found.wave)
    # A survey is kept until the record's end, so it drops what the cycles can work out again.
    return Survey(clean, replace(fit, cycles=replace(fit.cycles)), leak, ecg, has_heartbeat(fit))
