"""The stroke-volume settings: validated once, and stored beside every result."""

from dataclasses import dataclass
from typing import Any

from gpuemd.engine.settings import MAX_MEMBERS
from gpuemd.engine.validate import choice, whole

# Each method's ensemble: members for "double", and complementary pairs for the others.
MEMBERS = {"adaptive": 16, "double": 10_000, "scored": 100, "fixed": 200, "tcg": 16}
METHODS = tuple(MEMBERS)


@dataclass(frozen=True)
class StrokeVolumeSettings:
    """Everything that decides a result, bar the signals. See `gpuemd.stroke_volume`."""

    method: str = "adaptive"
    members: int | None = None
    paper_modes: bool = False
    pool: bool = True
    inverted: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        members = MEMBERS[self.method] if self.members is None else self.members
        object.__setattr__(self, "members", whole("members", members, 1, MAX_MEMBERS))
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**64 - 1))
        if self.paper_modes and self.method not in ("double", "scored", "fixed"):
            raise ValueError("paper_modes applies to method='double', 'scored' or 'fixed' only.")


@dataclass(frozen=True)
class Compute:
    """Where the ensembles run. It changes nothing but rounding."""

    backend: str = "auto"
    threads: int | None = None

    def options(self, settings: StrokeVolumeSettings) -> dict[str, Any]:
        return {"seed": settings.seed, "backend": self.backend, "threads": self.threads}
