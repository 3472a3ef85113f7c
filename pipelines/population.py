"""The study that Abdulhay et al. 2022 leave for later: a population of simulated subjects."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import study
from scipy.stats import qmc

import gpuemd

RANGES = {
    "heart_rate": (45, 180),
    "breathing_rate": (6, 30),
    "ratio": (0.03, 0.2),
    "noise": (0.001, 0.02),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--subjects", type=int, default=40)
parser.add_argument(
    "--methods", nargs="+", default=["adaptive", "double", "scored", "fixed", "tcg"]
)
parser.add_argument("--members", type=int, default=1000, help="for the double decomposition")
parser.add_argument("--out", type=Path, default=Path("results"))
args = parser.parse_args()

rows = []
draws = qmc.LatinHypercube(len(RANGES), seed=0).random(args.subjects)
for seed, point in enumerate(np.exp(qmc.scale(draws, *np.log(list(RANGES.values())).T))):
    settings = dict(zip(RANGES, point, strict=True))
    subject = study.simulated(str(seed), gpuemd.simulate(seed=seed, **settings))
    for method in args.methods:
        result = subject.measure(method, members=args.members if method == "double" else None)
        pairs = gpuemd.match_beats(result, subject.reference, flagged=True)
        rows.append(
            {
                **settings,
                "method": method,
                "verdict": result.verdict,
                **(study.figures(pairs) if len(pairs) > 2 else {}),
            }
        )

table = pd.DataFrame(rows)
study.save_table(table, args.out / "population.csv")
medians = table.groupby("method", as_index=False)[
    ["bias", "limits", "r", "constant_limits"]
].median()
study.save_table(medians, args.out / "population-medians.csv")
plt.style.use("tableau-colorblind10")
_, axes = plt.subplots(1, len(RANGES), figsize=(14, 4), sharey=True, layout="constrained")
for ax, name in zip(axes, RANGES, strict=True):
    for method, own in table.groupby("method"):
        ax.loglog(own[name], own.limits, ".", label=method)
    ax.axhline(table.constant_limits.median(), color="grey", linestyle="--", label="constant guess")
    ax.set_xlabel(name.replace("_", " "))
axes[0].set_ylabel("Limits of agreement (%)")
axes[0].legend()
study.save_plot(axes[0], args.out / "population.png")
