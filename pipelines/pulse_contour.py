"""Rabbi et al.: stroke volume from a radio-frequency phase signal, against arterial pressure."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import study
from scipy import signal

import gpuemd


def simulated() -> tuple[tuple[np.ndarray, float], ...]:
    """Pressure from a three-element Windkessel, and a phase that follows it and the breath."""
    s = gpuemd.simulate(duration=60)
    flow = np.maximum(0, -np.gradient(s.cardiac) * s.fs)  # mL/s
    resistance, compliance, impedance = 1.1, 1.5, 0.04
    keep = np.exp(-1 / (s.fs * resistance * compliance))
    pressure = (
        signal.lfilter([resistance * (1 - keep)], [1, -keep], flow, zi=[80])[0] + impedance * flow
    )
    phase = (
        0.02 * pressure + 0.004 * s.breathing + np.random.default_rng(0).normal(0, 0.01, len(flow))
    )
    return (pressure, s.fs), (phase[::5], s.fs / 5)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "file", nargs="?", help="a recording with both channels; by default, a simulation"
)
parser.add_argument("--pressure", default="ABP", help="the arterial pressure's channel")
parser.add_argument("--phase", default="Phase", help="the phase's channel")
parser.add_argument("--reference", type=float, default=70, help="the mean stroke volume, in mL")
parser.add_argument("--out", type=Path, default=Path("results"))
args = parser.parse_args()
if args.file:
    recording = gpuemd.read(args.file)
    pressure, phase = (
        (recording[name].values, recording[name].fs) for name in (args.pressure, args.phase)
    )
else:
    pressure, phase = simulated()

rows = []
for estimator in ("map", "area"):
    # One factor turns pressure into mL. The phase is scaled to pressure, and shares that factor.
    arterial = gpuemd.pulse_contour(*pressure, estimator=estimator)
    scale = tuple(arterial.beats[["systolic", "diastolic"]].median())
    radio = gpuemd.pulse_contour(*phase, kind="rf", blood_pressure=scale, estimator=estimator)
    pairs = gpuemd.match_beats(radio, arterial)[["test", "reference"]]
    pairs *= args.reference / pairs.reference.mean()
    result = gpuemd.agreement(pairs.test, pairs.reference)
    errors = dict(
        zip(("mean_error", "least_error", "greatest_error"), result.absolute_error, strict=True)
    )
    rows.append(
        {"estimator": estimator, "radio_mean": pairs.test.mean(), **errors, **study.figures(pairs)}
    )
    study.save_plot(result.plot(unit="mL"), args.out / f"pulse-{estimator}.png")
study.save_table(pd.DataFrame(rows), args.out / "pulse-errors.csv")
