"""Times gpuemd and its peers on the same work, in one run, and prints ratios and peak memory.

Every row runs in a process of its own, pinned to the stated cores, and reports the best of
three calls. It needs Linux and the peers in the `dev` dependency group, but no data.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import tempfile
import time
import timeit
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil

SAMPLES, MODES, SIFTS, NOISE = 12_000, 10, 10, 1.6
GPU_MEMBERS, MEMBER_BYTES = 10_000, 1.5e6  # of global memory, as benchmarks/traffic.py counts them
CORES = sorted(os.sched_getaffinity(0))


def belt(n: int = SAMPLES) -> np.ndarray:
    t = np.arange(n) / 100
    noise = np.random.default_rng(0).standard_normal(n)
    return np.sin(2 * np.pi * 0.25 * t) + 0.1 * np.sin(2 * np.pi * 1.1 * t) + 0.01 * noise


def ours(
    x: np.ndarray, members: int, method: str = "eemd", vector: str = "", **options: object
) -> None:
    import gpuemd

    os.environ["GPUEMD_VECTOR"] = vector
    options = {"sifts": SIFTS, "modes": MODES, "backend": "cpu", **options}
    if method != "emd":
        options = {"members": members, "noise": NOISE, **options}
    getattr(gpuemd, method)(x, **options)


def modewise(x: np.ndarray, members: int, method: str = "eemd") -> None:
    import modewise

    noise = {} if method == "emd" else {"trials": members, "noise_sd": NOISE}
    decompose = getattr(modewise, method)
    decompose(np.atleast_2d(x), 100.0, stop="fixed", siftings=SIFTS, max_imfs=MODES, **noise)


def emd_signal(x: np.ndarray, members: int, method: str = "eemd") -> None:
    from PyEMD import CEEMDAN, EEMD, EMD

    cores = len(os.sched_getaffinity(0))
    shared = {"trials": members, "ext_EMD": EMD(FIXE=SIFTS), "parallel": cores > 1}
    if method == "emd":
        EMD(FIXE=SIFTS)(x, max_imf=MODES)
    elif method == "eemd":  # its noise is relative to the signal's range
        EEMD(noise_width=NOISE * x.std() / np.ptp(x), **shared)(x, max_imf=MODES)
    else:
        CEEMDAN(epsilon=0.2, **shared)(x, max_imf=MODES)


def emd(x: np.ndarray, members: int, method: str = "eemd") -> None:
    import emd

    options = {"max_imfs": MODES, "imf_opts": {"stop_method": "fixed", "max_iters": SIFTS}}
    if method == "emd":
        emd.sift.sift(x, **options)
    else:
        cores = len(os.sched_getaffinity(0))
        emd.sift.ensemble_sift(
            x, nensembles=members, ensemble_noise=NOISE, nprocesses=cores, **options
        )


def _measure(
    job: Callable, shape: tuple[int, ...], members: int, cores: int, repeats: int
) -> tuple:
    os.sched_setaffinity(0, CORES[:cores])
    warnings.simplefilter("ignore")
    x = belt(int(np.prod(shape))).reshape(shape)
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        job(x, members)
        best = min(best, time.perf_counter() - start)
    for child in psutil.Process().children(recursive=True):
        if "popen_loky" in " ".join(child.cmdline()):  # a peer's idle pool would hold up the exit
            child.kill()
    return best, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(
    job: Callable,
    members: int,
    shape: tuple[int, ...] = (SAMPLES,),
    cores: int = len(CORES),
    repeats: int = 3,
) -> tuple[float, float]:
    """Milliseconds a member, and the peak megabytes of the main process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        seconds, megabytes = pool.submit(_measure, job, shape, members, cores, repeats).result()
    return 1000 * seconds / members, megabytes


def table(title: str, unit: str, rows: dict[str, tuple[float, float]]) -> None:
    first = next(iter(rows.values()))[0]
    print(f"\n{title}\n{'':34}{unit:>14}{'over row 1':>12}{'peak MB':>9}")
    for name, (cost, megabytes) in rows.items():
        print(f"{name:34}{cost:14.3f}{cost / first:12.2f}{megabytes:9.0f}", flush=True)


def peers() -> None:
    from gpuemd.engine.backends import gpu_works
    from gpuemd.engine.native import vector_units

    rows = {f"gpuemd cpu, {u}": measure(partial(ours, vector=u), 1024) for u in vector_units()}
    rows["gpuemd cpu, one core"] = measure(ours, 1024, cores=1)
    if gpu_works():
        rows["gpuemd cuda"] = measure(partial(ours, backend="cuda"), 20_000)
    rows["gpuemd numpy"] = measure(partial(ours, backend="numpy"), 32)
    rows["modewise"] = measure(modewise, 32)
    rows["EMD-signal"] = measure(emd_signal, 16)
    rows["emd"] = measure(emd, 16)
    table(f"EEMD of {SAMPLES:,} samples on {len(CORES)} cores", "ms a member", rows)


