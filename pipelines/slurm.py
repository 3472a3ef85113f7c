"""Run a store on a SLURM cluster. It needs the slurm extra, and the store on a shared disk."""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import gpuemd

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--interface", help="the network that the nodes share, such as ib0")
    parser.add_argument("--dry-run", action="store_true", help="print the job script, and stop")
    args = parser.parse_args()

    with SLURMCluster(
        cores=args.cores,
        processes=args.cores,
        memory=f"{2 * args.cores}GB",
        queue=args.queue,
        account=args.account,
        walltime=args.walltime,
        interface=args.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:0"}
        | ({"host": "127.0.0.1"} if args.dry_run else {}),
    ) as cluster:
        if args.dry_run:
            print(cluster.job_script())
            raise SystemExit
        cluster.scale(jobs=args.jobs)
        with Client(cluster) as client:
            status = gpuemd.run_cohort(args.store, client, method=args.method)
    print(status.to_string(index=False))
    raise SystemExit(int((status.status == "failed").any()))
