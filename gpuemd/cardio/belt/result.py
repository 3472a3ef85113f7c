"""The result of a stroke-volume analysis."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cardio.belt.piece import ModeSample
from gpuemd.cardio.flags import ABSENT, METHODS_OWN, MISLEADING, NO_HEARTBEAT, UNMEASURED
from gpuemd.cardio.papers import fixed, scored
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.stats.averages import average, steadiest
from gpuemd.cardio.stats.breath_phase import stroke_volume_variation
from gpuemd.cardio.stats.tables import turn_times
from gpuemd.cardio.stats.trend import PRECISION, trend
from gpuemd.cardio.stats.weighting import mean_of, weighted_beats
from gpuemd.confidence import Z95
from gpuemd.plots.beats import plot_beats
from gpuemd.plots.card import card

VERDICTS = {
    "clear": "There is a clear heartbeat in this belt.",
    "faint": "This belt's heartbeat is faint or disturbed: only means of many beats say much.",
    "none": "No heartbeat was found in this belt, so it gives no stroke volume.",
}
_TRENDS: "WeakKeyDictionary[StrokeVolume, tuple[bytes, pd.DataFrame]]" = WeakKeyDictionary()
LEAST_SHARE = 0.2  # of the beats, for a verdict
LONGEST_CLEAR_SPAN = 120.0  # seconds; a belt that needs longer shows few of the changes of a study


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
        reason not to. A beat to which you give the flag ``"excluded"``, or one of your own, counts
        in no mean. ``fit_error`` and ``scale_error`` are the parts of the error that do and
        do not average out. ``unpooled`` is the size from the beat's own fit, on which every mean
        and comparison rests. Beats of one ``segment`` share a shape. ``posture`` numbers the
        times between turns of the body: sizes in different postures share no scale.
        ``lung_volume`` is 0 where breaths end and 1 after a full breath in. ``cos_1`` to
        ``sin_12`` are the beat's own wave as a Fourier series, in `unit`; only their means say
        anything. Results of earlier revisions lack some of the columns from ``unpooled`` on.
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
    notes : tuple of str
        What else was found, such as an unusable ECG or its leak into the belt.
    events : pandas.DataFrame or None
        The file's events, as in `Recording`. None for arrays.
    revision : int
        Of the method. Results of different revisions must not be compared. It is 0 in a pickle
        from version 0.1.0, which did not say.
    start_time : datetime.datetime or None
        As in `Recording`.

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
    notes: tuple[str, ...] = ()
    events: pd.DataFrame | None = None
    revision: int = 0
    _timing: str = ""  # what `stroke_volume` took the beats from: "ecg", "r_times" or "belt"
    _reference_kind: str = ""
    _corrections: Corrections = NO_CORRECTIONS
    start_time: datetime | None = None

    @property
    def trend(self) -> pd.DataFrame:
        """Stroke volume over the shortest spans that reach ±15%. See `gpuemd.trend`."""
        # A report asks for it six times. The beats are a table that the user may have changed.
        key = pd.util.hash_pandas_object(self.beats).to_numpy().tobytes()
        if (kept := _TRENDS.get(self)) is None or kept[0] != key:
            kept = _TRENDS[self] = key, trend(self.beats)
        return kept[1].copy()

    @property
    def trusted(self) -> pd.DataFrame:
        """The beats without a flag."""
        return self.beats[self.beats.flag == ""]

    @property
    def verdict(self) -> str:
        """Whether the belt shows a heartbeat: ``"clear"``, ``"faint"`` or ``"none"``."""
        return verdict(self.beats, self.trend)

    @property
    def averages(self) -> pd.DataFrame:
        """The method's own averages: of 5 beats for ``"fixed"``, of the 12 steadiest in each 20 s
        for ``"scored"``, and else of 15 beats."""
        if self.settings.method == "scored":
            return steadiest(self.beats, scored.STEADIEST, scored.SEQUENCE, self.start)
        return average(self.beats, beats=fixed.AVERAGED if self.settings.method == "fixed" else 15)

    def summary(self) -> dict[str, Any]:
        """The verdict, the counts and the means, in a flat dictionary.

        Means are as in `average`, but NaN where a faint belt gives no trend.
        ``trend_seconds`` is the median span, and ``trend_coverage`` the share of the time in spans.
        ``lost_to`` is the flag that cost most of the rest.
        """
        return summarise(self.beats, self.unit, self.trend, len(self.belt) / self.fs)

    def __repr__(self) -> str:
        s = self.summary()
        text = f"{headline(self)}\n"
        text += f"{s['trusted_beats']:,} of {s['beats']:,} beats are trusted."
        if flags := self.beats.flag[self.beats.flag != ""].value_counts().to_dict():
            text += f" Flags: {', '.join(f'{flag} {count:,}' for flag, count in flags.items())}."
        if np.isfinite(s["stroke_volume"]):
            error = f" ± {Z95 * s['uncertainty']:.2g}" if np.isfinite(s["uncertainty"]) else ""
            text += (
                f"\nStroke volume {s['stroke_volume']:.4g}{error} {self.unit}, "
                f"at {s['heart_rate']:.0f} beats a minute (method {self.settings.method})."
            )
        return "\n".join((text, *self.notes))

    def _repr_html_(self) -> str:
        s = self.summary()
        title, *_ = repr(self).splitlines()
        rows = [
            ("", "value", "unit"),
            ("stroke volume", f"{s['stroke_volume']:.4g}", self.unit),
            ("heart rate", f"{s['heart_rate']:.0f}", "a minute"),
            ("beats trusted", f"{len(self.trusted):,} of {len(self.beats):,}", ""),
            ("usual span of the trend", f"{s['trend_seconds']:.0f}", "s"),
            ("time with a trend", f"{100 * s['trend_coverage']:.0f}", "%"),
        ]
        return card(title, rows, [*filter(None, [self.source]), *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """Draw the trend and the beats on `ax`, with intervals and flags, and return the axes."""
        return plot_beats(ax, self.beats, self.unit, self.trend, turn_times(self.beats))


def verdict(beats: pd.DataFrame, spans: pd.DataFrame) -> str:
    """The verdict on a table of beats, whose trend is `spans`. Gaps count neither way."""
    flags = beats.flag[~beats.flag.isin(ABSENT)]
    trusted = flags.isin(("", *METHODS_OWN))
    measured = ~flags.isin(NO_HEARTBEAT)
    has_short_spans = len(spans) > 0 and spans.duration.median() < LONGEST_CLEAR_SPAN
    if has_short_spans and trusted.mean() >= LEAST_SHARE:
        return "clear"
    if len(spans) or trusted.any() or measured.sum() > LEAST_SHARE * len(flags):
        return "faint"
    return "none"


def summarise(
    beats: pd.DataFrame, unit: str, spans: pd.DataFrame, seconds: float
) -> dict[str, Any]:
    """`spans` is the beats' trend, and `seconds` the length of the record."""
    found = verdict(beats, spans)
    means = mean_of(weighted_beats(beats if len(spans) else beats[:0]))
    return {
        "verdict": found,
        "trend_seconds": float(spans.duration.median()) if len(spans) else np.nan,
        "trend_coverage": float(spans.duration.sum()) / seconds,
        "beats": len(beats),
        "trusted_beats": int((beats.flag == "").sum()),
        "unit": unit,
        **{
            name: means[name]
            for name in ("stroke_volume", "uncertainty", "heart_rate", "cardiac_output")
        },
        "variation_percent": stroke_volume_variation(beats),
        "turns": len(turn_times(beats)),
        "lost_to": _lost_to(beats, float(spans.duration.sum()), seconds),
    }


