"""Every command's arguments and help."""

import argparse
from pathlib import Path
from typing import Any

from gpuemd import __version__

METHODS = ("adaptive", "double", "scored", "fixed", "tcg")
ENSEMBLES = ("eemd", "ceemd")
OUT = Path("gpuemd-out")


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        prog="gpuemd",
        description="Stroke volume from a breathing belt, on a fast ensemble EMD engine.",
        epilog="Example:\n  gpuemd demo\n  gpuemd sv night.edf --out results",
        **style,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, handler: str, summary: str, example: str) -> Any:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"Example:\n  gpuemd {name} {example}",
            **style,
        )
        sub.set_defaults(handler=handler)
        return sub.add_argument

    add = command(
        "demo",
        "belts:demo",
        "simulate a subject, analyse the belt and write a report",
        "--out demo",
    )
    add(
        "--situation",
        type=int,
        choices=range(1, 8),
        default=1,
        help="from Table 1 of Abdulhay et al. 2022",
    )
    add("--method", choices=METHODS, default="adaptive", help="default: adaptive")
    _out(add, Path("gpuemd-demo"))

    add = command(
        "sv",
        "belts:stroke_volume",
        "measure stroke volume, beat by beat, from a breathing belt",
        "night.edf --belt Thorax --start 600 --stop 900 --out results",
    )
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("--method", choices=METHODS, default="adaptive", help="default: adaptive")
    _stroke_volume(add)
    _reading(add)
    _out(add)
    _compute(add)

    add = command(
        "pulse",
        "pulse:pulse",
        "measure stroke volume from the contour of a pressure or RF pulse",
        "icu.hea --channel ABP --reference 70",
    )
    add("file", type=Path, metavar="FILE")
    add("--channel", metavar="NAME", help="default: the arterial pressure, found by name")
    add(
        "--kind",
        choices=("pressure", "rf"),
        default="pressure",
        help="rf: a radio-frequency phase signal",
    )
    add(
        "--blood-pressure",
        type=float,
        nargs=2,
        metavar=("SYS", "DIA"),
        help="scale the pulse to these mmHg",
    )
    add(
        "--reference",
        metavar="ML|FILE",
        help="calibrate to a mean stroke volume, or to a table of beats",
    )
    add("--estimator", choices=("area", "map"), default="area", help="default: the systolic area")
    _reading(add)
    _out(add)

    add = command(
        "compare",
        "compare:compare",
        "say how well two tables of beats agree",
        "belt/beats.csv echo.csv --seconds 20",
    )
    add(
        "test",
        type=Path,
        metavar="TEST",
        help="a table with time and stroke_volume, and perhaps recording",
    )
    add(
        "reference",
        type=Path,
        nargs="?",
        metavar="REFERENCE",
        help="likewise; not needed for --conditions alone",
    )
    add("--seconds", type=float, metavar="S", help="compare means over intervals this long")
    add("--tolerance", type=float, metavar="S", help="the most time between paired beats")
    add(
        "--normalise",
        action="store_true",
        help="scale each recording to its reference's mean, if units differ",
    )
    add(
        "--conditions",
        type=Path,
        metavar="FILE",
        help="a table of condition, start and stop, for Wilcoxon's test",
    )
    add("--flagged", action="store_true", help="use flagged beats too")
    _out(add)

    add = command(
        "decompose",
        "decompose:decompose",
        "decompose one channel, and write its modes as Zarr",
        "night.edf --channel Thorax --members 1000 --out modes.zarr",
    )
    add("file", type=Path, metavar="FILE")
    add("--channel", metavar="NAME", help="default: the only channel, or else the belt")
    add(
        "--method",
        choices=("emd", *ENSEMBLES, "ceemdan", "iceemdan"),
        default="eemd",
        help="default: eemd",
    )
    add("--members", type=int, default=100, metavar="N", help="pairs, for ceemd (default: 100)")
    add("--seed", type=int, default=0, help="default: 0")
    _ensemble(add)
    _reading(add)
    add("--out", type=Path, default=Path("modes.zarr"), help="default: modes.zarr")
    _compute(add)

    add = command(
        "info", "info:info", "list a file's channels, or this machine's backends", "night.edf"
    )
    add("file", type=Path, nargs="?", metavar="FILE")
    add(
        "--fs", type=float, metavar="HZ", help="the sampling rate, for a file that does not give it"
    )
    add("--check", action="store_true", help="compare each backend with the NumPy reference")

    add = command(
        "import",
        "cohort:import_",
        "put recordings into a cohort's store",
        "recordings/ cohort.zarr --subjects subjects.csv",
    )
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("store", metavar="STORE", help="a path or an fsspec URL")
    add(
        "--subjects", type=Path, metavar="FILE", help="a table of metadata, with a recording column"
    )
    add(
        "--channel", action="append", metavar="NAME", help="keep only this channel; may be repeated"
    )
    add("--fs", type=float, metavar="HZ", help="the sampling rate, for files that do not give it")

    add = command(
        "run",
        "cohort:run",
        "analyse what a store still lacks, on Dask",
        "cohort.zarr --scheduler tcp://127.0.0.1:8786",
    )
    add("store", metavar="STORE")
    add("--scheduler", metavar="ADDRESS", help="default: a local cluster")
    add("--cores", type=int, metavar="N", help="the most cores for a local cluster")
    add(
        "--method",
        choices=METHODS + ENSEMBLES,
        default="adaptive",
        help="eemd and ceemd store a channel's modes instead",
    )
    _stroke_volume(add)
    add("--channel", metavar="NAME", help="the channel for eemd or ceemd")
    _ensemble(add)
    _compute(add, threads=False)

    add = command(
        "export",
        "cohort:export",
        "write a store's beats, summary and reports",
        "cohort.zarr --out results",
    )
    add("store", metavar="STORE")
    add("--run", metavar="NAME", help="which result, where there are several; its start is enough")
    add("--format", choices=("csv", "parquet"), default="csv", help="default: csv")
    add("--no-reports", action="store_true", help="leave out each recording's own report")
    _out(add)
    return parser


