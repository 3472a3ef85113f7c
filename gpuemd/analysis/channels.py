"""Which of a recording's channels an analysis uses, and how two belts become one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuemd.cardio.belt.calibration import Calibration, calibrate, result_unit
from gpuemd.cardio.belt.clarity import cleanest_leads, clearest
from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections, Spans, overlaps
from gpuemd.cardio.belt.inputs import Inputs
from gpuemd.cardio.belt.limits import (
    SLOWEST_BELT,
    SLOWEST_ECG,
    SLOWEST_TIMED_BELT,
    check_belt,
    check_ecg,
    check_sensor,
)
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.io.naming import (
    find_axes,
    find_belts,
    find_leads,
    find_position,
    gravity_in,
    is_angle,
    is_pair,
    lead_of,
)
from gpuemd.io.recording import Channel, Recording, listing


@dataclass(frozen=True)
class Selection:
    """What the user asked for. Channels that are not named are found by their names."""

    belts: tuple[str, ...] = ()
    ecg: str | None = None
    no_ecg: bool = False
    airflow: str | None = None
    airflow_unit: str | None = None
    coefficients: tuple[float, float] | None = None
    ratio: float | None = None

    def __post_init__(self) -> None:
        if len(self.belts) > 2:
            raise ValueError("Name one belt, or two: the thorax and then the abdomen.")
        if self.ecg and self.no_ecg:
            raise ValueError("Either name an ECG or leave it out, but not both.")
        if sum(way is not None for way in (self.airflow, self.coefficients, self.ratio)) > 1:
            raise ValueError("Calibrate in one way only: by airflow, coefficients or ratio.")


def belt_names(belt: str | Sequence[str] | None) -> tuple[str, ...]:
    return (belt,) if isinstance(belt, str) else tuple(belt or ())


@dataclass(frozen=True)
class Choice:
    """What was taken. `belts` has two names only where `calibration` combines them."""

    belts: tuple[str, ...]
    ecg: str | None
    calibration: Calibration | None = None
    passed_over: tuple[str, ...] = ()
    position: str | None = None
    second_ecg: str | None = None
    axes: tuple[str, ...] = ()  # of an accelerometer

    def belt(self, recording: Recording) -> Channel:
        """The belt to analyse, with the result's unit."""
        first = recording[self.belts[0]]
        last = recording[self.belts[-1]]
        weights = self.calibration

        def read(start: int, stop: int) -> np.ndarray:
            x = first[start:stop]
            return x if weights is None else weights.volume(x, last[start:stop])

        unit = result_unit(first.unit, weights)
        return Channel(" + ".join(self.belts), first.fs, unit, min(first.size, last.size), read)

    def inputs(self, recording: Recording, corrections: Corrections = NO_CORRECTIONS) -> Inputs:
        """The chosen signals. Nothing is read yet."""
        ecg, second = (
            lead_of(recording, name) if name else None for name in (self.ecg, self.second_ecg)
        )
        position = None if self.position is None else recording[self.position]
        in_degrees = position is not None and is_angle(position)
        axes = tuple(recording[name] for name in self.axes)
        gravity = gravity_in(axes[0].unit) if axes else 0.0
        corrections = corrections.counted_from(recording.start)
        return Inputs(
            belt=_with_gaps(self.belt(recording), corrections.excluded),
            ecg=ecg,
            r_times=None if corrections.r_peaks is None else np.array(corrections.r_peaks),
            second_ecg=second,
            position=position,
            in_degrees=in_degrees,
            axes=axes,
            gravity=gravity,
            corrections=corrections,
            uncut_belt=self.belt(recording),
        )

    def describe(self, corrections: Corrections) -> str:
        belt = repr(self.belts[0])
        if (weights := self.calibration) is not None:
            belt = f"{weights.thorax:.5g} x {belt} + {weights.abdomen:.5g} x {self.belts[1]!r}"
            if weights.r_squared is not None:
                belt += f", fitted to airflow with R squared {weights.r_squared:.3f}"
        elif self.passed_over:
            belt += f", which shows the heart at least as well as {listing(self.passed_over)}"
        ecg = repr(self.ecg) if self.ecg else "none"
        if not self.ecg and not corrections.r_peaks:
            ecg += ", so beats are found in the belt"
        sentences = [f"Belt: {belt}.", f"ECG: {ecg}."]
        if corrections.r_peaks:
            sentences.append("The R peaks are those that were given.")
        elif self.second_ecg:
            sentences.append(f"Its R peaks were checked against {self.second_ecg!r}.")
        if self.axes:
            sentences.append(f"Accelerometer: {listing(self.axes)}.")
        if self.position:
            sentences.append(f"Position: {self.position!r}.")
        if spans := corrections.excluded:
            seconds = sum(stop - start for start, stop in spans)
            sentences.append(f"Left out as marked: {seconds:,.0f} s, in {len(spans):,} part(s).")
        return " ".join(sentences)


