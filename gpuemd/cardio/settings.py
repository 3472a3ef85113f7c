"""The stroke-volume settings: validated once, and stored beside every result."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar, cast

from gpuemd.cardio.signals.sensor import Sensor
from gpuemd.engine.settings import MAX_MEMBERS
from gpuemd.validate import choice, number, whole

# Each method's ensemble: members for "double", and complementary pairs for the others.
MEMBERS = {"adaptive": 16, "double": 10_000, "scored": 100, "fixed": 200, "tcg": 16}
METHODS = tuple(MEMBERS)
# Raise a method's revision whenever its results change, so that old ones are not mixed with new.
# The papers' methods take their beats and flags from the adaptive one, and so change with it.
REVISIONS = dict.fromkeys(METHODS, 4)
SENSOR = ("high_pass", "low_pass", "low_pass_order", "piezo")
HIGHEST_CORNER = 1000.0  # Hz
HIGHEST_ORDER = 8
Group = TypeVar("Group")


@dataclass(frozen=True)
class StrokeVolumeSettings:
    """Everything that decides a result, bar the signals. See `gpuemd.stroke_volume`."""

    method: str = "adaptive"
    members: int | None = None
    paper_modes: bool = False
    pool: bool = True
    inverted: bool = False
    seed: int = 0
    high_pass: float = 0.0
    low_pass: float = 0.0
    low_pass_order: int = 2
    piezo: bool = False

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        members = MEMBERS[self.method] if self.members is None else self.members
        object.__setattr__(self, "members", whole("members", members, 1, MAX_MEMBERS))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**64 - 1))
        if self.paper_modes and self.method not in ("double", "scored", "fixed"):
            raise ValueError("paper_modes applies to method='double', 'scored' or 'fixed' only.")
        for name in ("high_pass", "low_pass"):
            object.__setattr__(self, name, number(name, getattr(self, name), 0, HIGHEST_CORNER))
        order = whole("low_pass_order", self.low_pass_order, 1, HIGHEST_ORDER)
        object.__setattr__(self, "low_pass_order", order)
        if 0 < self.low_pass <= self.high_pass:
            raise ValueError("low_pass must be above high_pass. Both are corners, in Hz.")

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.high_pass, self.low_pass, self.low_pass_order, self.piezo)

    def stated(self) -> dict[str, Any]:
        """The settings by name. The sensor's are left out at their defaults, because a stored run
        is named after its settings, and format 1 had none of them."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name not in SENSOR or getattr(self, field.name) != field.default
        }


def picked(kind: type[Group], options: dict[str, Any]) -> Group:
    """One group of a function's options. Its fields are the one list of them."""
    return kind(**{f.name: options[f.name] for f in fields(cast(Any, kind)) if f.name in options})


@dataclass(frozen=True)
class Compute:
    """Where the ensembles run. It changes nothing but rounding."""

    backend: str = "auto"
    threads: int | None = None

    def options(self, settings: StrokeVolumeSettings) -> dict[str, Any]:
        return {"seed": settings.seed, "backend": self.backend, "threads": self.threads}
