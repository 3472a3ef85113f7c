"""What the researcher overrules: times to leave out, the R peaks, and the turns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.piece import SIZES
from gpuemd.cardio.flags import EXCLUDED

Spans = tuple[tuple[float, float], ...]  # each a start and a stop; in order, and not overlapping


@dataclass(frozen=True)
class Corrections:
    """In seconds."""

    excluded: Spans = ()
    r_peaks: tuple[float, ...] | None = None
    turns: tuple[float, ...] = ()
    not_turns: tuple[float, ...] = ()  # a turn that is found near one of these is dropped

    def counted_from(self, origin: float) -> "Corrections":
        def moved(times: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(time - origin for time in times)

        return Corrections(
            excluded=tuple((start - origin, stop - origin) for start, stop in self.excluded),
            r_peaks=None if self.r_peaks is None else moved(self.r_peaks),
            turns=moved(self.turns),
            not_turns=moved(self.not_turns),
        )


NO_CORRECTIONS = Corrections()


def overlaps(starts: np.ndarray, stops: np.ndarray, spans: Spans) -> np.ndarray:
    """Which of these times, each from its start to its stop, reach into any of the spans."""
    span_starts, span_stops = np.reshape(spans, (-1, 2)).T
    return np.searchsorted(span_starts, stops) > np.searchsorted(span_stops, starts, side="right")


def with_excluded(beats: pd.DataFrame, spans: Spans) -> pd.DataFrame:
    """The beats, where any that reaches into the spans has the flag and no size."""
    time = beats.time.to_numpy()
    is_excluded = overlaps(time, time + beats.duration.to_numpy(), spans)
    if not is_excluded.any():
        return beats
    beats = beats.copy()
    beats.loc[is_excluded, beats.columns.isin((*SIZES, "low", "high", "lung_volume"))] = np.nan
    beats.loc[is_excluded, "flag"] = EXCLUDED
    beats.loc[is_excluded, "quality"] = 0.0
    return beats
