"""Fast ensemble empirical mode decomposition, and stroke volume from a breathing belt."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each public name and its module. They load on first use, which keeps the import instant.
_PUBLIC = {
    "engine.family": ("emd", "eemd", "ceemd", "ceemdan", "iceemdan"),
    "engine.run": ("extend", "merge", "ensemble_size"),
    "engine.spectra": ("instantaneous", "hilbert_spectrum", "mode_table", "HilbertSpectrum"),
    "engine.result": ("Decomposition",),
    "cardio.pipeline": ("stroke_volume",),
    "cardio.result": ("StrokeVolume",),
    "cardio.belts": ("calibrate", "Calibration"),
    "cardio.summaries": (
        "average",
        "change_from_baseline",
        "by_breath_phase",
        "stroke_volume_variation",
    ),
    "cardio.pulse": ("pulse_contour", "PulseContour"),
    "cardio.agreement": ("match_beats", "agreement", "Agreement"),
    "cardio.conditions": ("compare_conditions",),
    "io.formats": ("read",),
    "io.recording": ("Recording", "Channel"),
    "cohort.recordings": ("import_recordings",),
    "cohort.run": ("run_cohort", "decompose_cohort"),
    "cohort.export": ("export_cohort", "load_result"),
    "report.recording": ("write_report",),
    "cardio.simulator": ("simulate", "Simulation"),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gpuemd' has no attribute {name!r}")
    return getattr(import_module(f"gpuemd.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
