"""Sets `denoise` beside wavelet thresholding, on the four signals of Donoho and Johnstone 1994.

It needs no data, and PyWavelets from the `dev` group. Each cell is the mean signal-to-noise ratio
afterwards, in dB, over the seeds.
"""

import argparse
import warnings

import numpy as np
import pywt

import gpuemd

NAMES = ("Blocks", "Bumps", "HeaviSine", "Doppler")
HARDER = ("HiSine", "LoSine", "LinChirp", "TwoChirp", "MishMash", "WernerSorrows", "Piece-Regular")
RANGE = (0, 5, 10, 20, 30, 40)


def noisy(name: str, n: int, decibels: float, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """The clean signal, without its mean, and a noisy row for each seed."""
    clean = pywt.data.demo_signal(name, n)
    clean -= clean.mean()
    noise = np.random.default_rng(n).standard_normal((seeds, n))
    return clean, clean + noise * clean.std() * 10 ** (-decibels / 20)


def by_wavelets(x: np.ndarray, mode: str) -> np.ndarray:
    """The universal threshold on the details of symlet 8."""
    coarse, *details = pywt.wavedec(x, "sym8")
    limit = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(x)))
    return pywt.waverec([coarse, *(pywt.threshold(d, limit, mode) for d in details)], "sym8")


def ratio(clean: np.ndarray, estimates: np.ndarray) -> float:
    return float(np.mean(10 * np.log10(clean.var() / ((estimates - clean) ** 2).mean(axis=-1))))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.denoising", description=__doc__)
    parser.add_argument("--samples", type=int, default=2048)
    parser.add_argument("--decibels", type=float, default=5)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'':12}{'denoise':>9}{'hard':>9}{'soft':>9}")
    for name in NAMES:
        clean, x = noisy(name, args.samples, args.decibels, args.seeds)
        rows = gpuemd.denoise(x), *([by_wavelets(row, m) for row in x] for m in ("hard", "soft"))
        print(f"{name:12}" + "".join(f"{ratio(clean, np.array(r)):9.1f}" for r in rows))
    print("\nThe worst seed's error, over the noise's size, by the signal's dB")
    print(f"{'':14}" + "".join(f"{decibels:6}" for decibels in RANGE))
    for name in (*NAMES, *HARDER):
        cells = []
        for decibels in RANGE:
            clean, x = noisy(name, args.samples, decibels, args.seeds)
            errors = np.linalg.norm(gpuemd.denoise(x) - clean, axis=1)
            cells.append((errors / np.linalg.norm(x - clean, axis=1)).max())
        print(f"{name:14}" + "".join(f"{cell:6.2f}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