def _lost_to(beats: pd.DataFrame, covered: float, seconds: float) -> str:
    """The main reason for the time without a trend, where that is over a twentieth."""
    if covered >= 0.95 * seconds:
        return ""
    lost = beats.duration.groupby(
        beats.flag.where(beats.flag.isin((*UNMEASURED, *MISLEADING)))
    ).sum()
    lost["gap"] = lost.get("gap", 0) + seconds - beats.duration.sum()
    lost["weak signal"] = seconds - covered - lost.sum()
    return str(lost.idxmax())


def headline(result: StrokeVolume) -> str:
    """The verdict, and what the belt is good for."""
    spans = result.trend
    found = verdict(result.beats, spans)
    if found == "none":
        return VERDICTS[found]
    if spans.empty:
        return f"{VERDICTS[found]} No mean of it is good to ±{PRECISION:.0%}."
    # The error that all spans share can take their intervals past the trend's precision.
    typical = spans.stroke_volume / spans.relative
    precision = max(PRECISION, ((spans.high - spans.stroke_volume) / typical).max())
    seconds = spans.duration.median()
    coverage = spans.duration.sum() * result.fs / len(result.belt)
    return (
        f"{VERDICTS[found]} Its trend is good to ±{precision:.0%} over "
        f"{seconds:.{1 if seconds < 9.5 else 0}f} s, and covers {coverage:.0%} of the record. It "
        "hides changes that are shorter than a few such spans."
    )
