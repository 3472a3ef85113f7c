"""A long record goes in overlapping windows, each analysed on its own and then joined."""

from dataclasses import dataclass

import numpy as np

MARGIN = 10.0  # seconds that a window sees beyond its own
# Whole numbers of each paper's sequences. The adaptive method's is the longest that it takes.
LENGTHS = {"adaptive": 600.0, "double": 120.0, "scored": 120.0, "fixed": 120.0, "tcg": 60.0}


@dataclass(frozen=True)
class Window:
    """It answers for `start` to `stop`, in seconds, and reads MARGIN more on each side."""

    start: float
    stop: float

    def samples(self, fs: float) -> slice:
        """What to read of a channel at this rate. It may reach past the channel's end."""
        return slice(max(0, round((self.start - MARGIN) * fs)), round((self.stop + MARGIN) * fs))

    def own(self, fs: float) -> slice:
        """The part of those samples that lies between the margins."""
        first = self.samples(fs).start
        return slice(round(self.start * fs) - first, round(self.stop * fs) - first)


def plan_windows(duration: float, method: str) -> list[Window]:
    """Windows that cover the record. A remainder of under half a window joins the last."""
    starts = LENGTHS[method] * np.arange(max(1, round(duration / LENGTHS[method])))
    return [
        Window(float(a), float(b)) for a, b in zip(starts, [*starts[1:], duration], strict=True)
    ]


def own_beats(
    times: list[np.ndarray], durations: list[np.ndarray], windows: list[Window]
) -> list[np.ndarray]:
    """Which of each window's beats to keep, so that none is lost or doubled at a join.

    Two windows may time one beat slightly differently, even on either side of the join. So a
    window takes over where the last kept beat ends, and not at a fixed time.
    """
    masks = []
    taken = -np.inf
    for starts, lengths, window in zip(times, durations, windows, strict=True):
        kept = (starts > max(taken, window.start - MARGIN / 2)) & (starts < window.stop)
        if kept.any():
            taken = starts[kept][-1] + min(lengths[kept][-1], MARGIN / 2) / 2
        masks.append(kept)
    return masks
