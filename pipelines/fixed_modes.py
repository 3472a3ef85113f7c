"""Fontecave-Jallon, Guméry et al. 2013: five-beat averages of modes 3 to 6, against a reference."""

import pandas as pd
import study

import gpuemd


def resting(k: int) -> gpuemd.Simulation:
    return gpuemd.simulate(
        seed=k, heart_rate=58 + 5 * (k % 5), breathing_rate=14, ratio=0.08 + 0.015 * (k % 4)
    )


args = study.arguments(__doc__, 4).parse_args()
averages, pairs = [], []
for subject in study.subjects(args, resting):
    result = subject.measure("fixed", members=args.members)
    means = result.averages
    averages.append(means.assign(recording=subject.name))
    if subject.reference is not None:
        # The paper compares six sequences a subject, on average.
        spans = [
            (m.time - 0.1, m.time + m.duration - 0.1)
            for m in means[:: max(1, len(means) // 6)][:6].itertuples()
        ]
        pairs.append(gpuemd.match_beats(result, subject.reference, intervals=spans))

study.save_table(pd.concat(averages), args.out / "fixed-averages.csv")
if pairs:  # pooled, as in the paper
    study.save_agreement(pd.concat(pairs), args.out / "fixed-against-reference")
