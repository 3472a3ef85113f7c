"""gpuemd sv and gpuemd demo."""

from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

import gpuemd
from gpuemd.cardio.result import StrokeVolume
from gpuemd.cardio.settings import Compute
from gpuemd.cli.messages import EXPECTED, complain
from gpuemd.cli.options import selection_from, settings_from
from gpuemd.cohort.selection import choose
from gpuemd.cohort.summary import summary_row, summary_table
from gpuemd.engine.backends import get_backend
from gpuemd.io.formats import find_recordings
from gpuemd.io.output import distinct_names, table_writer, whole_file, write_table
from gpuemd.report.cohort import write_cohort_report
from gpuemd.report.overview import write_overview


def stroke_volume(args: Namespace) -> int:
    settings_from(args), selection_from(args)  # refuse bad settings before reading anything
    paths = find_recordings(args.files)
    if len(paths) == 1:
        _analyse(paths[0], args, args.out)
        return 0

    rows, links = [], {}
    with table_writer(args.out / "beats.csv") as append:
        for path, name in zip(paths, distinct_names(paths), strict=True):
            try:
                result, row = _analyse(path, args, args.out / name)
            except EXPECTED as error:
                complain(f"{path}: {error}")
                rows.append({"recording": name, "status": "failed", "cause": str(error)})
                continue
            append(pd.DataFrame({"recording": name, **result.beats, "unit": result.unit}))
            rows.append({"recording": name, **row})
            links[name] = f"{name}/report.html"
    summary = summary_table(rows)
    write_table(summary, args.out / "summary.csv")
    write_cohort_report(summary, links, args.out / "report.html", "Stroke volume")
    print(f"{len(links)} of {len(paths)} recordings are done. Open {args.out / 'report.html'}")
    return int(len(links) < len(paths))


def _analyse(path: Path, args: Namespace, out: Path) -> tuple[StrokeVolume, dict[str, Any]]:
    recording = gpuemd.read(path, start=args.start, stop=args.stop, fs=args.fs)
    compute = Compute(args.backend, args.threads)
    choice = choose(recording, selection_from(args), compute)
    print(f"{path}\n{choice.describe()}", flush=True)
    belt = choice.belt(recording)
    ecg = (recording[choice.ecg].values, recording[choice.ecg].fs) if choice.ecg else (None, None)
    options = asdict(settings_from(args)) | asdict(compute)
    result = replace(
        gpuemd.stroke_volume(belt[:], belt.fs, *ecg, start=recording.start, **options),
        unit=belt.unit,
    )
    _write(result, out, ecg, recording.name, choice.describe())
    if choice.ecg and result.verdict != "clear":
        print("A poor ECG can also cause this. Look at it in the report, or try --no-ecg.")
    return result, summary_row(result.beats, result.unit, choice)


def demo(args: Namespace) -> None:
    s = gpuemd.simulate(args.situation, changes=[(70, 90, 0.7)])
    note = f"Simulated situation {args.situation}, with stroke volume 30% down from 70 to 90 s."
    backend = get_backend("auto")
    print(f"{note}\nBackend: {backend.name} ({backend.description}).", flush=True)
    calibration = gpuemd.calibrate(s.thorax, s.abdomen, s.fs, airflow=s.airflow)
    result = gpuemd.stroke_volume(
        (s.thorax, s.abdomen), s.fs, s.ecg, s.ecg_fs, method=args.method, calibration=calibration
    )
    truth = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
    write_table(truth, args.out / "truth.csv")
    _write(result, args.out, (s.ecg, s.ecg_fs), "gpuemd demo", note, (s.r_times, s.stroke_volume))
    pairs = gpuemd.match_beats(result, truth, flagged=True)
    a = gpuemd.agreement(pairs.test, pairs.reference)
    print(
        f"Against the truth: bias {a.percent.bias:+.1f}%, limits of agreement "
        f"±{a.percentage_error:.1f}%, "
        f"r = {a.r:.2f}. A constant guess gets ±{a.constant.percentage_error:.1f}%."
    )


def _write(
    result: StrokeVolume, out: Path, ecg: tuple[Any, Any], title: str, note: str, truth: Any = None
) -> None:
    # The files replace the last run's together, once all are made.
    with whole_file(out / "report.html") as report, whole_file(out / "figure.png") as figure:
        gpuemd.write_report(result, report, *ecg, title=title, note=note)
        write_overview(result, figure, truth)
        write_table(result.beats.assign(unit=result.unit), out / "beats.csv")
    write_table(result.averages.assign(unit=result.unit), out / "averages.csv")
    if len(result.scores):
        write_table(result.scores, out / "scores.csv")
    print(
        f"{result!r}\nWrote beats.csv, averages.csv, figure.png and report.html in {out}",
        flush=True,
    )
