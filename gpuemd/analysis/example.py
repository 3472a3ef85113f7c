"""A small scored cohort to start from: short nights as EDF files, with the NSRR's XML."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.cardio.signals.cycles import beat_means
from gpuemd.cardio.simulator.subject import TIDAL_VOLUME, Simulation, simulate
from gpuemd.cardio.stats.changes import by_condition
from gpuemd.cardio.stats.response import event_response
from gpuemd.cardio.stats.subjects import across_subjects
from gpuemd.io.output import whole_file, write_table

SUBJECTS = 6
FS = 50.0
APNOEA = "Obstructive apnea"
APNOEA_SECONDS = 14.0
# Stroke volume falls as an apnoea ends, with the first deep breaths, as it does in real sleepers.
FALL_SECONDS = 10.0
FALL = 0.75  # of the size before
HEARTBEAT = 0.012  # of a breath
NOISE = 0.018  # of a breath. With that heartbeat, the trend needs about 40 s, as on real belts.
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
    changes = []
    responses = []
    for seed in range(SUBJECTS):
        rng = np.random.default_rng(seed)
        prone = marks[marks.condition.isin(("N2", "R"))].itertuples()
        apnoeas = np.concatenate([np.arange(row.start + 15, row.stop - 35, 50.0) for row in prone])
        apnoeas += rng.uniform(0, 5, len(apnoeas))
        ends = apnoeas + APNOEA_SECONDS
        levels = {name: level * rng.normal(1, 0.02) for name, (_, level) in STAGES.items()}
        s = simulate(
            1,
            float(stops[-1]),
            FS,
            seed,
            heart_rate=rng.uniform(52, 74),
            breathing_rate=rng.uniform(12, 16),
            ratio=HEARTBEAT,
            noise=NOISE,
            holds=list(zip(apnoeas, ends, strict=True)),
            postures=[TURN],
            changes=[
                *((a, b, levels[name]) for name, a, b in marks.itertuples(index=False)),
                *((end, end + FALL_SECONDS, FALL) for end in ends),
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
            events + [("Respiratory", APNOEA, t, APNOEA_SECONDS) for t in apnoeas],
        )
        held = pd.DataFrame({"condition": APNOEA, "start": apnoeas, "stop": ends})
        true = _true_beats(s)
        changes.append(by_condition(true, pd.concat([marks, held])).assign(subject=name))
        responses.append(event_response(true, ends).assign(subject=name))
    names = [f"night{k + 1}" for k in range(SUBJECTS)]
    write_table(
        pd.DataFrame({"recording": names, "site": np.resize(["A", "B"], SUBJECTS)}),
        folder / "subjects.csv",
    )
    return {
        "conditions": across_subjects(pd.concat(changes), ["condition", "baseline"]).reset_index(),
        "responses": across_subjects(pd.concat(responses), ["time"]).reset_index(),
    }


def _true_beats(s: Simulation) -> pd.DataFrame:
    """With their lung volumes, so that the truth is compared as the belt is."""
    lung_volume = beat_means(s.breathing, s.fs, s.r_times) / TIDAL_VOLUME
    return pd.DataFrame(
        {"time": s.r_times[:-1], "stroke_volume": s.stroke_volume[:-1], "lung_volume": lung_volume}
    )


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
