"""The result of a stroke-volume analysis."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.piece import ModeSample
from gpuemd.cardio.papers import fixed, scored
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.stats.averages import average, mean_of, steadiest
from gpuemd.cardio.stats.breath_phase import stroke_volume_variation
from gpuemd.plots.beats import plot_beats

VERDICTS = {
    "clear": "There is a clear heartbeat in this belt.",
    "faint": "This belt's heartbeat is faint or disturbed: few beats can be trusted, if any.",
    "none": "No heartbeat was found in this belt, so it gives no stroke volume.",
}
LEAST_SHARE = 0.2  # of the beats, for a verdict
METHODS_OWN_FLAGS = ("breath turn", "low score")  # these say nothing against the belt


@dataclass(frozen=True, eq=False, repr=False)
class StrokeVolume:
    """Stroke volume, beat by beat.

    Attributes
    ----------
    beats : pandas.DataFrame
        One row a beat. ``time`` and ``duration`` are in seconds, ``heart_rate`` in beats a minute.
        ``stroke_volume`` is in `unit`, with the standard error ``uncertainty`` and the 95%
        interval ``low`` to ``high``. ``breath_phase`` is 0 as inspiration starts and 0.5 as it
        ends. ``quality`` runs from 0 to 1. ``flag`` is empty for a beat to trust, and else the
        reason not to. ``fit_error`` and ``scale_error`` are the parts of the error that do and
        do not average out.
    cardiac : ndarray
        The heart's part of the belt, on the belt's own samples. NaN in gaps.
    belt : ndarray
        The belt that was analysed: the one given or chosen, or the calibrated volume.
    belt_index : int or None
        Which of two belts was chosen.
    fs : float
        The belt's rate, in Hz.
    unit : str
        ``"mL"`` after calibration, and else the belt's own unit.
    scores : pandas.DataFrame
        For ``method="scored"``, every run of modes in every window. Else empty.
    settings : StrokeVolumeSettings
    start : float
        The time of the first sample, in seconds.
    belt_name, ecg_name : str
        The channels that `analyse` took. Empty for arrays, and where no ECG was used.
    source : str
        The same as a sentence, with the calibration or the belt that was passed over.

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate(duration=40)
    >>> gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times).verdict
    'clear'
    """

    beats: pd.DataFrame
    cardiac: np.ndarray
    belt: np.ndarray
    fs: float
    unit: str
    settings: StrokeVolumeSettings
    belt_index: int | None = None
    start: float = 0.0
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    _modes: ModeSample | None = None
    belt_name: str = ""
    ecg_name: str = ""
    source: str = ""

    @property
    def trusted(self) -> pd.DataFrame:
        """The beats without a flag."""
        return self.beats[self.beats.flag == ""]

    @property
    def verdict(self) -> str:
        """Whether the belt shows a heartbeat: ``"clear"``, ``"faint"`` or ``"none"``."""
        return verdict(self.beats)

    @property
    def averages(self) -> pd.DataFrame:
        """The method's own averages: of 5 beats for ``"fixed"``, of the 12 steadiest in each 20 s
        for ``"scored"``, and else of 15 beats."""
        if self.settings.method == "scored":
            return steadiest(self.beats, scored.STEADIEST, scored.SEQUENCE, self.start)
        return average(self.beats, beats=fixed.AVERAGED if self.settings.method == "fixed" else 15)

    def summary(self) -> dict[str, Any]:
        """The verdict, the counts, and the means over trusted beats, in a flat dictionary."""
        return summarise(self.beats, self.unit)

    def __repr__(self) -> str:
        s = self.summary()
        text = (
            f"{VERDICTS[self.verdict]}\n{s['trusted_beats']:,} of {s['beats']:,} beats are trusted."
        )
        if flags := self.beats.flag[self.beats.flag != ""].value_counts().to_dict():
            text += f" Flags: {', '.join(f'{flag} {count:,}' for flag, count in flags.items())}."
        if s["trusted_beats"]:
            error = f" ± {1.96 * s['uncertainty']:.2g}" if np.isfinite(s["uncertainty"]) else ""
            text += (
                f"\nStroke volume {s['stroke_volume']:.4g}{error} {self.unit}, "
                f"at {s['heart_rate']:.0f} beats a minute (method {self.settings.method})."
            )
        return text

    def plot(self, ax: Any = None) -> Any:
        """Draw stroke volume over time on `ax`, with intervals and flags, and return the axes."""
        return plot_beats(ax, self.beats, self.unit)


def verdict(beats: pd.DataFrame) -> str:
    """The verdict on a table of beats. Gaps count neither way."""
    flags = beats.flag[beats.flag != "gap"]
    good = flags.isin(("", *METHODS_OWN_FLAGS))
    if good.any() and good.mean() >= LEAST_SHARE:
        return "clear"
    return (
        "faint"
        if good.any() or (flags != "no heartbeat").sum() > LEAST_SHARE * len(flags)
        else "none"
    )


def summarise(beats: pd.DataFrame, unit: str) -> dict[str, Any]:
    trusted = beats[beats.flag == ""]
    means = mean_of(trusted)
    return {
        "verdict": verdict(beats),
        "beats": len(beats),
        "trusted_beats": len(trusted),
        "unit": unit,
        **{
            name: means[name]
            for name in ("stroke_volume", "uncertainty", "heart_rate", "cardiac_output")
        },
        "variation_percent": stroke_volume_variation(beats),
    }
