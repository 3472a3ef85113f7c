"""Abdulhay et al. 2022: the seven situations of Table 1, and the method against TCG."""

import pandas as pd
import study

import gpuemd

args = study.arguments(__doc__, 7).parse_args()
rows, phases, against_tcg = [], [], []
for subject in study.subjects(args, lambda k: gpuemd.simulate((k - 1) % 7 + 1, seed=k)):
    results = {"double": subject.measure("double", members=args.members)}
    results |= {method: subject.measure(method) for method in ("tcg", "adaptive")}
    against_tcg.append(
        gpuemd.match_beats(results["double"], results["tcg"]).assign(recording=subject.name)
    )
    phases.append(
        gpuemd.by_breath_phase(results["double"], 4, flagged=True).assign(recording=subject.name)
    )
    study.save_plot(results["double"].plot(), args.out / f"double-{subject.name}.png")
    for method, result in results.items() if subject.reference is not None else ():
        pairs = gpuemd.match_beats(result, subject.reference, flagged=True)
        rows.append({"recording": subject.name, "method": method, **study.figures(pairs)})

if rows:
    study.save_table(pd.DataFrame(rows), args.out / "double-against-reference.csv")
study.save_table(pd.concat(phases), args.out / "double-by-breath-phase.csv")
study.save_agreement(pd.concat(against_tcg), args.out / "double-against-tcg")
