"""Real belts' changes beside those of arterial pressure, in sleep. Nothing is planted.

FOLDER holds WFDB records, with a subfolder for each night. Each has the channels ECG and BP, a belt
whose name starts with Resp, and perhaps a cardiac wave called SV. By default it is sleep/ in
../shared/data. Both references only stand in for stroke volume.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import gpuemd
from gpuemd.analysis.reference import CHECKS, UnusableReference, check_marks, with_reference
from gpuemd.cardio.stats.reference import REFERENCE_CHANGE, agreement_of_changes, reference_change
from gpuemd.cardio.stats.waves import CHANGED_SHAPE

DATA = Path(__file__).parents[2] / "shared" / "data" / "sleep"
CONTOURS = ("stroke_volume_area", "stroke_volume_map", "pulse_pressure", "liljestrand")


def beats_with(result, recording, channel):
    """The beats, with this channel as their reference where it is there and usable."""
    try:
        if channel in recording.channels:
            return with_reference(result, recording, channel).beats
    except UnusableReference:
        pass
    return result.beats.assign(reference=np.nan)


def contour_of(line):
    """The trusted pulses of `pulse_contour`, with two more estimators from its own landmarks."""
    try:
        pulses = gpuemd.pulse_contour(line.values, line.fs).beats.query("flag == ''")
    except ValueError:
        return pd.DataFrame(columns=["time", *CONTOURS], dtype=float)
    pulse = pulses.systolic - pulses.diastolic
    return pulses.assign(
        pulse_pressure=pulse, liljestrand=pulse / (pulses.systolic + pulses.diastolic)
    )


def rows_of(path):
    recording = gpuemd.read(path)
    result = gpuemd.analyse(recording, threads=1)
    with_pressure = beats_with(result, recording, "BP")
    with_wave = beats_with(result, recording, "SV")
    pulses = contour_of(recording["BP"])
    marks = check_marks(result.belt, result.fs, result.start)
    rows = []
    for condition, baseline in CHECKS.items():
        own = marks[marks.condition.isin((condition, baseline))]
        spans = [
            own.loc[own.condition == name, ["start", "stop"]].to_numpy()
            for name in (condition, baseline)
        ]
        others = {"wave": reference_change(with_wave, *spans)}
        for name in CONTOURS:
            others[name] = reference_change(pulses.assign(reference=pulses[name]), *spans)
        for matched in (True, False):
            table = gpuemd.by_condition(with_pressure, own, baseline, match_lung_volume=matched)
            row = table[table.condition == condition].iloc[0].to_dict()
            rows.append(row | others | {"night": path.parent.name, "matched": matched})
    return rows


def figures(rows):
    rows = rows.dropna(subset=["change_percent", REFERENCE_CHANGE])
    found = agreement_of_changes(rows)
    return pd.Series(
        {
            "answers": found["pairs"],
            "bias": found["bias"],
            "from pressure": found["distance"],
            "from SV": (rows.change_percent - rows.wave).abs().median(),
            "constant": found["constant_distance"],
            "interval alone": found["interval_distance"],
            "rank correlation": found["rank_correlation"],
            "holds, %": found["held_percent"],
            "half width": found["half_width"],
            "shape noted": rows.note.str.contains(CHANGED_SHAPE, regex=False).sum(),
        }
    )


def measure(folder):
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        some = pool.map(rows_of, sorted(folder.rglob("*.hea")))
        return pd.DataFrame([row for rows in some for row in rows])


def show(title, groups):
    table = pd.DataFrame({name: figures(rows) for name, rows in groups})
    print(f"\n{title}\n{table.round(2).to_string()}")


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.sleep", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA, metavar="FOLDER")
    folder = parser.parse_args().folder
    if not any(folder.rglob("*.hea")):
        parser.error(f"{folder} holds no WFDB record. Name a folder that does.")
    warnings.simplefilter("ignore")  # of medians over no rows
    table = measure(folder)
    rows = table[table.matched]
    print("Medians over recordings, in points. `constant` is a guess of no change.")
    show("Against arterial pressure", rows.groupby("condition"))
    show("Without matching lung volumes", table[~table.matched].groupby("condition"))
    nights = rows.night.unique()
    for condition, own in rows.groupby("condition") if len(nights) > 1 else ():
        show(f"{condition}, without", ((night, own[own.night != night]) for night in nights))

    deep = rows[rows.condition == "deep breathing"].rename(columns={REFERENCE_CHANGE: "pressure"})
    contour = deep[[*CONTOURS, "pressure", "wave"]].corr("spearman").loc[[*CONTOURS]]
    contour = contour[["pressure", "wave"]].assign(median_change=deep[[*CONTOURS]].median())
    print(
        "\nFrom pulse_contour's landmarks, by breathing: rank correlations, and change in percent"
    )
    print(contour.round(2).to_string())


if __name__ == "__main__":
    main()
