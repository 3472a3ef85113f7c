"""gpuemd sv."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import EXPECTED, complain, show_changes

if TYPE_CHECKING:
    import pandas as pd

    from gpuemd.analysis.marks import Conditions

SUMMARY = "measure stroke volume, beat by beat, from a breathing belt"
EXAMPLE = "night.edf --belt Thorax --start 600 --stop 900 --out results"


def arguments(add: options.Add) -> None:
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("--method", choices=options.METHODS, default="adaptive", help="default: adaptive")
    options.stroke_volume(add)
    options.conditions(add)
    options.reading(add)
    options.out(add)
    options.compute(add)


def run(args: Namespace) -> int:
    from gpuemd.analysis.marks import load_conditions
    from gpuemd.io.search import find_recordings

    paths = find_recordings(args.files, but=args.conditions)
    conditions = load_conditions(args.conditions, args.baseline, args.encoding, args.gain_held)
    if len(paths) > 1:
        return _several(paths, args, conditions)
    _one(paths[0], paths[0].stem, args, conditions, args.out)
    return 0


def _one(
    path: Path, name: str, args: Namespace, conditions: Conditions | None, out: Path
) -> tuple[gpuemd.StrokeVolume, pd.DataFrame | None]:
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.cardio.belt.notes import ResultWarning
    from gpuemd.report.folder import write_folder

    recording = gpuemd.read(path, **options.reading_keywords(args))
    print(path, flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # the notes are printed with the result
        keywords = options.stroke_volume_keywords(args)
        result = gpuemd.analyse(recording, threads=args.threads, **keywords)
    changes = None
    if conditions is not None:
        names, end = (
            (name, recording.name, path.stem, path.name),
            recording.start + recording.duration,
        )
        changes = conditions.changes(
            result, conditions.marks_of(names, recording.events, end), name
        )
        changes = None if changes is None else changes.assign(revision=result.revision)
    ecg = ecg_of(recording, result)
    wrote = write_folder(result, out, ecg, recording.name, result.source, changes=changes)
    print(f"{result.source}\n{result!r}", flush=True)
    show_changes(changes)
    print(wrote, flush=True)
    if result.ecg_name and result.verdict == "none" and not result.notes:
        print("A poor ECG can also cause this. Look at it in the report, or try --no-ecg.")
    return result, changes


def _several(paths: list[Path], args: Namespace, conditions: Conditions | None) -> int:
    import pandas as pd

    from gpuemd.analysis.recording import split_options
    from gpuemd.analysis.summary import summary_row, summary_table, write_changes
    from gpuemd.io.output import distinct_names, table_writer, write_table
    from gpuemd.report.cohort import write_cohort_report

    split_options(**options.stroke_volume_keywords(args))  # a bad setting is no file's fault
    rows, links, changes = [], {}, {}
    with (
        table_writer(args.out / "beats.csv") as add_beats,
        table_writer(args.out / "trend.csv") as add_spans,
    ):
        for path, name in zip(paths, distinct_names(paths), strict=True):
            try:
                result, changes[name] = _one(path, name, args, conditions, args.out / name)
            except EXPECTED as error:
                complain(f"{path}: {error}")
                rows.append({"recording": name, "status": "failed", "cause": str(error)})
                continue
            labels = {"unit": result.unit, "revision": result.revision}
            for append, table in ((add_beats, result.beats), (add_spans, result.trend)):
                append(pd.DataFrame({"recording": name, **table, **labels}))
            row = summary_row(
                result.summary(), result.belt_name, result.ecg_name, result.notes, result.revision
            )
            rows.append({"recording": name, **row})
            links[name] = f"{name}/report.html"
    summary, overall = summary_table(rows), write_changes(changes, args.out, "csv")
    write_table(summary, args.out / "summary.csv")
    write_cohort_report(summary, links, args.out / "report.html", "Stroke volume", overall)
    show_changes(overall)
    print(f"{len(links)} of {len(paths)} recordings are done. Open {args.out / 'report.html'}")
    return int(len(links) < len(paths))
