"""Share one channel's ensembles among a machine's GPUs. It needs the multi-gpu and a cuda extra."""

import argparse

import gpuemd

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("channel")
    parser.add_argument("--members", type=int, default=1_000_000)
    parser.add_argument("--noise", type=float, default=0.2)
    args = parser.parse_args()

    from dask_cuda import LocalCUDACluster
    from distributed import Client

    with (
        LocalCUDACluster(host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        status = gpuemd.decompose_cohort(
            args.store, args.channel, client, members=args.members, noise=args.noise, backend="cuda"
        )
    print(status.to_string(index=False))
    raise SystemExit(int((status.status == "failed").any()))