def _stroke_volume(add: Any) -> None:
    add(
        "--belt",
        action="append",
        metavar="NAME",
        help="default: found by name. Twice: thorax, then abdomen",
    )
    add("--ecg", metavar="NAME", help="default: found by name")
    add("--no-ecg", action="store_true", help="find the beats in the belt itself")
    add("--airflow", metavar="NAME", help="calibrate two belts to mL against this channel")
    add(
        "--airflow-unit",
        metavar="UNIT",
        help="L/s, L/min, mL/s or mL/min, where the file does not say",
    )
    add(
        "--coefficients",
        type=float,
        nargs=2,
        metavar=("THORAX", "ABDOMEN"),
        help="mL for one unit of each belt",
    )
    add("--ratio", type=float, help="add two belts, weighing the thorax this much more")
    add(
        "--members", type=int, metavar="N", help="the ensemble's size, in place of the method's own"
    )
    add("--paper-modes", action="store_true", help="use the paper's fixed mode numbers")
    add(
        "--no-pool", action="store_true", help="do not let noisy beats borrow from their neighbours"
    )
    add("--inverted", action="store_true", help="the belt falls on inspiration")
    add("--seed", type=int, default=0, help="default: 0")


def _ensemble(add: Any) -> None:
    add(
        "--noise",
        type=float,
        default=0.2,
        help="in standard deviations of the signal (default: 0.2)",
    )
    add("--sifts", type=int, metavar="N", help="for each mode (default: 10)")
    add("--modes", type=int, metavar="N", help="default: from the signal's length")


def _reading(add: Any) -> None:
    add(
        "--fs", type=float, metavar="HZ", help="the sampling rate, for a file that does not give it"
    )
    add("--start", type=float, metavar="S", help="seconds from the start of the file")
    add("--stop", type=float, metavar="S", help="likewise")


def _out(add: Any, default: Path = OUT) -> None:
    add("--out", type=Path, default=default, metavar="DIR", help=f"default: {default}")


def _compute(add: Any, threads: bool = True) -> None:
    add("--backend", choices=("auto", "cuda", "cpu", "numpy"), default="auto", help="default: auto")
    if threads:
        add("--threads", type=int, metavar="N", help="default: every core")
