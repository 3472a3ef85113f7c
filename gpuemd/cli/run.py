"""gpuemd run."""

from argparse import Namespace
from typing import Any

import gpuemd
from gpuemd.cli import options
from gpuemd.cli.messages import tally

SUMMARY = "analyse what a store still lacks: here, on a cluster, or as one shard of a job array"
EXAMPLE = "cohort.zarr --slurm --jobs 10 --cores 8 --time 04:00:00"
SLURM_OPTIONS = ("jobs", "memory", "time", "queue", "account", "interface", "sbatch", "look_every")


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--scheduler", metavar="ADDRESS", help="default: a local cluster")
    add("--cores", type=int, metavar="N", help="the most here, or each SLURM job's (default: 8)")
    add("--shard", metavar="K/N", help="do only share K of N, from 1; slurm reads a job array's")
    add("--slurm", action="store_true", help="submit SLURM jobs, and replace those that end")
    add("--jobs", type=int, metavar="N", help="for --slurm: at once (default: 4)")
    add("--memory", metavar="SIZE", help="each job's, such as 16G (default: by the recordings)")
    add("--time", "--walltime", metavar="HH:MM:SS", help="each job's (default: 02:00:00)")
    add("--queue", "--partition", metavar="NAME", help="default: SLURM's")
    add("--account", metavar="NAME", help="default: SLURM's")
    add("--interface", metavar="NAME", help="the network that the nodes share, such as ib0")
    add("--sbatch", action="append", metavar="OPTION", help="any other, as --sbatch=--gres=gpu:1")
    add("--look-every", type=float, metavar="SECONDS", help="at SLURM's queue (default: 10)")
    add("--dry-run", action="store_true", help="print the job script, and stop")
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
    where = {"client": _slurm_request(args) or args.scheduler, "cores": args.cores}
    where["shard"] = args.shard
    if args.channel is None:
        given = options.stroke_volume_keywords(args) | options.own_marks_keywords(args)
        given |= {"columns": args.columns, "encoding": args.encoding}
        table = gpuemd.run_cohort(args.store, **where, **given)
    elif any(options.own_marks_keywords(args).values()):
        raise ValueError(
            "--exclude, --r-peaks and --turns are for stroke volume, and not for modes."
        )
    else:
        names = ("method", "members", "noise", "sifts", "modes", "seed", "backend")
        given = {name: value for name in names if (value := getattr(args, name)) is not None}
        table = gpuemd.decompose_cohort(args.store, args.channel, **where, **given)
    if table.empty:
        if not args.dry_run:
            print("No recording falls to this shard.")
        return 0
    return tally(table, "recording", f"in the result {table.run[0]}")


def _slurm_request(args: Namespace) -> Any:
    """None without --slurm, whose options are then refused and not ignored."""
    from gpuemd.cohort.sbatch import SlurmRequest, megabytes_in

    given = {name: value for name in SLURM_OPTIONS if (value := getattr(args, name)) is not None}
    if not args.slurm:
        if stray := [*given, *["dry_run"] * args.dry_run]:
            raise ValueError(f"--{stray[0].replace('_', '-')} goes with --slurm.")
        return None
    if args.scheduler:
        raise ValueError("--slurm starts its own scheduler. Leave out one of it and --scheduler.")
    if "memory" in given:
        given["megabytes"] = megabytes_in(given.pop("memory"))
    if args.cores is not None:
        given["cores"] = args.cores
    given["sbatch"] = tuple(given.get("sbatch", ()))
    return SlurmRequest(**given, dry_run=args.dry_run)
