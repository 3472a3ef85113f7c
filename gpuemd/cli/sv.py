"""gpuemd sv."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpuemd.cli import options
from gpuemd.cli.messages import show_changes, show_findings, show_responses

if TYPE_CHECKING:
    from gpuemd.analysis.pipeline import Outcome
    from gpuemd.analysis.study import Study
    from gpuemd.cli.files import FileJob

SUMMARY = "measure stroke volume, beat by beat, from a breathing belt"
EXAMPLE = "night.edf --belt Thorax --start 600 --stop 900 --out results"


def arguments(add: options.Add) -> None:
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("--method", choices=options.METHODS, default="adaptive", help="default: adaptive")
    options.stroke_volume(add)
    options.own_marks(add)
    options.conditions(add)
    options.subjects(add)
    options.reading(add)
    options.out(add)
    add("--no-reports", action="store_true", help="leave out each recording's report and figure")
    options.compute(add)


def run(args: Namespace, truth: Any = None) -> int:
    """`truth` is for the demo, as in `write_cohort_report`."""
    from gpuemd.analysis.pipeline import study_recording
    from gpuemd.analysis.study import load_study
    from gpuemd.cli.files import FileSource, file_job
    from gpuemd.engine.processes import when_waiting
    from gpuemd.io.search import find_recordings
    from gpuemd.report.folder import load_for_reports

    if not args.no_reports:
        when_waiting(load_for_reports)
    job = file_job(args)
    tables = args.conditions, args.events, args.subjects, *job.marks.paths
    paths = find_recordings(args.files, but=tables)
    job.marks.check_cohort(len(paths))
    study = load_study(options.study_options(args))
    if len(paths) > 1 or args.subjects or args.by:
        return _several(paths, args, job, study, truth)
    source = FileSource(paths[0].stem, paths[0], args, job, alone=True)
    _write_and_show(study_recording(source, study), args.out, args)
    study.name_unused_rows()
    job.marks.name_unused_rows()
    return 0


def _write_and_show(outcome: Outcome, out: Path, args: Namespace) -> None:
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.report.folder import write_folder

    result = outcome.result
    ecg = (None, None) if args.no_reports else ecg_of(outcome.recording, result)
    wrote = write_folder(
        result,
        out,
        ecg,
        outcome.recording.name,
        result.source,
        answers=outcome.answers,
        recording=outcome.recording.name,
        figures=args.figures,
        with_reports=not args.no_reports,
        threads=args.threads,
    )
    print(f"{result.source}\n{result!r}", flush=True)
    show_changes(outcome.answers.changes)
    show_responses(outcome.answers.responses)
    print(wrote, flush=True)
    if result.ecg_name and result.verdict == "none" and not result.notes:
        print("A poor ECG can also cause this. Look at it in the report, or try --no-ecg.")


def _several(paths: list[Path], args: Namespace, job: FileJob, study: Study, truth: Any) -> int:
    from gpuemd.analysis.pipeline import study_cohort
    from gpuemd.analysis.subjects import rows_of_subjects, subject_table
    from gpuemd.cli.files import FileSource
    from gpuemd.io.output import distinct_names
    from gpuemd.report.cohort import write_cohort_report
    from gpuemd.report.gallery import figures_in

    names = distinct_names(paths)
    sources = [FileSource(name, path, args, job) for name, path in zip(names, paths, strict=True)]
    if args.subjects:
        table = subject_table(args.subjects, args.encoding)
        rows = rows_of_subjects(table, {source.name: source.aliases() for source in sources})
        for source in sources:
            source.subject = rows.get(source.name, {})

    def report(outcome: Outcome) -> str:
        _write_and_show(outcome, args.out / outcome.name, args)
        return "" if args.no_reports else f"{outcome.name}/report.html"

    cohort = study_cohort(sources, study, args.out, "csv", report)
    page = args.out / "report.html"
    job.marks.name_unused_rows()
    figures = figures_in(args.out / "cohort-figures", args.figures)
    write_cohort_report(cohort, page, "Stroke volume", truth, figures)
    print("The cohort")
    show_findings(cohort.findings)
    print(f"{len(cohort.links)} of {len(paths)} recordings are done. Open {page}")
    return int(len(cohort.links) < len(paths))
