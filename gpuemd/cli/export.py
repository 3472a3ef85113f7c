"""gpuemd export."""

from argparse import Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import count_statuses, show_changes

SUMMARY = "write a store's trends, beats, summary and reports"
EXAMPLE = "cohort.zarr --out results"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--run", metavar="NAME", help="which result, where there are several; its start is enough")
    add("--format", choices=("csv", "parquet"), default="csv", help="default: csv")
    add("--no-reports", action="store_true", help="leave out each recording's own report")
    options.conditions(add)
    options.encoding(add)
    options.out(add)


def run(args: Namespace) -> None:
    from gpuemd.analysis.marks import load_conditions
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.cohort.export import open_run, write_tables
    from gpuemd.cohort.recordings import load_recording
    from gpuemd.cohort.results import load_stroke_volume
    from gpuemd.engine.progress import progress
    from gpuemd.report.cohort import write_cohort_report

    conditions = load_conditions(args.conditions, args.baseline, args.encoding)
    summary, changes, overall = write_tables(
        args.store, args.out, args.run, args.format, conditions
    )
    found, links = open_run(args.store, args.run), {}
    keys = [] if args.no_reports else [key for key in found.names if found.finished(key)]
    with progress(len(keys), "reports") as advance:
        for key in keys:
            name, result = found.names[key], load_stroke_volume(found.store, found.name, key)
            ecg = ecg_of(load_recording(found.store, key), result)
            links[name] = f"reports/{key}.html"
            gpuemd.write_report(
                result,
                args.out / links[name],
                *ecg,
                title=name,
                note=result.source,
                conditions=changes.get(name),
            )
            advance(1)
    title = f"{Path(args.store).name}: {found.name}"
    write_cohort_report(summary, links, args.out / "report.html", title, overall)
    show_changes(overall)
    print(
        f"{count_statuses(summary)}. Wrote trend.{args.format}, beats.{args.format}, "
        f"summary.{args.format} and report.html in {args.out}"
    )
