"""gpuemd sv."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import EXPECTED, complain, show_changes, show_findings, show_responses

if TYPE_CHECKING:
    from gpuemd.analysis.study import Answers, Study

SUMMARY = "measure stroke volume, beat by beat, from a breathing belt"
EXAMPLE = "night.edf --belt Thorax --start 600 --stop 900 --out results"


def arguments(add: options.Add) -> None:
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("--method", choices=options.METHODS, default="adaptive", help="default: adaptive")
    options.stroke_volume(add)
    options.conditions(add)
    options.subjects(add)
    options.reading(add)
    options.out(add)
    options.compute(add)


def run(args: Namespace, truth: Any = None) -> int:
    """`truth` is for the demo, as in `write_cohort_report`."""
    from gpuemd.analysis.study import load_study
    from gpuemd.io.search import find_recordings

    paths = find_recordings(args.files, but=(args.conditions, args.events, args.subjects))
    study = load_study(**options.study_keywords(args))
    if len(paths) > 1 or args.subjects or args.by:
        return _several(paths, args, study, truth)
    _one(paths[0], paths[0].stem, args, study, args.out)
    study.name_unused_rows()
    return 0


def _aliases(path: Path, label: str) -> tuple[str, ...]:
    from gpuemd.io.tables.signals import stem
    from gpuemd.names import aliases

    return aliases(label, stem(path), path.name, path.resolve().parent.name)


def _one(
    path: Path, name: str, args: Namespace, study: Study, out: Path
) -> tuple[gpuemd.StrokeVolume, Answers]:
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.cardio.belt.notes import ResultWarning
    from gpuemd.io.scoring import scored_beside
    from gpuemd.names import recording_key
    from gpuemd.report.folder import write_folder

    study.seen.update(names := _aliases(path, name))
    recording = gpuemd.read(path, **options.reading_keywords(args))
    print(path, flush=True)
    names = (*names, recording_key(recording.name))
    recording = study.scored(recording, names, path) or scored_beside(
        recording, path, args.encoding
    )
    marks = study.marks_of(recording, names, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # the notes are printed with the result
        keywords = options.stroke_volume_keywords(args)
        result = gpuemd.analyse(recording, threads=args.threads, **keywords)
    answers = study.answer(result, recording, marks, name, result.revision)
    ecg = ecg_of(recording, result)
    wrote = write_folder(result, out, ecg, recording.name, result.source, answers=answers)
    print(f"{result.source}\n{result!r}", flush=True)
    show_changes(answers.changes)
    show_responses(answers.responses)
    print(wrote, flush=True)
    if result.ecg_name and result.verdict == "none" and not result.notes:
        print("A poor ECG can also cause this. Look at it in the report, or try --no-ecg.")
    return result, answers


def _several(paths: list[Path], args: Namespace, study: Study, truth: Any) -> int:
    import pandas as pd

    from gpuemd.analysis import summary as cohort
    from gpuemd.analysis.recording import split_options
    from gpuemd.analysis.subjects import rows_of_subjects, subject_table
    from gpuemd.io.output import distinct_names, table_writer, write_table
    from gpuemd.report.cohort import write_cohort_report

    split_options(options.stroke_volume_keywords(args))  # a bad setting is no file's fault
    files = dict(zip(distinct_names(paths), paths, strict=True))
    subjects: dict[str, dict[str, Any]] = {name: {} for name in files}
    if args.subjects:
        table = subject_table(args.subjects, args.encoding)
        subjects |= rows_of_subjects(table, {n: _aliases(path, n) for n, path in files.items()})
    rows, links, answers, groups = [], {}, {}, cohort.groups_of(subjects, args.by)
    with (
        table_writer(args.out / "beats.csv") as add_beats,
        table_writer(args.out / "trend.csv") as add_spans,
    ):
        for name, path in files.items():
            try:
                result, answers[name] = _one(path, name, args, study, args.out / name)
            except EXPECTED as error:
                complain(f"{path}: {error}")
                row = {"status": "failed", "cause": str(error)}
            else:
                labels = {"unit": result.unit, "revision": result.revision}
                for append, table in ((add_beats, result.beats), (add_spans, result.trend)):
                    append(pd.DataFrame({"recording": name, **table, **labels}))
                about = result.belt_name, result.ecg_name, result.notes, result.revision
                row = cohort.summary_row(result.summary(), *about)
                links[name] = f"{name}/report.html"
            rows.append(cohort.with_subject({"recording": name, **row}, subjects[name]))
    study.name_unused_rows()
    write_table(summary := cohort.summary_table(rows), args.out / "summary.csv")
    found = cohort.write_findings(answers, subjects, groups, args.out, "csv")
    write_cohort_report(summary, links, args.out / "report.html", "Stroke volume", found, truth)
    print("The cohort")
    show_findings(found)
    print(f"{len(links)} of {len(paths)} recordings are done. Open {args.out / 'report.html'}")
    return int(len(links) < len(paths))
