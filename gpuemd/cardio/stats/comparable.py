"""A record's beats, made ready so that any two sets of them compare like with like."""

from dataclasses import dataclass

import pandas as pd

from gpuemd.cardio.stats.lungs import at_same_lung_volume, has_lung_volume
from gpuemd.cardio.stats.waves import Waves, waves_of
from gpuemd.cardio.stats.weighting import has_errors

LACKS = (
    "These beats lack the lung volumes and waves that came with revision 4 of the method, so this "
    "allows for no change of the lungs, or of the beat's timing or shape. Measure them anew."
)


@dataclass(frozen=True, eq=False)
class Comparable:
    """`beats` is as from `weighted_beats`. Its rows are those of `waves`."""

    beats: pd.DataFrame
    waves: Waves | None = None
    lacks: str = ""  # a sentence on what comparisons of these beats cannot allow for


def comparable_beats(beats: pd.DataFrame, match_lung_volume: bool) -> Comparable:
    """From `weighted_beats`."""
    if match_lung_volume and has_lung_volume(beats):
        beats = at_same_lung_volume(beats)
    waves = waves_of(beats)
    from_an_earlier_fit = has_errors(beats) and waves is None and not has_lung_volume(beats)
    return Comparable(beats, waves, LACKS if from_an_earlier_fit else "")
