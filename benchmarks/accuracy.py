"""The adaptive method against the truth, on two simulators.

Only "real" needs data: an EDF file of quiet breathing with a clear heartbeat, and the channels
Thorax and ECG. By default it is belts/quiet.edf in ../shared/data.

Each row is the median over two-minute records of all seven situations, with the worst record in
brackets. Every beat more than five seconds from an end counts, flagged or not.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import gpuemd
from gpuemd.cardio.adaptive.pooling import Estimates
from gpuemd.cardio.signals.cycles import stack_beats
from gpuemd.cardio.signals.filters import band_pass
from tests.cardio import other_simulator
from tests.cardio.scoring import score

# The second simulator draws its breath from the seed: one in three has sharp corners.
SUBJECTS = {"own": (200, 201), "other": (201, 203, 204), "other, cornered": (202, 205)}
CASES = {
    "ECG": {},
    "no ECG": {"ecg": False},
    "ECG, noise 1%": {"noise": 0.01},
    "ECG, beat 3%, 55 steps": {"ratio": 0.03, "steps": 55},
    "ECG, a fall": {"fall": (30, 50)},
    "ECG, no heart": {"ratio": 0},
    "no ECG, no heart": {"ratio": 0, "ecg": False},
}
PLACE = "gpuemd.cardio.adaptive."
STAGES = {
    "everything": None,
    "no overtones of breathing": (
        PLACE + "fit.breath_overtones",
        lambda x, fs: np.empty((0, len(x))),
    ),
    "no pooling": (
        PLACE + "measure.pool",
        lambda sizes, errors, *_, **__: Estimates(sizes, errors),
    ),
}


def one(job):
    warnings.simplefilter("ignore")
    simulator, situation, seed, case, stage = job
    options = dict(CASES[case])
    ecg, fall = options.pop("ecg", True), options.get("fall")
    if simulator == "own":
        changes = [(*options.pop("fall"), 0.7)] if fall else []
        s = gpuemd.simulate(situation, seed=seed + 10 * situation, changes=changes, **options)
    else:
        s = other_simulator.simulate(situation, seed + 3 * situation, **options)
    target = STAGES[stage]
    with patch(target[0], target[1]) if target else nullcontext():
        out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times if ecg else None, threads=1)
    row = vars(
        score(sized if len(sized := out.beats.dropna(subset="stroke_volume")) else out.beats, s)
    ) | {"trusted": 100 * len(out.trusted) / len(out.beats)}
    if fall:
        row["fall_error"] = (
            -30
            - gpuemd.change_from_baseline(out, (60, 115), [fall], flagged=True).change_percent[0]
        )
    return {"case": case, "stage": stage, "simulator": simulator, **row}


def cell(values):
    values = values.dropna()
    if values.empty:
        return "-"
    smaller_is_worse = values.name in ("r", "found", "covered") or (
        values.name == "trusted" and values.median() > 50
    )
    worst = values.min() if smaller_is_worse else values[values.abs().idxmax()]
    digits = 2 if values.name == "r" else 1
    return f"{values.median():.{digits}f} ({worst:.{digits}f})"


def run(variants, by, columns, seeds=slice(None)):
    jobs = [
        (sim, k, seed, *v)
        for v in variants
        for sim, own in SUBJECTS.items()
        for k in range(1, 8)
        for seed in own[seeds]
    ]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(one, jobs))
    print(table.groupby([by, "simulator"], sort=False)[columns].agg(cell).to_string(), flush=True)


def cases():
    columns = [
        "limits",
        "bias",
        "r",
        "constant",
        "covered",
        "limits_15",
        "found",
        "false",
        "trusted",
        "fall_error",
    ]
    run([(case, "everything") for case in CASES], "case", columns)


def stages():
    run([("ECG", stage) for stage in STAGES], "stage", ["limits", "bias", "r"], slice(1))


def real(path):
    recording = gpuemd.read(path)
    belt, fs = recording["Thorax"].values, recording["Thorax"].fs
    out = gpuemd.stroke_volume(belt, fs, recording["ECG"].values, recording["ECG"].fs)
    r, t = out.beats.time.to_numpy(), np.arange(len(belt)) / fs
    found = gpuemd.stroke_volume(belt, fs).beats.time.to_numpy()
    print(
        out,
        "\nA beat's own error: "
        f"{100 * (out.beats.fit_error / out.beats.stroke_volume).median():.0f}%",
    )
    print(
        "Found without the ECG, within 0.15 s: "
        f"{100 * np.mean(np.abs(found - r[:, None]).min(axis=1) < 0.15):.1f}%"
    )
    shape = stack_beats(band_pass(belt, fs, 0.5, None, order=6), fs, r[:-1], np.diff(r)).mean(
        axis=0
    )
    wave = np.interp(np.interp(t, r, np.arange(len(r))) % 1, np.arange(64) / 64, shape, period=1)
    for start in range(30, 240, 50):
        span = (start, start + 40)
        fallen = gpuemd.stroke_volume(
            belt - 0.3 * wave * (t > span[0]) * (t < span[1]), fs, r_times=r
        )
        before, after = (
            gpuemd.average(x, intervals=[span], flagged=True).stroke_volume[0]
            for x in (out, fallen)
        )
        rest = fallen.beats.stroke_volume[~fallen.beats.time.between(*span)].mean()
        print(
            f"A 30% fall at {span} s: {100 * (1 - after / before):.1f}% against the same beats, "
            f"{100 * (1 - after / rest):.1f}% against the rest"
        )


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument(
        "part", nargs="?", choices=("cases", "stages", "real"), help="default: the first two"
    )
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path(__file__).parents[2] / "shared/data/belts/quiet.edf",
    )
    args = parser.parse_args()
    if args.part != "real":
        for part in (cases, stages):
            if args.part in (None, part.__name__):
                part()
    elif args.file.is_file():
        real(args.file)
    else:
        parser.error(f"{args.file} is not there. Name a recording.")


if __name__ == "__main__":
    main()
