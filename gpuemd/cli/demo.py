"""gpuemd demo."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options

SUMMARY = "simulate a subject, analyse the belt and write a report"
EXAMPLE = "--out demo"


def arguments(add: options.Add) -> None:
    add(
        "--situation",
        type=int,
        choices=range(1, 8),
        default=1,
        help="from Table 1 of Abdulhay et al. 2022",
    )
    add("--method", choices=options.METHODS, default="adaptive", help="default: adaptive")
    add(
        "--night", action="store_true", help="a small scored cohort, with apnoeas, stages and turns"
    )
    options.out(add, Path("gpuemd-demo"))


def run(args: Namespace) -> None:
    (_night if args.night else _subject)(args)


def _night(args: Namespace) -> None:
    from gpuemd.analysis.example import APNOEA, write_nights
    from gpuemd.cli import sv

    folder = args.out / "recordings"
    truth = write_nights(folder)
    words = [str(folder), "--conditions", "events", "--around", f"{APNOEA}:end"]
    words += [
        "--subjects",
        str(folder / "subjects.csv"),
        "--method",
        args.method,
        "--out",
        str(args.out),
    ]
    print(f"Simulated the nights in {folder}. Running: gpuemd sv {shlex.join(words)}", flush=True)
    sv.arguments((parser := ArgumentParser()).add_argument)
    sv.run(parser.parse_args(words), truth)
    changes = truth["conditions"].itertuples()
    print(
        "The truth: " + ", ".join(f"{row.condition} {row.change_percent:+.1f}%" for row in changes)
    )


def _subject(args: Namespace) -> None:
    import pandas as pd

    from gpuemd.engine.backends import get_backend
    from gpuemd.io.output import write_table
    from gpuemd.report.folder import write_folder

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
    known = s.r_times, s.stroke_volume
    wrote = write_folder(result, args.out, (s.ecg, s.ecg_fs), "gpuemd demo", note, known)
    print(f"{result!r}\n{wrote}")
    pairs = gpuemd.match_beats(result, truth, flagged=True)
    a = gpuemd.agreement(pairs.test, pairs.reference)
    assert a.constant is not None
    print(
        f"Against the truth: bias {a.percent.bias:+.1f}%, limits of agreement "
        f"±{a.percentage_error:.1f}%, "
        f"r = {a.r:.2f}. A constant guess gets ±{a.constant.percentage_error:.1f}%."
    )
