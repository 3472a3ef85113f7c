"""gpuemd export."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import count_statuses, show_findings

if TYPE_CHECKING:
    from gpuemd.analysis.pipeline import Outcome

SUMMARY = "write a store's trends, beats, summary and reports"
EXAMPLE = "cohort.zarr --out results"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--run", metavar="NAME", help="which result, where there are several; its start is enough")
    add("--format", choices=("csv", "parquet"), default="csv", help="default: csv")
    add("--no-reports", action="store_true", help="leave out each recording's own report")
    add("--cores", type=int, metavar="N", help="default: every core")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster's workers instead")
    options.conditions(add)
    options.encoding(add)
    options.out(add, url=True)


def run(args: Namespace) -> int:
    from gpuemd.analysis.study import load_study
    from gpuemd.cohort.export import (
        mapper_for,
        open_run,
        refuse_unshared,
        write_modes,
        write_tables,
    )
    from gpuemd.io.output import output_folder
    from gpuemd.report.cohort import write_cohort_report
    from gpuemd.report.gallery import figures_in

    study = load_study(options.study_options(args))
    found = open_run(args.store, args.run)
    if found.of_modes or not args.no_reports:
        refuse_unshared(args.out, args.scheduler, "modes" if found.of_modes else "reports")
    mapper = mapper_for(found, args.cores, args.scheduler)
    if found.of_modes:
        with output_folder(args.out) as out:
            summary = write_modes(found, out, args.format, study.options.asks_something, mapper)
        print(f"{count_statuses(summary)}. Wrote modes.{args.format} and modes/ in {args.out}")
        return int((summary.status == "damaged").any())
    with output_folder(args.out) as out:
        keys = {name: key for key, name in found.names.items()}
        report = partial(_write_report, keys, out.resolve(), args.figures)
        cohort = write_tables(
            found, out, args.format, study, None if args.no_reports else report, mapper
        )
        title = f"{Path(args.store).name}: {found.name}"
        figures = figures_in(out / "cohort-figures", args.figures)
        write_cohort_report(cohort, out / "report.html", title, figures=figures)
    show_findings(cohort.findings)
    print(
        f"{count_statuses(cohort.summary)}. Wrote trend.{args.format}, beats.{args.format}, "
        f"summary.{args.format} and report.html in {args.out}"
    )
    return int((cohort.summary.status == "damaged").any())


def _write_report(keys: dict[str, str], out: Path, figures: str | None, outcome: Outcome) -> str:
    """One recording's. `keys` are by name. Returns the link to it."""
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.report.gallery import figures_in

    link = f"reports/{keys[outcome.name]}.html"
    gpuemd.write_report(
        outcome.result,
        out / link,
        *ecg_of(outcome.recording, outcome.result),
        title=outcome.name,
        note=outcome.result.source,
        conditions=outcome.answers.changes,
        marks=outcome.answers.marks,
        responses=outcome.answers.responses,
        match_lung_volume=outcome.answers.match_lung_volume,
        recording=outcome.name,
        figures=figures_in(out / "reports" / keys[outcome.name], figures),
    )
    return link
