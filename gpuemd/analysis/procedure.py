"""What was really done to a recording, for a report's methods paragraph."""

from dataclasses import dataclass

from gpuemd.cardio.belt.notes import NOTES
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import StrokeVolumeSettings


@dataclass(frozen=True)
class Procedure:
    settings: StrokeVolumeSettings
    revision: int
    timing: str  # "ecg", "belt", "r_times", "ecg, then belt", or "" where the result does not say
    calibrated: bool
    leak_removed: bool
    reference: str  # its kind, or "" without one


def procedure_of(result: StrokeVolume) -> Procedure:
    return Procedure(
        settings=result.settings,
        revision=result.revision,
        timing=_timing(result),
        calibrated=result.unit == "mL",
        leak_removed=any(NOTES[key] in result.notes for key in ("leak removed", "spike removed")),
        reference=result._reference_kind,
    )


def _timing(result: StrokeVolume) -> str:
    if NOTES["dead ECG"] in result.notes:
        return "ecg, then belt"
    if result.belt_name:  # it came from a file
        return "ecg" if result.ecg_name else "belt"
    return result._timing
