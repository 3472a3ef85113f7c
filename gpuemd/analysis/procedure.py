"""What was really done to a recording, for a report's methods paragraph."""

from dataclasses import dataclass

from gpuemd.cardio.belt.notes import NOTES
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.stats.tables import is_excluded


@dataclass(frozen=True)
class Procedure:
    settings: StrokeVolumeSettings
    revision: int
    timing: str  # "ecg", "belt", "r_times", "ecg, then belt", or "" where the result does not say
    calibrated: bool
    leak_removed: bool
    reference: str  # its kind, or "" without one
    has_excluded: bool = False
    has_stated_turns: bool = False


def procedure_of(result: StrokeVolume) -> Procedure:
    return Procedure(
        settings=result.settings,
        revision=result.revision,
        timing=_timing(result),
        calibrated=result.unit == "mL",
        leak_removed=any(NOTES[key] in result.notes for key in ("leak removed", "spike removed")),
        reference=result._reference_kind,
        has_excluded=bool(is_excluded(result.beats).any()),
        has_stated_turns=bool(result._corrections.turns or result._corrections.not_turns),
    )


def _timing(result: StrokeVolume) -> str:
    if result._corrections.r_peaks:
        return "r_times"
    if NOTES["dead ECG"] in result.notes:
        return "ecg, then belt"
    if result.belt_name:  # it came from a file
        return "ecg" if result.ecg_name else "belt"
    return result._timing
