"""Run a store on a SLURM cluster. It needs the slurm extra, and the store on a shared disk."""

import argparse
import subprocess
import threading

from dask_jobqueue import SLURMCluster
from distributed import Client

import gpuemd


def replace_ended_jobs(
    cluster: SLURMCluster, wanted: int, seconds: float, done: threading.Event
) -> None:
    """Submit another job for each that has left the queue, as at its wall time.

    Dask's own scaling cannot tell a job that has ended from one that still waits.
    """
    while not done.wait(seconds):
        jobs = dict(cluster.workers)
        queue = subprocess.run(["squeue", "--me", "-h", "-o", "%i"], capture_output=True, text=True)
        ended = [name for name, job in jobs.items() if job.job_id not in queue.stdout.split()]
        if ended and queue.returncode == 0 and not done.is_set():
            print(f"Replacing {len(ended)} job(s) that ended.", flush=True)
            cluster.sync(cluster.scale_down, ended)
            cluster.scale(jobs=wanted)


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
    parser.add_argument("--look-every", type=float, default=60, help="seconds between squeue calls")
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
        done = threading.Event()
        watch = (cluster, args.jobs, args.look_every, done)
        threading.Thread(target=replace_ended_jobs, args=watch).start()
        try:
            with Client(cluster) as client:
                status = gpuemd.run_cohort(args.store, client, method=args.method)
        finally:
            done.set()
    print(status.to_string(index=False))
    raise SystemExit(int((status.status == "failed").any()))
