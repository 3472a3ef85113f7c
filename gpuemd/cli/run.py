"""gpuemd run."""

from argparse import Namespace

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import tally

SUMMARY = "analyse what a store still lacks, on Dask"
EXAMPLE = "cohort.zarr --scheduler tcp://127.0.0.1:8786"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--scheduler", metavar="ADDRESS", help="default: a local cluster")
    add("--cores", type=int, metavar="N", help="the most cores for a local cluster")
    add(
        "--method",
        choices=options.METHODS + options.ENSEMBLES,
        default="adaptive",
        help="eemd and ceemd store a channel's modes instead",
    )
    options.stroke_volume(add)
    options.own_marks(add)
    options.dialect(add, stages=False)
    options.encoding(add)
    add("--channel", metavar="NAME", help="the channel for eemd or ceemd")
    options.ensemble(add)
    options.compute(add, threads=False)


def run(args: Namespace) -> int:
    if (args.method in options.ENSEMBLES) != (args.channel is not None):
        raise ValueError(
            "--channel goes with --method eemd or ceemd, which need it. For stroke volume, use "
            "--belt."
        )
    if args.channel is None:
        given = options.stroke_volume_keywords(args) | options.own_marks_keywords(args)
        given |= {"columns": args.columns, "encoding": args.encoding}
        table = gpuemd.run_cohort(args.store, args.scheduler, cores=args.cores, **given)
    elif any(options.own_marks_keywords(args).values()):
        raise ValueError(
            "--exclude, --r-peaks and --turns are for stroke volume, and not for modes."
        )
    else:
        names = ("method", "members", "noise", "sifts", "modes", "seed", "backend", "cores")
        given = {name: value for name in names if (value := getattr(args, name)) is not None}
        table = gpuemd.decompose_cohort(args.store, args.channel, args.scheduler, **given)
    return tally(table, "recording", f"in the result {table.run[0]}")
