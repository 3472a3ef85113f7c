"""Times this gpuemd beside another install of it, such as an earlier commit's, on the same work.

It needs no data. The two take turns, call by call, so that both meet the same moments of a shared
machine. Each row gives the median of the turns' ratios, and their quartiles.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

TURN = 0.1  # seconds, at least: a short job is called again and again


@cache
def belt(*shape: int) -> np.ndarray:
    t = np.arange(np.prod(shape)) / 100
    noise = np.random.default_rng(0).standard_normal(len(t))
    return (np.sin(np.pi / 2 * t) + 0.1 * np.sin(2.2 * np.pi * t) + 0.01 * noise).reshape(shape)


def jobs() -> dict[str, tuple[Callable[[], object], int]]:
    """Each job, and its number of turns."""
    import gpuemd

    @cache
    def subject(seconds: int) -> gpuemd.Simulation:
        return gpuemd.simulate(duration=seconds, seed=1)

    def beats(seconds: int, ecg: bool = True) -> None:
        s = subject(seconds)
        gpuemd.stroke_volume(s.belt, s.fs, s.ecg if ecg else None, s.ecg_fs if ecg else None)

    @cache
    def recording() -> tempfile.TemporaryDirectory:
        import edfio

        s, folder = subject(67 * 60), tempfile.TemporaryDirectory()
        belt = edfio.EdfSignal(s.belt, s.fs, label="Thorax")
        ecg = edfio.EdfSignal(s.ecg, s.ecg_fs, label="ECG")
        edfio.Edf([belt, ecg]).write(f"{folder.name}/a.edf")
        return folder

    def command() -> None:
        """From the file to its report, in a new process."""
        line = [sys.executable, "-m", "gpuemd", "sv", "a.edf"]
        subprocess.run(line, cwd=recording().name, check=True, capture_output=True)

    x, short, mixed = belt(12_000), belt(500), np.random.default_rng(1).standard_normal((8, 5000))
    return {
        "eemd": (lambda: gpuemd.eemd(x, 256, 1.6, 10, 10), 30),
        "ceemdan": (lambda: gpuemd.ceemdan(x, 100, 0.2, 10, 10), 30),
        "eemd-500": (lambda: gpuemd.eemd(short, 100, 1.6, 10, 7), 30),
        "eemd-s_number": (lambda: gpuemd.eemd(x, 64, 1.6, modes=10, stop="s_number"), 15),
        "emd-500": (lambda: gpuemd.emd(short, 10, 7), 30),
        "stroke_volume": (lambda: beats(7200), 5),
        "eemd-10000": (lambda: gpuemd.eemd(belt(2000), 10_000), 7),
        "eemd-20000": (lambda: gpuemd.eemd(belt(2000), 20_000), 5),
        "eemd-long": (lambda: gpuemd.eemd(belt(1_200_000), 16, 1.6, 10, 10), 5),
        "iceemdan": (lambda: gpuemd.iceemdan(x, 64, 0.2, 10, 10), 15),
        "emd": (lambda: gpuemd.emd(x, 10, 10), 15),
        "emd-long": (lambda: gpuemd.emd(belt(1_200_000), 10, 10), 9),
        "emd-batch": (lambda: gpuemd.emd(belt(1000, 500), 10, 5), 15),
        "s_number": (lambda: gpuemd.emd(x, modes=10, stop="s_number"), 15),
        "mask_sift": (lambda: gpuemd.mask_sift(x, 0.25 / 2.0 ** np.arange(8)), 15),
        "memd": (lambda: gpuemd.memd(belt(8, 5000) + 0.1 * mixed, 64, 10, 10), 5),
        "sv": (command, 5),
        "two-minutes": (lambda: beats(120), 9),
        "no-ecg": (lambda: beats(120, ecg=False), 9),
    }


def serve() -> None:
    """Answer each job's name with its seconds."""
    warnings.simplefilter("ignore")
    known = jobs()
    for name in sys.stdin:
        start, calls = time.perf_counter(), 0
        while (took := time.perf_counter() - start) < TURN:
            known[name.strip()][0]()
            calls += 1
        print(took / calls, flush=True)


def main() -> None:
    known = jobs()
    parser = argparse.ArgumentParser("python -m benchmarks.against", description=__doc__)
    parser.add_argument("python", help="the Python of an environment with the other gpuemd")
    parser.add_argument("jobs", nargs="*", help=f"default: all of {', '.join(known)}")
    args = parser.parse_args()
    if unknown := set(args.jobs) - set(known):
        parser.error(f"there is no job {unknown.pop()!r}")
    code = f"import runpy; runpy.run_path({str(Path(__file__).resolve())!r})['serve']()"
    with tempfile.TemporaryDirectory() as elsewhere:  # or both would import this folder's gpuemd
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        pythons = Path(args.python).absolute(), sys.executable
        both = [subprocess.Popen([p, "-c", code], cwd=elsewhere, **pipes) for p in pythons]

        def turn(server: subprocess.Popen, name: str) -> float:
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        print(f"{'':15}{'other, ms':>11}{'this, ms':>11}{'times as fast':>15}")
        for name in args.jobs or known:
            times = np.array([[turn(s, name) for s in both] for _ in range(known[name][1] + 1)])[1:]
            low, ratio, high = np.percentile(times[:, 0] / times[:, 1], [25, 50, 75])
            other, this = 1000 * np.median(times, axis=0)
            print(f"{name:15}{other:11.3f}{this:11.3f}{ratio:15.2f} ({low:.2f} to {high:.2f})")
        for server in both:
            server.communicate()


if __name__ == "__main__":
    main()
