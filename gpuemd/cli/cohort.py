"""gpuemd import, run and export."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import gpuemd
from gpuemd.cli.arguments import ENSEMBLES
from gpuemd.cli.messages import complain
from gpuemd.cli.options import selection_from, settings_from
from gpuemd.cohort.export import open_run
from gpuemd.cohort.jobs import StrokeVolumeJob
from gpuemd.cohort.recordings import load_recording
from gpuemd.cohort.results import load_stroke_volume
from gpuemd.cohort.run import run_job
from gpuemd.engine.progress import progress


def import_(args: Namespace) -> int:
    table = gpuemd.import_recordings(
        args.files, args.store, subjects=args.subjects, channels=args.channel, fs=args.fs
    )
    return _tally(table, "file", f"in {args.store}")


def run(args: Namespace) -> int:
    if (args.method in ENSEMBLES) != (args.channel is not None):
        raise ValueError(
            "--channel goes with --method eemd or ceemd, which need it. For stroke volume, use "
            "--belt."
        )
    if args.channel is None:
        job = StrokeVolumeJob(settings_from(args), selection_from(args))
        table = run_job(args.store, job, args.scheduler, args.backend, args.cores)
    else:
        names = ("method", "members", "noise", "sifts", "modes", "seed", "backend", "cores")
        options = {name: value for name in names if (value := getattr(args, name)) is not None}
        table = gpuemd.decompose_cohort(args.store, args.channel, args.scheduler, **options)
    return _tally(table, "recording", f"in the result {table.run[0]}")


def export(args: Namespace) -> None:
    from gpuemd.report.cohort import write_cohort_report

    summary = gpuemd.export_cohort(args.store, args.out, run=args.run, format=args.format)
    found, links = open_run(args.store, args.run), {}
    keys = [] if args.no_reports else [key for key in found.names if found.finished(key)]
    with progress(len(keys), "reports") as advance:
        for key in keys:
            name, (result, choice) = (
                found.names[key],
                load_stroke_volume(found.store, found.name, key),
            )
            lead = load_recording(found.store, key)[choice.ecg] if choice.ecg else None
            ecg = (lead.values, lead.fs) if lead else (None, None)
            links[name] = f"reports/{key}.html"
            gpuemd.write_report(
                result, args.out / links[name], *ecg, title=name, note=choice.describe()
            )
            advance(1)
    write_cohort_report(
        summary, links, args.out / "report.html", f"{Path(args.store).name}: {found.name}"
    )
    print(
        f"{_counts(summary)}. Wrote beats.{args.format}, summary.{args.format} and report.html in "
        f"{args.out}"
    )


def _counts(table: pd.DataFrame) -> str:
    return ", ".join(f"{count} {status}" for status, count in table.status.value_counts().items())


def _tally(table: pd.DataFrame, column: str, where: str) -> int:
    failed = table[table.status == "failed"]
    for name, cause in zip(failed[column], failed.cause, strict=True):
        complain(f"{name}: {cause}")
    print(f"{_counts(table)}, {where}")
    return int(len(failed) > 0)
