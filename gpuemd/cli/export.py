"""gpuemd export."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import complain, count_statuses, show_changes

if TYPE_CHECKING:
    from gpuemd.cohort.export import Run

SUMMARY = "write a store's trends, beats, summary and reports"
EXAMPLE = "cohort.zarr --out results"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--run", metavar="NAME", help="which result, where there are several; its start is enough")
    add("--format", choices=("csv", "parquet"), default="csv", help="default: csv")
    add("--no-reports", action="store_true", help="leave out each recording's own report")
    options.conditions(add)
    options.encoding(add)
    options.out(add, url=True)


def run(args: Namespace) -> int:
    from gpuemd.analysis.marks import load_conditions
    from gpuemd.cohort.export import open_run, write_tables
    from gpuemd.io.output import output_folder
    from gpuemd.report.cohort import write_cohort_report

    conditions = load_conditions(args.conditions, args.baseline, args.encoding, args.gain_held)
    found = open_run(args.store, args.run)
    with output_folder(args.out) as out:
        summary, changes, overall = write_tables(found, out, args.format, conditions)
        left_out = set(summary.recording[summary.status == "damaged"])
        keys = [k for k in sorted(found.started) if found.names[k] not in left_out]
        links = {} if args.no_reports else _write_reports(found, keys, out, changes)
        title = f"{Path(args.store).name}: {found.name}"
        write_cohort_report(summary, links, out / "report.html", title, overall)
    show_changes(overall)
    print(
        f"{count_statuses(summary)}. Wrote trend.{args.format}, beats.{args.format}, "
        f"summary.{args.format} and report.html in {args.out}"
    )
    return int(bool(left_out) or (not args.no_reports and len(links) < len(keys)))


def _write_reports(
    found: Run, keys: list[str], out: Path, changes: dict[str, Any]
) -> dict[str, str]:
    """Returns the link to each recording's report."""
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.cohort.recordings import load_recording
    from gpuemd.cohort.results import load_stroke_volume
    from gpuemd.cohort.store import Damaged
    from gpuemd.engine.progress import progress

    links = {}
    with progress(len(keys), "reports") as advance:
        for key in keys:
            name, recording = found.names[key], load_recording(found.store, key)
            try:
                result = load_stroke_volume(found.store, found.name, key, recording)
                ecg = ecg_of(recording, result)
            except Damaged as error:
                complain(f"{name} has no report. {error}")
            else:
                links[name] = f"reports/{key}.html"
                gpuemd.write_report(
                    result, out / links[name], *ecg, title=name, note=result.source,
                    conditions=changes.get(name),
                )  # fmt: skip
            advance(1)
    return links
