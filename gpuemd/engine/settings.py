"""The engine's settings: validated once, and stored beside every result."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpuemd.validate import choice, number, positive, whole

METHODS = ("emd", "eemd", "ceemd", "ceemdan", "iceemdan", "mask_sift", "memd", "meemd", "vmd")
STARTS = ("spread", "zero")
ENVELOPES = ("cubic", "pchip")
ENDS = ("linear", "mirror")
LATER_DEFAULTS = {"exact": False, "shared_noise": False, "envelope": "cubic", "ends": "linear"}
DEFAULT_THRESHOLDS: dict[str, tuple[float, ...]] = {
    "fixed": (),
    "s_number": (4,),
    "sd": (0.2,),
    "rilling": (0.05, 0.5, 0.05),
}
MAX_MEMBERS = 10**9
MAX_MODES = 100
MAX_SIFTS = 100_000

Threshold = float | Sequence[float] | None


@dataclass(frozen=True)
class EmdSettings:
    """Everything that decides a decomposition, bar rounding.

    `members` and `first_member` count pairs for ``"ceemd"``. The fields are described
    under `gpuemd.eemd`.
    """

    method: str = "emd"
    members: int = 1
    noise: float = 0.0
    sifts: int | None = None
    modes: int | None = None
    stop: str = "fixed"
    threshold: Threshold = None
    seed: int | None = 0
    first_member: int = 0
    exact: bool = False
    shared_noise: bool = False
    envelope: str = "cubic"
    ends: str = "linear"

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        choice("stop", self.stop, tuple(DEFAULT_THRESHOLDS))
        choice("envelope", self.envelope, ENVELOPES)
        choice("ends", self.ends, ENDS)
        sifts = (10 if self.stop == "fixed" else 100) if self.sifts is None else self.sifts
        seed = np.random.default_rng().integers(2**63) if self.seed is None else self.seed
        size = "pairs" if self.method == "ceemd" else "members"
        refuse_times(self.method, "sifts", self.sifts)
        refuse_times(self.method, size, self.members)
        checked = {
            "members": whole(size, self.members, 1, MAX_MEMBERS),
            "noise": number("noise", self.noise, 0, 1000),
            "sifts": whole("sifts", sifts, 1, MAX_SIFTS),
            "modes": None if self.modes is None else whole("modes", self.modes, 1, MAX_MODES),
            "threshold": _thresholds(self.stop, self.threshold),
            "seed": whole("seed", seed, 0, 2**64 - 1),
            "first_member": whole("first_member", self.first_member, 0, 3 * MAX_MEMBERS),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def stated(self) -> dict[str, Any]:
        """The settings by name. Later ones are left out at their defaults, because a stored run
        is named after its settings."""
        return {k: v for k, v in asdict(self).items() if (k, v) not in LATER_DEFAULTS.items()}

    @property
    def has_errors(self) -> bool:
        """Whether the members are independent, so that their mean has a standard error."""
        return self.method in ("eemd", "ceemd") and self.members > 1

    @property
    def copies(self) -> int:
        """How many noisy signals one draw of noise makes."""
        return 2 if self.method == "ceemd" else 1


@dataclass(frozen=True)
class VmdSettings(EmdSettings):
    """See `gpuemd.vmd`. Its iterations are the `sifts`, and its tolerance is the `threshold`."""

    alpha: float = 2000.0
    tau: float = 0.0
    dc: bool = False
    start: str = "spread"


def refuse_times(method: str, name: str, value: Any) -> None:
    """Other libraries take the samples' times as their second argument."""
    if getattr(value, "ndim", 0) or isinstance(value, list | range):
        raise ValueError(
            f"{name} must be one number. If these are the samples' times, write "
            f"{method}(pandas.Series(x, index=t)), or just {method}(x) where they are even."
        )


def _thresholds(stop: str, given: Threshold) -> tuple[float, ...]:
    default = DEFAULT_THRESHOLDS[stop]
    if given is None:
        return default
    values = tuple(np.ravel(np.asarray(given, dtype=object)))
    if len(values) != len(default):
        if stop == "fixed":
            raise ValueError(
                "threshold needs a stop rule: pass stop='s_number', 'sd' or 'rilling'."
            )
        raise ValueError(f"threshold for stop={stop!r} must look like {default}, not {given!r}.")
    if stop == "fixed":
        return ()
    if stop == "s_number":
        return (whole("threshold", values[0], 1, MAX_SIFTS),)
    if stop == "rilling":
        share = number("threshold's third value, a share of the samples,", values[2], 0, 1)
        return positive("threshold", values[0]), positive("threshold", values[1]), share
    return (positive("threshold", values[0]),)
