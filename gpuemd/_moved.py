"""Released modules that have moved. A pickle names each class by its module, so they must load."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold its names. All are below gpuemd.
MOVED = {
    "engine.family": [
        f"engine.methods.{name}" for name in ("emd", "eemd", "ceemd", "ceemdan", "iceemdan")
    ],
    "engine.run": ["engine.methods.growing", "engine.methods.decompose"],
    "engine.spectra": ["engine.modes.spectra", "engine.modes.analytic", "engine.modes.table"],
    "engine.validate": ["validate"],
    "engine.sums": ["engine.batching.sums"],
    "cardio.agreement": ["cardio.stats.agreement", "cardio.stats.matching"],
    "cardio.analysis": ["cardio.belt.piece"],
    "cardio.belts": ["cardio.belt.calibration"],
    "cardio.conditions": ["cardio.stats.conditions"],
    "cardio.pipeline": ["cardio.belt.whole_record"],
    "cardio.result": ["cardio.belt.result"],
    "cardio.summaries": [
        f"cardio.stats.{name}" for name in ("averages", "changes", "breath_phase")
    ],
}


def forward(*homes: str) -> Any:
    """A module's `__getattr__` that looks each name up in `homes`."""

    def find(name: str) -> Any:
        for home in () if name.startswith("__") else homes:
            if hasattr(module := import_module(f"gpuemd.{home}"), name):
                return getattr(module, name)
        raise AttributeError(name)

    return find


class _OldModules:
    """A finder and a loader, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        moved = name.startswith("gpuemd.") and name.removeprefix("gpuemd.") in MOVED
        return ModuleSpec(name, loader) if moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.removeprefix("gpuemd.")]
        module.__getattr__ = forward(*homes)  # type: ignore[method-assign]


def install() -> None:
    sys.meta_path.append(_OldModules())
