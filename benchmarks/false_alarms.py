"""Counts how often `significance` finds a mode in pure noise, and how often it finds a tone.

It needs no data. Each cell is a percentage of the signals, at a level of 5%.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

import gpuemd

NOISES = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape) / 3**0.5,
    "skewed": lambda rng, shape: rng.exponential(1, shape),
    "counts": lambda rng, shape: rng.poisson(1.0, shape).astype(float),
}


def found(x: np.ndarray, test: str, surrogates: int) -> float:
    table = gpuemd.significance(gpuemd.emd(x, axis=-1), test, surrogates=surrogates)
    return float(100 * table.groupby("signal").significant.any().mean())


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.false_alarms", description=__doc__)
    parser.add_argument("--signals", type=int, default=400)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--surrogates", type=int, default=59)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, t = np.random.default_rng(args.seed), np.arange(args.samples) / args.samples
    added = {
        "alone": 0,
        "line": 10 * t,
        "curve": 6 * t**2,
        "tone": 0.7 * np.sin(t * len(t) / 4) + 10 * t,
    }
    print(f"{'':26}" + "".join(f"{name:>8}" for name in added))
    for name, draw in NOISES.items():
        for kind, test, memory in (("", "white", 0), ("", "red", 0), ("red ", "red", 0.7)):
            x = lfilter([1], [1, -memory], draw(rng, (args.signals, len(t))))
            cells = [found(x + more, test, args.surrogates) for more in added.values()]
            print(f"{kind + name:18}{test:8}" + "".join(f"{c:8.1f}" for c in cells), flush=True)


if __name__ == "__main__":
    main()