def adaptive() -> None:
    rows = {m: measure(partial(ours, method=m, noise=0.2), 64) for m in ("iceemdan", "ceemdan")}
    rows["EMD-signal CEEMDAN"] = measure(partial(emd_signal, method="ceemdan"), 64, repeats=1)
    table("CEEMDAN, 64 members", "ms a member", rows)


def plain() -> None:
    jobs = {"gpuemd": ours, "modewise": modewise, "EMD-signal": emd_signal, "emd": emd}
    rows = {name: measure(partial(job, method="emd"), 1) for name, job in jobs.items()}
    table("EMD of one signal", "ms", rows)
    rows = {
        name: measure(partial(jobs[name], method="emd"), 1, (100 * SAMPLES,), repeats=repeats)
        for name, repeats in (("gpuemd", 3), ("modewise", 1))
    }
    table("EMD of one signal, 100 times as long", "ms", rows)
    many = partial(ours, method="emd", modes=5)
    rows = {
        "1,000 signals at once": measure(many, 1000, (1000, 500), cores=1),
        "1,000 members, which are float32": measure(partial(ours, modes=5), 1000, (500,), cores=1),
        "one signal alone": measure(many, 1, (500,), cores=1),
    }
    table("Signals of 500 samples, 5 modes, one core", "ms each", rows)


def _many_channels(name: str, x: np.ndarray, _: int) -> None:
    x = x + 0.1 * np.random.default_rng(1).standard_normal(x.shape)
    if name == "gpuemd":
        import gpuemd

        gpuemd.memd(x, 64, SIFTS, MODES)
    else:
        import modewise

        modewise.memd(x, 100.0, num_directions=64, stop="fixed", siftings=SIFTS, max_imfs=MODES)


def _masked(name: str, x: np.ndarray, _: int) -> None:
    masks = 0.25 / 2.0 ** np.arange(8)
    if name == "gpuemd":
        import gpuemd

        gpuemd.mask_sift(x, masks)
    else:
        import emd

        options = {"stop_method": "fixed", "max_iters": SIFTS}
        emd.sift.mask_sift(x, mask_freqs=masks, imf_opts=options, nprocesses=len(CORES))


def masked() -> None:
    rows = {name: measure(partial(_masked, name), 1) for name in ("gpuemd", "emd")}
    table("The masked sift, with 8 masks", "ms", rows)


def _variational(name: str, x: np.ndarray, _: int) -> None:
    """The three tones in noise of Dragomiretskiy and Zosso 2014, with each library's defaults."""
    t = np.arange(x.shape[-1]) / x.shape[-1]
    tones = sum(np.cos(2 * np.pi * hz * t) / 4**k for k, hz in enumerate((2, 24, 288)))
    x = tones + 0.1 * np.random.default_rng(1).standard_normal(x.shape)
    if name == "gpuemd":
        import gpuemd

        gpuemd.vmd(x, 3)
    else:
        from vmdpy import VMD

        for row in np.atleast_2d(x):
            VMD(row, 2000, 0, 3, False, 1, 1e-7)


