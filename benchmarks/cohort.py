"""Time and memory of stroke volume, from one record to a cohort.

It needs no data, as it simulates its own. It reads its memory from /proc, so it needs Linux.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gpuemd
from gpuemd.cohort.cluster import connect
from tests.files import plain_result, write_edf


def peak_megabytes():
    """Of this process alone: getrusage would include the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def make_store(folder, count, seconds):
    paths = [Path(folder, f"in/{k}.edf") for k in range(count)]
    for seed, path in enumerate(paths):
        write_edf(path, seed, seconds)
    gpuemd.import_recordings(paths, f"{folder}/store.zarr")
    return paths, f"{folder}/store.zarr"


def records():
    s = gpuemd.simulate(2)
    for name, ecg in (
        ("with an ECG, first call", (s.ecg, s.ecg_fs)),
        ("with an ECG", (s.ecg, s.ecg_fs)),
        ("without", ()),
    ):
        print(
            f"Two minutes, {name}: "
            f"{timed(lambda ecg=ecg: gpuemd.stroke_volume(s.belt, s.fs, *ecg)):.1f} s",
            flush=True,
        )


def night():
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_edf, Path(folder, "night.edf"), 0, 8 * 3600).result()
        from gpuemd.cli import main

        seconds = timed(lambda: main(["sv", f"{folder}/night.edf", "--out", folder]))
        size = Path(folder, "report.html").stat().st_size / 1e6
    print(
        f"Eight hours: {seconds:.0f} s, {peak_megabytes():.0f} MB, and a report of {size:.1f} MB",
        flush=True,
    )


def count_beats(path):
    return len(plain_result(path, threads=1).beats)


def overhead():
    with tempfile.TemporaryDirectory() as folder:
        paths, store = make_store(folder, 25, 900)
        # Fresh processes, so that both sides pay for their imports.
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            loop = timed(lambda: list(pool.map(count_beats, paths)))
        dask = timed(lambda: gpuemd.run_cohort(store))
    print(
        f"25 recordings of 15 minutes: Dask {dask:.0f} s, a loop in a process for each core "
        f"{loop:.0f} s, ratio {dask / loop:.2f}",
        flush=True,
    )


def growth():
    for count in (10, 100):
        with tempfile.TemporaryDirectory() as folder, connect(None, None, False) as client:
            store = make_store(folder, count, 60)[1]
            seconds = timed(lambda store=store, client=client: gpuemd.run_cohort(store, client))
            memory = max(client.run(peak_megabytes).values())
        print(
            f"{count} recordings of a minute: {seconds:.1f} s, and {memory:.0f} MB a worker",
            flush=True,
        )


if __name__ == "__main__":
    parts = {f.__name__: f for f in (records, night, overhead, growth)}
    parser = argparse.ArgumentParser("python -m benchmarks.cohort", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PART", help=", ".join(parts))
    if unknown := set(names := parser.parse_args().names) - set(parts):
        parser.error(f"There is no part {min(unknown)}. Choose from {', '.join(parts)}.")
    for name in names or parts:
        parts[name]()
