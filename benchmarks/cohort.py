"""Time and memory of stroke volume, from one record to a cohort.

It needs no data, as it simulates its own. It reads its memory from /proc, so it needs Linux.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

import gpuemd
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
        command = [sys.executable, "-m", "gpuemd", "sv", f"{folder}/night.edf", "--out", folder]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        size = Path(folder, "report.html").stat().st_size / 1e6
    print(
        f"Eight hours: {seconds:.0f} s, {usage.ru_maxrss / 1024:.0f} MB in the largest process, "
        f"and a report of {size:.1f} MB",
        flush=True,
    )


def count_beats(path):
    return len(plain_result(path, threads=1).beats)


def processor_seconds(*commands):
    """Of the commands and all their processes, one after the other."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    for command in commands:
        subprocess.run([sys.executable, *map(str, command)], check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def bare_pool(folder):
    """What a user would write: a process for each core, from the files, and nothing is saved."""
    paths = sorted(Path(folder).glob("*.edf"))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, context, one_thread) as pool:
        list(pool.map(count_beats, paths))


def one_thread():
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)


def overhead():
    with tempfile.TemporaryDirectory() as folder:
        store = make_store(folder, 25, 900)[1]
        pool = f"from benchmarks.cohort import bare_pool; bare_pool({folder + '/in'!r})"
        run = ("-m", "gpuemd", "run", f"{folder}/copy")
        ways = {
            "a bare pool": [("-c", pool)],
            "three shards": [(*run, "--shard", f"{k}/3") for k in (1, 2, 3)],
            "Dask": [run],
        }
        seconds = {name: [] for name in ways}
        tables = set()
        for _, name in itertools.product(range(3), ways):
            shutil.copytree(store, f"{folder}/copy")
            seconds[name].append(processor_seconds(*ways[name]))
            if name != "a bare pool":
                gpuemd.export_cohort(f"{folder}/copy", folder)
                tables.add(tuple(p.read_bytes() for p in sorted(Path(folder).glob("*.csv"))))
            shutil.rmtree(f"{folder}/copy")
    print(f"25 recordings of 15 minutes, in processor time. The tables agree: {len(tables) == 1}")
    for name, own in seconds.items():
        ratios = [f"{a / b:.2f}" for a, b in zip(own, seconds["a bare pool"], strict=True)]
        print(f"{name:14}{min(own):5.1f} s at best. Over the pool: {', '.join(ratios)}", flush=True)


def _measured(line):
    from gpuemd.cli import main

    with contextlib.redirect_stdout(None):
        main(line.split())
    return time.process_time(), peak_megabytes()


def needs():
    """One night on one core, each step in a fresh process."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_edf, Path("night.edf"), 0, 8 * 3600).result()
        for line in (
            "import night.edf s.zarr --channel Thorax --channel ECG",
            "run s.zarr --shard 1/1 --cores 1",
            "export s.zarr --cores 1 --no-reports --out tables",
            "export s.zarr --cores 1 --out reports",
            "run s.zarr --shard 1/1 --cores 1 --no-ecg",
            "run s.zarr --shard 1/1 --cores 1 --method eemd --channel Thorax --members 32",
        ):
            before = sum(path.stat().st_size for path in Path().rglob("*"))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, memory = pool.submit(_measured, line).result()
            disk = (sum(path.stat().st_size for path in Path().rglob("*")) - before) / 1e6
            print(f"{seconds:5.0f} s, {memory:5.0f} MB of memory, {disk:4.0f} MB of disk: {line}")


def growth():
    from gpuemd.cohort.cluster import connect  # which the bare pool must not pay for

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
    parts = {f.__name__: f for f in (records, night, overhead, needs, growth)}
    parser = argparse.ArgumentParser("python -m benchmarks.cohort", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PART", help=", ".join(parts))
    if unknown := set(names := parser.parse_args().names) - set(parts):
        parser.error(f"There is no part {min(unknown)}. Choose from {', '.join(parts)}.")
    for name in names or parts:
        parts[name]()