def variational() -> None:
    for count in (1, 200):
        rows = {
            name: measure(partial(_variational, name), count, (count, 1000), 1, 30 // count + 2)
            for name in ("gpuemd", "vmdpy")
        }
        table(f"VMD of {count} by 1,000 samples into 3 modes, on one core", "ms a signal", rows)


def channels() -> None:
    rows = {
        name: measure(partial(_many_channels, name), 1, (8, 5000), repeats=repeats)
        for name, repeats in (("gpuemd", 3), ("modewise", 1))
    }
    table("MEMD of 8 channels of 5,000 samples, in 64 directions", "ms", rows)


def _image(name: str, x: np.ndarray, members: int) -> None:
    import gpuemd

    if name == "gpuemd":
        gpuemd.meemd(x, members)
        return
    import modewise

    def along(rows: np.ndarray, modes: int) -> np.ndarray:
        options = {"stop": "fixed", "siftings": SIFTS, "max_imfs": modes, "noise_sd": 0.2}
        found = modewise.eemd(np.ascontiguousarray(rows), 100.0, trials=members, **options)
        return np.swapaxes(found.modes, 0, 1)

    # The same steps: the rows, and then the columns of each part into the scales finer than it.
    parts = along(x, modes := int(np.log2(max(x.shape))) - 1)
    for scale in range(1, modes + 1):
        along((parts[:, scale] if scale < parts.shape[1] else x - parts.sum(axis=1)).T, scale)


def _textures(name: str, x: np.ndarray, members: int) -> None:
    row, column = np.indices(x.shape)
    _image(
        name, np.sin(row / 1.7 + column / 1.1) + 2 * np.sin(row / 23) * np.sin(column / 17), members
    )


def image() -> None:
    rows = {"gpuemd": measure(partial(_textures, "gpuemd"), 50, (512, 512), repeats=2)}
    rows["modewise, from 2 members"] = measure(
        partial(_textures, "modewise"), 2, (512, 512), repeats=1
    )
    table("MEEMD of 512 by 512 pixels, with 50 members", "ms a member", rows)


def envelopes() -> None:
    for method, members in (("emd", 1), ("eemd", 256)):
        jobs = {kind: partial(ours, method=method, envelope=kind) for kind in ("cubic", "pchip")}
        rows = {kind: measure(job, members, repeats=15) for kind, job in jobs.items()}
        table(f"{method} by envelope", "ms a member", rows)


def to_an_error() -> None:
    import gpuemd

    x = belt()
    print("\nThe sifts that ceemd needs for the error of eemd, as a share, by mode")
    for noise in (0.2, 0.6, 1.6):
        single, paired = (
            gpuemd.eemd(x, 400, noise, modes=MODES),
            gpuemd.ceemd(x, 200, noise, modes=MODES),
        )
        shares = (paired.stderr**2).mean(axis=1) / (single.stderr**2).mean(axis=1)
        print(f"noise {noise}: " + " ".join(f"{share:.2f}" for share in shares))


def gpu() -> None:
    from gpuemd.engine.backends import BackendUnavailable, CudaBackend
    from gpuemd.engine.selfcheck import compare_with_reference

    try:
        backend = CudaBackend()
    except BackendUnavailable as error:
        print(f"There is no GPU to measure. {error}")
        return
    print(f"\n{backend.description}")
    for case, difference, ok in (cases := compare_with_reference("cuda")):
        print(f"{case:34}differs from numpy by {difference:.1e}: {'ok' if ok else 'FAILED'}")
    if not all(ok for _, _, ok in cases):
        raise SystemExit("The GPU does not match the reference, so it was not timed.")

    def best(job: Callable[[], object]) -> float:
        return min(timeit.repeat(job, number=1, repeat=3))

    block = backend.xp.zeros(2**25)
    bandwidth = (
        2
        * 8
        * block.size
        * 20
        / best(lambda: deque((block.copy() for _ in range(20)), 1)[0][:1].get())
    )
    x = belt()
    rates = {
        "cuda": GPU_MEMBERS / best(lambda: ours(x, GPU_MEMBERS, backend="cuda")),
        f"cpu, {len(CORES)} cores": 512 / best(lambda: ours(x, 512)),
        f"limit at {bandwidth / 1e9:,.0f} GB/s": bandwidth / MEMBER_BYTES,
    }
    for name, rate in rates.items():
        print(f"{name:34}{rate:14,.0f} members a second")


def scaling() -> None:
    rows = {}
    for n in (12_000, 120_000, 1_200_000):
        cost, megabytes = measure(ours, 32, (n,), repeats=3 if n > 1e6 else 5)
        rows[f"{n:,} samples"] = 1e6 * cost / n, megabytes
    table("EEMD by length, 32 members", "ns a sample", rows)


def cost() -> None:
    from gpuemd.engine.backends.cpu import CpuBackend
    from gpuemd.engine.batching.plan import make_plan
    from gpuemd.engine.settings import EmdSettings

    lanes = CpuBackend().vector_bytes // 4
    steps = SIFTS * sum(
        make_plan(EmdSettings("eemd", 1, NOISE, SIFTS, MODES), SAMPLES).lengths[:-1]
    )
    each = 1e6 * measure(ours, 512, cores=1)[0] / steps
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("peak.cpp")
        subprocess.run(
            ["c++", "-O3", "-march=native", f"-DLANES={lanes}", source, "-o", f"{folder}/peak"],
            check=True,
        )
        operation, cycle = map(float, subprocess.check_output(f"{folder}/peak").split())
    print(f"\nSamples sifted: {steps / (SAMPLES * MODES * SIFTS):.2f} of those on the full grid")
    print(
        f"A sample and a sift: {each:.2f} ns, or {each / cycle:.1f} cycles at {1 / cycle:.2f} GHz"
    )
    print(
        f"A strip of {lanes} samples: the time of {each * lanes / operation:.0f} vector operations "
        "at peak"
    )


def memory() -> None:
    rows = {f"{m:,} members": measure(ours, m, repeats=1) for m in (100, 10_000)}
    rows["8 h at 100 Hz, 20 modes"] = measure(
        partial(ours, modes=None, noise=0.2), 32, (2_880_000,), repeats=1
    )
    table("EEMD's memory", "ms a member", rows)


if __name__ == "__main__":
    each = peers, adaptive, plain, masked, channels, image, envelopes, to_an_error, scaling, cost
    parts = {f.__name__: f for f in (*each, variational, memory, gpu)}
    parser = argparse.ArgumentParser("python -m benchmarks.engine", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    if unknown := set(asked := parser.parse_args().parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in asked or parts:
        parts[name]()
