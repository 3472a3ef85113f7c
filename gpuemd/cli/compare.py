"""gpuemd compare."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import gpuemd
from gpuemd.cli import options

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "say how well two tables of beats agree"
EXAMPLE = "belt/beats.csv echo.csv --seconds 20"


def arguments(add: options.Add) -> None:
    add(
        "test",
        type=Path,
        metavar="TEST",
        help="a table with time and stroke_volume, and perhaps recording",
    )
    add(
        "reference",
        type=Path,
        nargs="?",
        metavar="REFERENCE",
        help="likewise; not needed for --conditions alone",
    )
    add("--seconds", type=float, metavar="S", help="compare means over intervals this long")
    add("--tolerance", type=float, metavar="S", help="the most time between paired beats")
    add(
        "--normalise",
        action="store_true",
        help="scale each recording to its reference's mean, if units differ",
    )
    add(
        "--conditions",
        type=Path,
        metavar="FILE",
        help="a table of condition, start and stop, for Wilcoxon's test",
    )
    add("--flagged", action="store_true", help="use flagged beats too")
    options.encoding(add)
    options.dialect(add)
    options.out(add)


def run(args: Namespace) -> None:
    import pandas as pd
    from matplotlib.figure import Figure

    from gpuemd.analysis.marks import read_conditions
    from gpuemd.io.output import write_table
    from gpuemd.io.tables.records import read_beats
    from gpuemd.report.overview import save_figure

    if args.reference is None and args.conditions is None:
        raise ValueError("Give a reference table to compare with, or --conditions.")
    tables = {
        name: read_beats(path, args.encoding)
        for name in ("test", "reference")
        if (path := getattr(args, name))
    }
    if args.conditions:
        marks = read_conditions(args.conditions, options.stated_dialect(args))
        tests = {
            name: gpuemd.compare_conditions(table, marks, flagged=args.flagged)
            for name, table in tables.items()
        }
        wilcoxon = pd.concat(tests, names=["table", None]).reset_index("table")
        write_table(wilcoxon, args.out / "conditions.csv")
        print(wilcoxon.to_string(index=False, float_format="{:.4g}".format))
    if args.reference:
        pairs = _pairs(tables["test"], tables["reference"], args)
        result = gpuemd.agreement(pairs.test, pairs.reference, pairs.recording)
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        result.plot(figure.subplots())
        save_figure(figure, args.out / "bland-altman.png")
        write_table(pairs, args.out / "pairs.csv")
        write_table(result.table().reset_index(names="figure"), args.out / "agreement.csv")
        print(result)
    print(f"Wrote the results in {args.out}")


def _pairs(test: pd.DataFrame, reference: pd.DataFrame, args: Namespace) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    from gpuemd.io.recording import listing
    from gpuemd.names import recording_key
    from gpuemd.validate import positive

    units = {
        unit
        for table in (test, reference)
        if "unit" in table
        for unit in table.unit.dropna()
        if unit
    }
    if len(units) > 1 and not args.normalise:
        raise ValueError(
            f"The tables' units differ: {listing(sorted(units))}. Use --normalise to compare "
            "changes alone."
        )
    ours, theirs = (
        dict(list(t.groupby(t.recording.map(recording_key)))) if "recording" in t else {"": t}
        for t in (test, reference)
    )
    if len(ours) == len(theirs) == 1:
        theirs = dict(zip(ours, theirs.values(), strict=True))
    if not (shared := [name for name in ours if name in theirs]):
        raise ValueError(
            "The tables have no recording in common. Give both the same recording column."
        )
    if unpaired := sorted(set(ours) ^ set(theirs)):
        warnings.warn(f"Only one table has {listing(unpaired)}.", stacklevel=1)
    parts = []
    for name in shared:
        intervals = None
        if args.seconds is not None:
            starts = (
                np.unique(theirs[name].time.dropna() // positive("seconds", args.seconds))
                * args.seconds
            )
            intervals = np.c_[starts, starts + args.seconds].tolist()
        pairs = gpuemd.match_beats(
            ours[name],
            theirs[name],
            tolerance=args.tolerance,
            intervals=intervals,
            flagged=args.flagged,
        )
        if args.normalise:
            pairs["test"] *= pairs.reference.mean() / pairs.test.mean()
        parts.append(pairs.assign(recording=ours[name].recording.iloc[0] if name else name))
    return pd.concat(parts, ignore_index=True)
