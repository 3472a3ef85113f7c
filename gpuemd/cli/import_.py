"""gpuemd import."""

from argparse import Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import tally

SUMMARY = "put recordings into a cohort's store"
EXAMPLE = "recordings/ cohort.zarr --subjects subjects.csv"


def arguments(add: options.Add) -> None:
    add("files", nargs="+", type=Path, metavar="FILE", help="recordings, or folders of them")
    add("store", metavar="STORE", help="a path or an fsspec URL")
    options.subjects(add)
    add(
        "--channel", action="append", metavar="NAME", help="keep only this channel; may be repeated"
    )
    options.opening(add)
    options.own_marks(add)
    options.dialect(add)


def run(args: Namespace) -> int:
    table = gpuemd.import_recordings(
        args.files,
        args.store,
        subjects=args.subjects,
        channels=args.channel,
        fs=args.fs,
        encoding=args.encoding,
        stage_codes=args.stage_codes,
        columns=args.columns,
        **options.own_marks_keywords(args),
    )
    return tally(table, "file", f"in {args.store}")
