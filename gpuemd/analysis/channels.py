"""Which of a recording's channels an analysis uses, and how two belts become one."""

from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.belt.calibration import Calibration, calibrate, result_unit
from gpuemd.cardio.belt.clarity import clearest
from gpuemd.cardio.belt.limits import check_belt, check_ecg, check_sensor
from gpuemd.cardio.belt.record import Record
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.io.naming import find_belts, find_ecg
from gpuemd.io.recording import Channel, Recording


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


@dataclass(frozen=True)
class Choice:
    """What was taken. `belts` has two names only where `calibration` combines them."""

    belts: tuple[str, ...]
    ecg: str | None
    calibration: Calibration | None = None
    passed_over: str | None = None

    def belt(self, recording: Recording) -> Channel:
        """The belt to analyse, with the result's unit."""
        first, last, weights = recording[self.belts[0]], recording[self.belts[-1]], self.calibration

        def read(start: int, stop: int) -> np.ndarray:
            x = first[start:stop]
            return x if weights is None else weights.volume(x, last[start:stop])

        unit = result_unit(first.unit, weights)
        return Channel(" + ".join(self.belts), first.fs, unit, min(first.size, last.size), read)

    def record(self, recording: Recording) -> Record:
        """The chosen signals. Nothing is read yet."""
        return Record(self.belt(recording), None if self.ecg is None else recording[self.ecg])

    def describe(self) -> str:
        belt, c = repr(self.belts[0]), self.calibration
        if c is not None:
            fit = (
                ""
                if c.r_squared is None
                else f", fitted to airflow with R squared {c.r_squared:.3f}"
            )
            belt = f"{c.thorax:.5g} x {belt} + {c.abdomen:.5g} x {self.belts[1]!r}{fit}"
        elif self.passed_over:
            belt += f", which shows the heart at least as well as {self.passed_over!r}"
        return (
            f"Belt: {belt}. ECG: "
            f"{repr(self.ecg) if self.ecg else 'none, so beats are found in the belt'}."
        )


def choose(
    recording: Recording, selection: Selection, settings: StrokeVolumeSettings, compute: Compute
) -> Choice:
    """Find the channels, check them, and calibrate two belts or take the clearer one."""
    belts = [recording[name] for name in selection.belts or find_belts(recording)]
    names, (first, last) = tuple(belt.name for belt in belts), (belts[0], belts[-1])
    duration = min(belt.size / belt.fs for belt in belts)
    ecg = None if selection.no_ecg else selection.ecg or find_ecg(recording)
    check_belt(max(first.fs, last.fs), duration, settings.method == "adaptive" and ecg is not None)
    if ecg is not None:
        lead = recording[ecg]
        ecg = lead.name
        check_ecg(lead.fs, lead.size / lead.fs, duration)

    if (selection.airflow, selection.coefficients, selection.ratio) != (None, None, None):
        check_sensor(settings.piezo, calibrated=True)
        if len(belts) != 2 or first.fs != last.fs:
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
        return Choice(
            names,
            ecg,
            calibrate(
                first[:], last[:], first.fs, airflow=flow[:], airflow_fs=flow.fs, airflow_unit=unit
            ),
        )
    if len(belts) == 1:
        return Choice(names, ecg)
    if first.fs != last.fs:
        return Choice((max(belts, key=lambda belt: belt.fs).name,), ecg)
    best = clearest([Choice((name,), ecg).record(recording) for name in names], compute)
    return Choice((names[best],), ecg, passed_over=names[1 - best])
