"""Stroke volume from the contour of a pressure or radio-frequency pulse: Rabbi et al."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, ndimage, signal, stats

from gpuemd.cardio.pulse.landmarks import find_onsets, find_peaks_and_notches
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, irregular, over_beats, stack_beats
from gpuemd.cardio.signals.filters import HIGHEST_EDGE, band_pass, resample
from gpuemd.cardio.signals.samples import bridge, find_clipping, find_gaps, series
from gpuemd.cardio.stats.matching import match_beats
from gpuemd.plots.beats import plot_beats
from gpuemd.validate import choice, number, positive

LOWEST = 0.8  # Hz: the paper's band
HIGHEST = 15.0
SMOOTHING = 10  # samples, in the paper
LONGEST_SMOOTHING = 0.15  # seconds; ten samples at 20 Hz would cancel a pulse of 120 a minute
SLOWEST = 10.0  # Hz; a slower signal is refused
FINEST = 100.0  # Hz; a slower signal is interpolated to this
LIKENESS = 0.8  # a pulse's least correlation with its neighbours' median
ESTIMATORS = ("area", "map")
FULL_CIRCLE = {"rad": 2 * np.pi, "deg": 360.0, "°": 360.0}  # by how a unit's name starts


@dataclass(frozen=True, eq=False, repr=False)
class PulseContour:
    """Stroke volume from a pulse's contour.

    Attributes
    ----------
    beats : pandas.DataFrame
        ``time`` (the onset), ``duration``, ``peak_time`` and ``notch_time`` in seconds;
        ``systolic``, ``diastolic`` and ``mean_pressure``; ``heart_rate``; both estimators, as
        ``stroke_volume_area`` and ``stroke_volume_map``; the chosen one as ``stroke_volume``;
        and ``flag``, which is empty for a beat to trust.
    pressure : ndarray
        The conditioned and scaled pulse, at `fs` Hz.
    unit : str
        ``"mL"`` after calibration to a reference. Else pressure times seconds.
    notes : tuple of str
        Where the paper's processing had to change to suit this signal.
    """

    beats: pd.DataFrame
    pressure: np.ndarray
    fs: float
    unit: str
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        trusted = self.beats[self.beats.flag == ""]
        lines = [f"{len(trusted):,} of {len(self.beats):,} pulses are trusted."]
        if len(trusted):
            lines.append(
                f"Stroke volume {trusted.stroke_volume_area.mean():.4g} {self.unit} by systolic "
                "area, "
                f"{trusted.stroke_volume_map.mean():.4g} by mean pressure, "
                f"at {60 / trusted.duration.mean():.0f} beats a minute."
            )
        return "\n".join([*lines, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """Draw stroke volume over time on `ax`, with flags, and return the axes."""
        return plot_beats(ax, self.beats, self.unit)


def pulse_contour(
    x: Any,
    fs: float,
    *,
    kind: str = "pressure",
    blood_pressure: tuple[float, float] | None = None,
    reference: Any = None,
    estimator: str = "area",
    unit: str = "mmHg",
    start: float = 0.0,
) -> PulseContour:
    """Stroke volume for each pulse of arterial pressure, or of a radio-frequency phase signal.

    Both estimators take the arteries for unchanging, so neither follows quick changes in which the
    pressure itself rises, as after an apnoea. To check a belt, use `analyse` with `reference`.

    Parameters
    ----------
    x : array_like
        At least 5 s. NaN marks missing samples.
    fs : float
        Its rate in Hz, at least 10.
    kind : {"pressure", "rf"}
        ``"rf"`` is unwrapped, detrended, filtered, and turned upright first.
    blood_pressure : (systolic, diastolic), optional
        In mmHg. The typical pulse is scaled to it. ``"rf"`` needs it.
    reference : float or a table of beats, optional
        The mean stroke volume in mL, or reference beats with ``time`` and ``stroke_volume`` over
        any part of the record. Each estimator is scaled to match it.
    estimator : {"area", "map"}
        Which fills ``stroke_volume``: the systolic area above diastolic pressure, or the mean
        pressure times the beat's length.
    unit : str
        The pressure's unit, as a label. For ``"rf"``, ``"deg"`` or ``"rad"`` says where the phase
        wraps. Without either, it is unwrapped only if it jumps between the ends of a full circle.
    start : float
        The time of the first sample, in seconds.

    Returns
    -------
    PulseContour

    Examples
    --------
    >>> import gpuemd, numpy as np
    >>> phase = np.arange(3000) / 100 % 1
    >>> pressure = 80 + 40 * np.exp(-(((phase - 0.2) / 0.1) ** 2))
    >>> out = gpuemd.pulse_contour(pressure, 100, reference=70)
    >>> print(round(out.beats.stroke_volume.mean()), out.unit)
    70 mL
    """
    choice("kind", kind, ("pressure", "rf"))
    choice("estimator", estimator, ESTIMATORS)
    raw = series(x, "The pulse signal")
    fs = number("fs", fs, SLOWEST)
    if len(raw) < 5 * fs:
        raise ValueError(
            f"The signal lasts {len(raw) / fs:.3g} s, and the pulse contour needs 5 s."
        )
    if kind == "rf" and blood_pressure is None:
        raise ValueError(
            "A phase signal has no scale. Give the blood pressure, as (systolic, diastolic)."
        )
    wave, notes = _condition_phase(raw, fs, unit) if kind == "rf" else (bridge(raw), ())
    rate = max(fs, FINEST)
    wave = resample(wave, fs, rate)
    onsets = find_onsets(wave, rate)
    if len(onsets) < 4:
        raise ValueError(
            "No pulses were found. Check that this channel holds a pulse, and its rate."
        )
    if blood_pressure is not None:
        wave = _scale(wave, rate, onsets, blood_pressure)
        unit = "mmHg"

    beats = _measure(wave, rate, onsets, number("start", start))
    spoiled = {
        "gap": find_gaps(raw, fs),
        "clipping": find_clipping(raw, fs, ripple=False),
    }
    beats["flag"] = _flags(wave, rate, onsets / rate, spoiled, fs)
    for column in (f"stroke_volume_{name}" for name in ESTIMATORS):
        beats[column] = beats[column].where(beats.flag != "gap")
        if reference is not None:
            beats[column] *= _gain(beats.assign(stroke_volume=beats[column]), reference)
    beats.insert(2, "stroke_volume", beats[f"stroke_volume_{estimator}"])
    return PulseContour(beats, wave, rate, f"{unit} s" if reference is None else "mL", notes)


def _unwrap(phase: np.ndarray, unit: str) -> tuple[np.ndarray, list[str]]:
    """Known samples without their wraps, and a note where the unit had to be guessed."""
    stated = [name for name in FULL_CIRCLE if unit.strip().lower().startswith(name)]
    for name in stated or ("rad", "deg"):
        circle = FULL_CIRCLE[name]
        steps = np.abs(np.diff(phase))
        if not (jumps := steps[steps > circle / 2]).size or np.ptp(phase) > 1.01 * circle:
            continue
        if stated:
            return np.unwrap(phase, period=circle), []
        # A steep pulse in degrees also jumps by over pi, but not from one end to the other.
        ends = np.array([phase.min(), phase.max()]) / circle
        if np.median(jumps) > 0.75 * circle and any(
            np.allclose(ends, [low, low + 1], atol=0.05) for low in (-0.5, 0)
        ):
            note = f"The phase was unwrapped in {name}. If that is wrong, give its unit (--unit)."
            return np.unwrap(phase, period=circle), [note]
    return phase, []


def _condition_phase(raw: np.ndarray, fs: float, unit: str) -> tuple[np.ndarray, tuple[str, ...]]:
    known = np.isfinite(raw)
    x = raw.copy()
    x[known], guessed = _unwrap(raw[known], unit)
    x = band_pass(signal.detrend(bridge(x)), fs, LOWEST, HIGHEST)
    notes = []
    if HIGHEST_EDGE * fs <= HIGHEST:
        notes.append(
            f"The paper's {HIGHEST:g} Hz band edge does not fit under half of {fs:g} Hz, "
            f"so only its {LOWEST:g} Hz high-pass was applied."
        )
    width = max(1, min(SMOOTHING, round(LONGEST_SMOOTHING * fs)))
    if width < SMOOTHING:
        notes.append(
            f"The moving average is {width} samples, not the paper's {SMOOTHING}, to spare the "
            "pulse."
        )
    x = ndimage.uniform_filter1d(x, width)
    # The phase may move either way with pressure. A pulse rises faster than it falls.
    return (-x if np.ptp(x) and stats.skew(np.diff(x)) < 0 else x), (*notes, *guessed)


def _scale(
    wave: np.ndarray, fs: float, onsets: np.ndarray, pressures: tuple[float, float]
) -> np.ndarray:
    systolic, diastolic = pressures if np.shape(pressures) == (2,) else (1, 1)
    if not positive("systolic", systolic) > positive("diastolic", diastolic):
        raise ValueError(
            "The blood pressure must be (systolic, diastolic), the higher first, not "
            f"{pressures!r}."
        )
    top = np.median(over_beats(np.maximum, wave, fs, onsets / fs))
    foot = np.median(wave[onsets])
    return diastolic + (wave - foot) * (systolic - diastolic) / (top - foot)


def _measure(wave: np.ndarray, fs: float, onsets: np.ndarray, start: float) -> pd.DataFrame:
    peaks, notches = find_peaks_and_notches(wave, fs, onsets)
    duration = np.diff(onsets) / fs
    diastolic = wave[onsets[:-1]]
    area = integrate.cumulative_trapezoid(wave, dx=1 / fs, initial=0)
    systole = 0.3 * np.sqrt(duration)
    whole = np.diff(area[onsets])
    systolic_area = (
        np.interp(onsets[:-1] + systole * fs, np.arange(len(wave)), area) - area[onsets[:-1]]
    )
    return pd.DataFrame(
        {
            "time": start + onsets[:-1] / fs,
            "duration": duration,
            "heart_rate": 60 / duration,
            "peak_time": start + peaks / fs,
            "notch_time": start + notches / fs,
            "systolic": wave[peaks],
            "diastolic": diastolic,
            "mean_pressure": whole / duration,
            "stroke_volume_area": systolic_area - diastolic * systole,
            "stroke_volume_map": whole,
        }
    )


def _flags(
    wave: np.ndarray, fs: float, times: np.ndarray, spoiled: dict[str, np.ndarray], raw_fs: float
) -> np.ndarray:
    reasons = {name: over_beats(np.maximum, mask, raw_fs, times) for name, mask in spoiled.items()}
    reasons["gap"] |= np.diff(times) > LONGEST_BEAT
    reasons["irregular beat"] = irregular(times)
    pulses = stack_beats(wave, fs, times[:-1], np.diff(times), 32)
    pulses = (pulses - pulses.mean(axis=1, keepdims=True)) / (
        pulses.std(axis=1, keepdims=True) + 1e-30
    )
    usual = ndimage.median_filter(pulses, (15, 1), mode="mirror")
    likeness = (pulses * usual).mean(axis=1)
    # In noise, one pulse in several looks right by luck, so its neighbours must look right too.
    reasons["odd shape"] = (likeness < LIKENESS) | (
        ndimage.median_filter(likeness, 21, mode="mirror") < 0.9
    )
    return np.select(list(reasons.values()), list(reasons), "")


def _gain(beats: pd.DataFrame, reference: Any) -> float:
    if np.isscalar(reference):
        ours = beats.stroke_volume[beats.flag == ""].mean()
        theirs = positive("reference", reference)
    else:
        ours, theirs = match_beats(beats, reference)[["test", "reference"]].mean()
    if not ours > 0:
        raise ValueError(
            "No trusted pulse meets the reference, so there is nothing to calibrate. Check the "
            "times."
        )
    return float(theirs / ours)
