"""gpuemd status."""

from argparse import Namespace

from gpuemd.cli import options

SUMMARY = "say what a store has done, has failed at and has left, also while others run"
EXAMPLE = "cohort.zarr"


def arguments(add: options.Add) -> None:
    add("store", metavar="STORE")
    add("--run", metavar="NAME", help="only this result; its start is enough")
    add("--list", action="store_true", help="name every recording that is not done")


def run(args: Namespace) -> None:
    from gpuemd.cohort.status import status_of

    table = status_of(args.store, args.run)
    if table.empty:
        print(f"{args.store} holds no recordings.")
    for name, rows in table.groupby("run"):
        counts = rows.status.value_counts()
        is_left = rows.status.isin(("left", "begun"))
        damaged = f", {counts['damaged']} damaged" if "damaged" in counts else ""
        begun = f", {counts['begun']} begun" if "begun" in counts else ""
        left = f" ({rows.hours[is_left].sum():,.1f} h of signal{begun})" if is_left.any() else ""
        print(
            f"{name or 'Nothing has been run'}: {counts.get('done', 0)} done, "
            f"{counts.get('failed', 0)} failed{damaged}, {is_left.sum()} left{left}"
        )
        is_named = rows.status != "done" if args.list else rows.cause != ""
        for row in rows[is_named].itertuples():
            print(f"  {row.recording}: {row.status}. {row.cause}".rstrip())
