"""Fontecave-Jallon, Videlier et al. 2013: rest against a manoeuvre that lowers stroke volume."""

from pathlib import Path

import pandas as pd
import study

import gpuemd
from gpuemd.cardio.stats import averages

BLOWS = [(50, 80), (130, 160)]  # seconds of blowing into a manometer
MARKS = [row for a, b in BLOWS for row in (("rest", a - 30, a - 10), ("manoeuvre", a + 10, b))]


def blowing(k: int) -> gpuemd.Simulation:
    falls = [(a, b, 0.7) for a, b in BLOWS]
    return gpuemd.simulate(
        duration=170,
        seed=k,
        heart_rate=58 + 3 * (k % 8),
        ratio=0.08 + 0.01 * (k % 6),
        holds=BLOWS,
        changes=falls,
    )


def steadiest_mean(beats: pd.DataFrame, spans: pd.DataFrame) -> float:
    """As in the paper: each span gives its 12 consecutive beats that vary least."""
    runs = [
        averages.steadiest(beats[beats.time.between(a, b, "left")], 12, b - a, a)
        for a, b in zip(spans.start, spans.stop, strict=True)
    ]
    return float(pd.concat(runs).stroke_volume.mean())


parser = study.arguments(__doc__, 15)
parser.add_argument(
    "--marks", type=Path, help="a CSV of condition, start and stop, and perhaps recording"
)
args = parser.parse_args()
if args.files and not args.marks:
    parser.error("files need --marks")
marks = (
    pd.read_csv(args.marks, dtype={"recording": str})
    if args.marks
    else pd.DataFrame(MARKS, columns=["condition", "start", "stop"])
)

scores, steadiest, pairs = [], [], []
for subject in study.subjects(args, blowing):
    result = subject.measure("scored", members=args.members)
    scores.append(result.scores)
    steadiest.append(result.averages.assign(recording=subject.name))
    own = marks[marks.recording == subject.name] if "recording" in marks else marks
    for _, spans in own.groupby("condition") if subject.reference is not None else ():
        sides = {"test": result.beats, "reference": subject.reference}
        pairs.append({side: steadiest_mean(beats, spans) for side, beats in sides.items()})

means = (
    pd.concat(scores)
    .groupby(["first_mode", "last_mode"], as_index=False)[["score", "amplitude", "chosen"]]
    .mean()
)
study.save_table(means.sort_values("score", ascending=False), args.out / "scored-runs.csv")
study.save_table(
    gpuemd.compare_conditions(pd.concat(steadiest), marks), args.out / "scored-wilcoxon.csv"
)
if pairs:
    study.save_agreement(pd.DataFrame(pairs), args.out / "scored-against-reference")
