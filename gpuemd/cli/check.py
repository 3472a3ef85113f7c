"""gpuemd check."""

from argparse import Namespace

from gpuemd.cli import options
from gpuemd.cli.messages import complain

SUMMARY = "read every file of a store, and name any that is missing or damaged"
EXAMPLE = "cohort.zarr"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")


def run(args: Namespace) -> int:
    from gpuemd.cohort.check import find_damage

    damage, recordings, results = find_damage(args.store)
    for error in damage:
        complain(str(error))
    state = f"{len(damage)} damaged group(s)" if damage else "no damage"
    print(f"{args.store}: {recordings} recording(s), {results} result(s), {state}.")
    return int(bool(damage))
