"""A small scored cohort to start from: short nights as EDF files, with the NSRR's XML."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.cardio.simulator.subject import simulate
from gpuemd.cardio.stats.changes import by_condition
from gpuemd.cardio.stats.response import event_response
from gpuemd.cardio.stats.subjects import across_subjects
from gpuemd.io.output import whole_file, write_table

SUBJECTS, FS = 6, 50.0
APNOEA, LASTING, DEPTH = "Obstructive apnea", 14.0, 0.75
# Each stage's name for the NSRR and its stroke volume, and then a night in 18 minutes.
STAGES = {
    "W": ("Wake|0", 1.0),
    "N2": ("Stage 2 sleep|2", 0.95),
    "N3": ("Stage 3 sleep|3", 0.88),
    "R": ("REM sleep|5", 1.0),
}
NIGHT = (
    ("W", 90),
    ("N2", 180),
    ("N3", 120),
    ("R", 90),
    ("W", 120),
    ("N3", 120),
    ("N2", 180),
    ("R", 120),
    ("W", 60),
)
TURN = 540.0  # seconds, while awake


def write_nights(folder: Path) -> dict[str, pd.DataFrame]:
    """Write the recordings, their scoring and ``subjects.csv``. Returns the true means."""
    stops = np.cumsum([seconds for _, seconds in NIGHT])
    marks = pd.DataFrame(
        {"condition": [s for s, _ in NIGHT], "start": np.r_[0, stops[:-1]], "stop": stops}
    )
    changes, responses = [], []
    for seed in range(SUBJECTS):
        rng = np.random.default_rng(seed)
        prone = marks[marks.condition.isin(("N2", "R"))].itertuples()
        apnoeas = np.concatenate([np.arange(row.start + 15, row.stop - 35, 50.0) for row in prone])
        apnoeas += rng.uniform(0, 5, len(apnoeas))
        levels = {name: level * rng.normal(1, 0.02) for name, (_, level) in STAGES.items()}
        s = simulate(
            1,
            float(stops[-1]),
            FS,
            seed,
            heart_rate=rng.uniform(52, 74),
            breathing_rate=rng.uniform(12, 16),
            ratio=0.05,
            noise=0.004,
            holds=[(t, t + LASTING) for t in apnoeas],
            postures=[TURN],
            changes=[
                *((a, b, levels[name]) for name, a, b in marks.itertuples(index=False)),
                *((t, t + LASTING, DEPTH) for t in apnoeas),
            ],
        )
        gain = np.interp(
            np.arange(len(s.belt)) / FS, [TURN - 1, TURN + 1], [1, rng.choice([0.65, 1.5])]
        )
        name = f"night{seed + 1}"
        _write_edf(
            folder / f"{name}.edf", {"Thorax": (gain * s.thorax, FS), "ECG": (s.ecg, s.ecg_fs)}
        )
        events = [
            ("Stages", STAGES[stage][0], a, b - a) for stage, a, b in marks.itertuples(index=False)
        ]
        _write_xml(
            folder / f"{name}-nsrr.xml",
            events + [("Respiratory", APNOEA, t, LASTING) for t in apnoeas],
        )
        held = pd.DataFrame({"condition": APNOEA, "start": apnoeas, "stop": apnoeas + LASTING})
        true = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
        changes.append(by_condition(true, pd.concat([marks, held])).assign(subject=name))
        responses.append(event_response(true, apnoeas).assign(subject=name))
    names = [f"night{k + 1}" for k in range(SUBJECTS)]
    write_table(
        pd.DataFrame({"recording": names, "site": np.resize(["A", "B"], SUBJECTS)}),
        folder / "subjects.csv",
    )
    return {
        "conditions": across_subjects(pd.concat(changes), ["condition", "baseline"]).reset_index(),
        "responses": across_subjects(pd.concat(responses), ["time"]).reset_index(),
    }


def _write_edf(path: Path, signals: dict[str, tuple[np.ndarray, float]]) -> None:
    """In records of one second."""
    most = {name: int(np.ceil(np.abs(x).max())) for name, (x, _) in signals.items()}
    records = [
        np.round(x / most[name] * 32767).reshape(-1, int(fs)) for name, (x, fs) in signals.items()
    ]
    head = {0: 8, "X X X X": 80, "Startdate X X X X": 80, "01.01.00": 8, "23.00.00": 8}
    fields = [
        *head.items(),
        (256 * (len(signals) + 1), 8),
        ("", 44),
        (len(records[0]), 8),
        (1, 8),
        (len(signals), 4),
    ]
    each = [
        (
            (name, 16),
            ("", 80),
            ("mV", 8),
            (-most[name], 8),
            (most[name], 8),
            (-32767, 8),
            (32767, 8),
            ("", 80),
            (int(fs), 8),
            ("", 32),
        )
        for name, (_, fs) in signals.items()
    ]
    fields += [field for column in zip(*each, strict=True) for field in column]
    header = "".join(str(value).ljust(width) for value, width in fields)
    with whole_file(path) as draft:
        draft.write_bytes(header.encode() + np.hstack(records).astype("<i2").tobytes())


def _write_xml(path: Path, events: list[tuple[str, str, float, float]]) -> None:
    rows = "".join(
        f"<ScoredEvent><EventType>{kind}|{kind}</EventType><EventConcept>{text}</EventConcept>"
        f"<Start>{start:.3f}</Start><Duration>{duration:g}</Duration></ScoredEvent>\n"
        for kind, text, start, duration in events
    )
    with whole_file(path) as draft:
        draft.write_text(f"<PSGAnnotation><ScoredEvents>\n{rows}</ScoredEvents></PSGAnnotation>\n")
