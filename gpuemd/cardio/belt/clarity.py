"""Which of several belts, or of several leads, shows the heart best."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from gpuemd.cardio.belt.inputs import Inputs, Signal
from gpuemd.cardio.belt.joining import finish
from gpuemd.cardio.belt.one_window import first_pass
from gpuemd.cardio.belt.plan import Plan
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.leads import cleanness

PROBE_SECONDS = 60.0
AS_CLEAN = 0.97  # of the best lead's score; closer than this is a tie


def clearest(candidates: Sequence[Inputs], compute: Compute) -> int:
    """The index of the record whose belt shows the heart best."""
    with threadpool_limits(1, "blas"):
        return int(np.argmax([clarity(inputs, compute) for inputs in candidates]))


def cleanest_leads(leads: Sequence[Signal]) -> list[int]:
    """The cleanest lead's index, and the next one's if it has beats. A tie goes to the first."""
    scores = [
        sum(
            cleanness(lead[w.samples(lead.fs)], lead.fs) for w in probe_windows(lead.size / lead.fs)
        )
        for lead in leads
    ]
    best = next(i for i, score in enumerate(scores) if score >= AS_CLEAN * max(scores))
    others = [i for i, score in enumerate(scores) if i != best and score > 0]
    return [best, *sorted(others, key=lambda i: -scores[i])[:1]]


def probe_windows(duration: float) -> list[Window]:
    """Up to three short windows, spread over the record, on which to compare belts."""
    count = int(np.clip(duration // (2 * PROBE_SECONDS), 1, 3))
    starts = np.maximum(0, (np.arange(count) + 0.5) * duration / count - PROBE_SECONDS / 2)
    return [Window(float(s), min(duration, s + PROBE_SECONDS)) for s in starts]


def clarity(inputs: Inputs, compute: Compute) -> float:
    """How well a record's belt shows the heart: the beats' mean quality, summed over probes."""
    settings = StrokeVolumeSettings()
    tables = (
        finish(first_pass(inputs, window, settings, compute), Plan([], [], [], []), settings).beats
        for window in probe_windows(inputs.duration)
    )
    return sum(float(beats.quality.mean()) for beats in tables if len(beats))
