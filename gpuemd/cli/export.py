"""gpuemd export."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import complain, count_statuses, show_findings

if TYPE_CHECKING:
    from gpuemd.analysis.study import Study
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
    from gpuemd.analysis.study import load_study
    from gpuemd.cohort.export import open_run, write_modes, write_tables
    from gpuemd.io.output import output_folder
    from gpuemd.report.cohort import write_cohort_report

    study = load_study(**options.study_keywords(args))
    found = open_run(args.store, args.run)
    if found.of_modes:
        with output_folder(args.out) as out:
            asked = bool(args.conditions or args.around or args.by)
            summary = write_modes(found, out, args.format, asked)
        print(f"{count_statuses(summary)}. Wrote modes.{args.format} and modes/ in {args.out}")
        return int((summary.status == "damaged").any())
    with output_folder(args.out) as out:
        summary, answers, overall = write_tables(found, out, args.format, study, args.by)
        left_out = set(summary.recording[summary.status == "damaged"])
        keys = [k for k in sorted(found.started) if found.names[k] not in left_out]
        links = {} if args.no_reports else _write_reports(found, keys, out, study, answers)
        title = f"{Path(args.store).name}: {found.name}"
        write_cohort_report(summary, links, out / "report.html", title, overall)
    show_findings(overall)
    print(
        f"{count_statuses(summary)}. Wrote trend.{args.format}, beats.{args.format}, "
        f"summary.{args.format} and report.html in {args.out}"
    )
    return int(bool(left_out) or (not args.no_reports and len(links) < len(keys)))


def _write_reports(
    found: Run, keys: list[str], out: Path, study: Study, answers: dict[str, Any]
) -> dict[str, str]:
    """Returns the link to each recording's report."""
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.cohort.results import load_stroke_volume
    from gpuemd.cohort.store import Damaged
    from gpuemd.engine.progress import progress

    links = {}
    with progress(len(keys), "reports") as advance:
        for key in keys:
            name, recording = found.names[key], found.recording(key, study)
            try:
                result = load_stroke_volume(found.store, found.name, key, recording)
                ecg = ecg_of(recording, result)
            except Damaged as error:
                complain(f"{name} has no report. {error}")
            else:
                links[name] = f"reports/{key}.html"
                own = answers[name]
                gpuemd.write_report(
                    result, out / links[name], *ecg, title=name, note=result.source,
                    conditions=own.changes, marks=own.marks, responses=own.responses,
                )  # fmt: skip
            advance(1)
    return links
