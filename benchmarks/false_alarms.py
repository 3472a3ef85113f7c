"""Counts how often `significance` finds a mode in pure noise, and a cycle as it grows.

It needs no data. Each cell is a percentage of the signals, at a level of 5%.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gpuemd

NOISES = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape) / 3**0.5,
    "skewed": lambda rng, shape: rng.exponential(1, shape),
    "counts": lambda rng, shape: rng.poisson(1.0, shape).astype(float),
}
HEIGHTS = (0.25, 0.5, 1, 2, 4, 30, 1e6)  # of a tone, in standard deviations of the noise
PERIODS = (4.3, 20, 130)


def red(memory: float, shocks: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -memory], shocks)


def power_law(exponent: float, shocks: np.ndarray) -> np.ndarray:
    """By Fourier's transform, which is not how `significance` makes its own."""
    n = shocks.shape[-1]
    frequency = np.r_[np.inf, np.fft.rfftfreq(n)[1:]]
    return np.fft.irfft(np.fft.rfft(shocks) * frequency ** (-exponent / 2), n)


# Each test, with the noises that it should pass.
NULLS = (
    ("white", "white", partial(red, 0)),
    ("red", "white", partial(red, 0)),
    ("red", "memory 0.7", partial(red, 0.7)),
    ("red", "memory 0.95", partial(red, 0.95)),
    ("power_law", "1/f", partial(power_law, 1)),
    ("power_law", "1/f²", partial(power_law, 2)),
)


def found(x: np.ndarray, test: str, surrogates: int, times: np.ndarray | None = None) -> float:
    table = gpuemd.significance(gpuemd.emd(pd.DataFrame(x.T, times)), test, surrogates=surrogates)
    return float(100 * table.groupby("signal").significant.any().mean())


def false_alarms(rng: np.random.Generator, signals: int, n: int, surrogates: int) -> None:
    t = np.arange(n) / n
    trends = {"alone": 0, "line": 10 * t, "curve": 6 * t**2}
    print(f"{'False alarms':36}" + "".join(f"{name:>8}" for name in trends))
    for test, colour, coloured in NULLS:
        for name, draw in NOISES.items():
            x = coloured(draw(rng, (signals, 2 * n)))[:, n:]
            cells = [found(x + trend, test, surrogates) for trend in trends.values()]
            print(
                f"{test:11}{colour:13}{name:12}" + "".join(f"{c:8.1f}" for c in cells), flush=True
            )


def core_times(n: int) -> np.ndarray:
    """Whole numbers whose steps grow 25-fold, as an ice core's ages do."""
    return np.geomspace(3, 75, n).round().astype(int).cumsum()


# The same for such times. A noise runs in time, or in the last case by the sample.
CORE_NULLS = (
    ("white", "white", partial(red, 0)),
    ("red", "memory 15", partial(red, np.exp(-1 / 15))),
    ("red", "memory 240", partial(red, np.exp(-1 / 240))),
    ("power_law", "1/f", partial(power_law, 1)),
    ("power_law", "1/f²", partial(power_law, 2)),
    ("red", "by sample", partial(red, 0.7)),
)


def core_noises(colour: str, rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    """Of that one of CORE_NULLS, at `core_times`."""
    coloured = next(coloured for _, name, coloured in CORE_NULLS if name == colour)
    at = np.arange(n) if colour == "by sample" else core_times(n)
    return coloured(rng.standard_normal((count, 2 * at[-1])))[:, at[-1] - 1 + at]


def on_a_core(rng: np.random.Generator, signals: int, n: int, surrogates: int) -> None:
    t = core_times(n)
    print(f"\n{'On growing steps, by height':36}" + "".join(f"{h:8g}" for h in (0, *HEIGHTS)))
    for test, colour, _ in CORE_NULLS:
        x = core_noises(colour, rng, signals, n)
        x /= x.std(axis=1, keepdims=True)
        some = x[: max(1, signals // 20)]
        tone = np.sin(2 * np.pi * (t / 490 + rng.random((len(some), 1))))
        cells = [
            found(y, test, surrogates, t / 1) for y in (x, *(some + h * tone for h in HEIGHTS))
        ]
        print(f"{test:11}{colour:25}" + "".join(f"{c:8.1f}" for c in cells), flush=True)


def power(rng: np.random.Generator, signals: int, n: int, surrogates: int) -> None:
    print(f"\n{'Power, by period and height':36}" + "".join(f"{h:8g}" for h in HEIGHTS))
    for test, colour, coloured in NULLS:
        x = coloured(rng.standard_normal((signals, 2 * n)))[:, n:]
        x /= x.std(axis=1, keepdims=True)
        for period in PERIODS:
            tone = np.sin(2 * np.pi * (np.arange(n) / period + rng.random((signals, 1))))
            cells = [found(x + height * tone, test, surrogates) for height in HEIGHTS]
            print(f"{test:11}{colour:13}{period:<12g}" + "".join(f"{c:8.0f}" for c in cells))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.false_alarms", description=__doc__)
    parser.add_argument("--signals", type=int, default=800, help="a tenth as many for the power")
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--surrogates", type=int, default=59)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(args.seed)
    false_alarms(rng, args.signals, args.samples, args.surrogates)
    power(rng, max(1, args.signals // 10), args.samples, args.surrogates)
    on_a_core(rng, args.signals, args.samples, args.surrogates)


if __name__ == "__main__":
    main()