def choose(
    recording: Recording,
    selection: Selection,
    settings: StrokeVolumeSettings,
    compute: Compute,
    corrections: Corrections = NO_CORRECTIONS,
) -> Choice:
    """Find the channels, check them, and calibrate two belts or take the clearest one."""
    leads = _leads(recording, selection)
    lead = leads[0] if leads else None
    choice = _belt(recording, lead, selection, settings, compute, corrections)
    position = find_position(recording)
    position = None if position in choice.belts else position
    return replace(
        choice,
        position=position,
        axes=tuple(n for n in find_axes(recording) if n not in choice.belts),
        second_ecg=leads[1].name if len(leads) > 1 else None,
    )


def _belt(
    recording: Recording,
    lead: Channel | None,
    selection: Selection,
    settings: StrokeVolumeSettings,
    compute: Compute,
    corrections: Corrections,
) -> Choice:
    belts = [recording[name] for name in selection.belts or find_belts(recording)]
    names = tuple(belt.name for belt in belts)
    first = belts[0]
    last = belts[-1]
    duration = min(belt.size / belt.fs for belt in belts)
    ecg = None if lead is None else lead.name
    timed = settings.method == "adaptive" and (lead is not None or bool(corrections.r_peaks))
    check_belt(max(belt.fs for belt in belts), duration, timed)
    if lead is not None:
        check_ecg(lead.fs, lead.size / lead.fs, duration)

    if (selection.airflow, selection.coefficients, selection.ratio) != (None, None, None):
        check_sensor(settings.piezo, calibrated=True)
        pair = len(belts) == 2 and (selection.belts or is_pair(recording, list(names)))
        if not pair or first.fs != last.fs:
            raise ValueError(
                "Calibration needs two belts at one rate. Name the thorax and the abdomen with "
                "--belt, twice."
            )
        if selection.airflow is None:
            return Choice(
                names, ecg, calibrate(coefficients=selection.coefficients, ratio=selection.ratio)
            )
        flow = recording[selection.airflow]
        unit = selection.airflow_unit or flow.unit
        excluded = corrections.counted_from(recording.start).excluded
        thorax = _with_gaps(first, excluded)[:]  # a gap in one signal leaves out all three
        return Choice(
            names,
            ecg,
            calibrate(
                thorax, last[:], first.fs, airflow=flow[:], airflow_fs=flow.fs, airflow_unit=unit
            ),
        )
    tried = [b.name for b in belts if b.fs >= (SLOWEST_TIMED_BELT if timed else SLOWEST_BELT)]
    candidates = [Choice((name,), ecg).inputs(recording, corrections) for name in tried]
    best = tried.pop(clearest(candidates, compute) if len(tried) > 1 else 0)
    return Choice((best,), ecg, passed_over=tuple(tried))


def _with_gaps(channel: Channel, spans: Spans) -> Channel:
    """The channel without its samples in these seconds, which count from its first."""

    def read(start: int, stop: int) -> np.ndarray:
        times = np.arange(start, stop + 1) / channel.fs
        return np.where(overlaps(times[:-1], times[1:], spans), np.nan, channel[start:stop])

    return replace(channel, _reader=read) if spans else channel


def _leads(recording: Recording, selection: Selection) -> list[Channel]:
    names = [] if selection.no_ecg else [selection.ecg] if selection.ecg else find_leads(recording)
    leads = [lead_of(recording, name) for name in names]
    leads = [lead for lead in leads if lead.fs >= SLOWEST_ECG] or leads[:1]
    return [leads[k] for k in cleanest_leads(leads)] if len(leads) > 1 else leads
