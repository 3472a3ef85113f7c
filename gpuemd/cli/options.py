"""The arguments that several commands share."""

from __future__ import annotations

from argparse import ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuemd.analysis.study import StudyOptions
    from gpuemd.io.tables.dialect import Dialect

METHODS = ("adaptive", "double", "scored", "fixed", "tcg")
ENSEMBLES = ("eemd", "ceemd")
OUT = Path("gpuemd-out")
Add = Callable[..., Any]  # a parser's add_argument


def stroke_volume(add: Add) -> None:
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
    add(
        "--high-pass",
        type=float,
        default=0.0,
        metavar="HZ",
        help="undo the belt's first-order high-pass",
    )
    add(
        "--low-pass",
        type=float,
        default=0.0,
        metavar="HZ",
        help="undo the belt's Butterworth low-pass",
    )
    add("--low-pass-order", type=int, default=2, metavar="N", help="default: 2")
    add("--piezo", action="store_true", help="the belt gives the volume's derivative")
    add("--seed", type=int, default=0, help="default: 0")


def stroke_volume_keywords(args: Namespace) -> dict[str, Any]:
    """What `stroke_volume` above parsed, as the keywords of `analyse` and `run_cohort`."""
    same = "method ecg no_ecg airflow airflow_unit ratio members paper_modes inverted seed backend"
    same += " high_pass low_pass low_pass_order piezo"
    return {name: getattr(args, name) for name in same.split()} | {
        "belt": args.belt or (),
        "coefficients": args.coefficients and tuple(args.coefficients),
        "pool": not args.no_pool,
    }


def conditions(add: Add) -> None:
    add(
        "--conditions",
        metavar="TABLE",
        help="a table of condition, start and stop, a scoring file, or the word events",
    )
    add(
        "--baseline",
        metavar="NAME",
        help="default: baseline, rest or wake, and else the first condition",
    )
    add(
        "--events",
        metavar="FILE",
        help="a scoring file, or a folder of them; default: the one beside each recording",
    )
    add(
        "--around",
        action="append",
        metavar="NAME",
        help="the response to these events, or with NAME:end to their ends; may be repeated",
    )
    add("--before", type=float, default=10.0, metavar="S", help="of a response (default: 10)")
    add("--after", type=float, default=30.0, metavar="S", help="likewise (default: 30)")
    add(
        "--by",
        metavar="COLUMN",
        help="a column of the subjects' table: groups, or for a number a slope",
    )
    add("--within", metavar="STAGE", help="keep conditions and responses to this sleep stage")
    add("--figures", choices=("pdf", "svg"), help="also write each figure, for a journal")
    dialect(add)
    add(
        "--gain-held",
        action="store_true",
        help="the belt's gain was the same after each turn of the body",
    )
    add(
        "--no-lung-matching",
        action="store_true",
        help="compare sizes as the belt shows them, and not at one lung volume",
    )
    add(
        "--reference",
        metavar="CHANNEL",
        help="check the belt against this pressure wave, or a monitor's stroke volume",
    )


def study_options(args: Namespace) -> StudyOptions:
    """What `conditions` above parsed."""
    from gpuemd.analysis.study import StudyOptions

    return StudyOptions(
        conditions=args.conditions,
        baseline=args.baseline,
        gain_held=args.gain_held,
        match_lung_volume=not args.no_lung_matching,
        reference=args.reference,
        events=args.events,
        around=args.around or (),
        before=args.before,
        after=args.after,
        by=args.by,
        encoding=args.encoding,
        within=args.within,
        stage_codes=args.stage_codes,
        columns=args.columns,
    )


def dialect(add: Add, stages: bool = True) -> None:
    if stages:
        add(
            "--stage-codes",
            metavar="CODE",
            help="of a scoring file, such as 0=W,1=R,2=N1,3=N2,4=N3",
        )
    add(
        "--columns",
        metavar="TITLES",
        help="which column of a table of marks is which, such as stage=staging,recording=Proband",
    )


def stated_dialect(args: Namespace) -> Dialect:
    """What `dialect` above parsed."""
    from gpuemd.io.tables.dialect import dialect_of

    return dialect_of(args.encoding, args.stage_codes, args.columns)


def own_marks(add: Add) -> None:
    add(
        "--exclude",
        action="append",
        metavar="TABLE",
        help="leave out the times in this table, or the events of this name; may be repeated",
    )
    add(
        "--r-peaks",
        metavar="FILE",
        help="a table of times or WFDB annotations, or a folder of them",
    )
    add("--turns", metavar="FILE", help="the times of turns of the body that the belt did not show")
    add(
        "--keep-artefacts",
        action=BooleanOptionalAction,
        help="use the beats in events that say artefact, or BAD_; default: leave them out",
    )


def own_marks_keywords(args: Namespace) -> dict[str, Any]:
    """What `own_marks` above parsed."""
    return {name: getattr(args, name) for name in ("exclude", "r_peaks", "turns", "keep_artefacts")}


def subjects(add: Add) -> None:
    add(
        "--subjects", type=Path, metavar="FILE", help="a table of metadata, with a recording column"
    )


def encoding(add: Add) -> None:
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251 or gbk")


def opening(add: Add) -> None:
    encoding(add)
    add(
        "--fs", type=float, metavar="HZ", help="the sampling rate, for a file that does not give it"
    )


def ensemble(add: Add) -> None:
    add(
        "--noise",
        type=float,
        default=0.2,
        help="in standard deviations of the signal (default: 0.2)",
    )
    add("--sifts", type=int, metavar="N", help="for each mode (default: 10)")
    add("--modes", type=int, metavar="N", help="default: from the signal's length")


def reading(add: Add) -> None:
    opening(add)
    add("--start", type=float, metavar="S", help="seconds from the start of the file")
    add("--stop", type=float, metavar="S", help="likewise")


def reading_keywords(args: Namespace) -> dict[str, Any]:
    """What `reading` above parsed, as the keywords of `read`."""
    return {name: getattr(args, name) for name in ("start", "stop", "fs", "encoding")}


def out(add: Add, default: Path = OUT, url: bool = False) -> None:
    about = f"may be an fsspec URL; default: {default}" if url else f"default: {default}"
    add("--out", type=str if url else local_path, default=default, metavar="DIR", help=about)


def local_path(text: str) -> Path:
    from gpuemd.io.places import is_url

    if is_url(text):
        raise ArgumentTypeError(f"{text} is a URL. Write to a folder, and copy it from there.")
    return Path(text)


def compute(add: Add, threads: bool = True) -> None:
    add("--backend", choices=("auto", "cuda", "cpu", "numpy"), default="auto", help="default: auto")
    if threads:
        add("--threads", type=int, metavar="N", help="default: every core")
