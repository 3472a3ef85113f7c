"""gpuemd sv."""

from argparse import Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import EXPECTED, complain

SUMMARY = "measure stroke volume, beat by beat, from a breathing belt"
EXAMPLE = "night.edf --belt Thorax --start 600 --stop 900 --out results"


def arguments(add: options.Add) -> None:
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("--method", choices=options.METHODS, default="adaptive", help="default: adaptive")
    options.stroke_volume(add)
    options.reading(add)
    options.out(add)
    options.compute(add)


def run(args: Namespace) -> int:
    from gpuemd.io.search import find_recordings

    paths = find_recordings(args.files)
    if len(paths) > 1:
        return _several(paths, args)
    _one(paths[0], args, args.out)
    return 0


def _one(path: Path, args: Namespace, out: Path) -> "gpuemd.StrokeVolume":
    from gpuemd.analysis.recording import ecg_of
    from gpuemd.report.folder import write_folder

    recording = gpuemd.read(path, start=args.start, stop=args.stop, fs=args.fs)
    print(path, flush=True)
    result = gpuemd.analyse(recording, threads=args.threads, **options.stroke_volume_keywords(args))
    wrote = write_folder(result, out, ecg_of(recording, result), recording.name, result.source)
    print(f"{result.source}\n{result!r}\n{wrote}", flush=True)
    if result.ecg_name and result.verdict != "clear":
        print("A poor ECG can also cause this. Look at it in the report, or try --no-ecg.")
    return result


def _several(paths: list[Path], args: Namespace) -> int:
    import pandas as pd

    from gpuemd.analysis.recording import split_options
    from gpuemd.analysis.summary import summary_row, summary_table
    from gpuemd.io.output import distinct_names, table_writer, write_table
    from gpuemd.report.cohort import write_cohort_report

    split_options(**options.stroke_volume_keywords(args))  # a bad setting is no file's fault
    rows, links = [], {}
    with table_writer(args.out / "beats.csv") as append:
        for path, name in zip(paths, distinct_names(paths), strict=True):
            try:
                result = _one(path, args, args.out / name)
            except EXPECTED as error:
                complain(f"{path}: {error}")
                rows.append({"recording": name, "status": "failed", "cause": str(error)})
                continue
            append(pd.DataFrame({"recording": name, **result.beats, "unit": result.unit}))
            row = summary_row(result.beats, result.unit, result.belt_name, result.ecg_name)
            rows.append({"recording": name, **row})
            links[name] = f"{name}/report.html"
    summary = summary_table(rows)
    write_table(summary, args.out / "summary.csv")
    write_cohort_report(summary, links, args.out / "report.html", "Stroke volume")
    print(f"{len(links)} of {len(paths)} recordings are done. Open {args.out / 'report.html'}")
    return int(len(links) < len(paths))
