"""The double decomposition with our choice of modes, and with the best that anyone could make.

It needs no data. On each simulated situation, every choice is tried with the truth known: any run
of modes to sift again, any number of its fastest parts, and any set of the faster modes beside it.
Limits are in percent of each pair's mean, so a choice that drops most of the stroke would win by
its bias alone. "best" must therefore hold the stroke. "scaled" need not, as it is first brought to
the true mean, which takes a reference.
"""

import argparse
from itertools import combinations_with_replacement, product

import numpy as np

import gpuemd
from gpuemd.cardio.papers import double
from gpuemd.cardio.papers.common import FS, MODES, TimedBelt
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.cycles import beat_heights

SLOWEST = 8  # later modes hold nothing of a heart
MOST_BIAS = 0.2


def choices(imfs):
    for first, last in combinations_with_replacement(range(3, SLOWEST), 2):
        second = gpuemd.emd(imfs[first : last + 1].sum(axis=0), double.SECOND_SIFTS, stop="rilling")
        parts = np.cumsum(
            [0 * imfs[0], *second.imfs[:5], second.imfs[5:].sum(axis=0) + second.residue], axis=0
        )
        for kept in product((0, 1), repeat=first):
            yield from np.array(kept) @ imfs[:first] + parts


def limits(sizes, truth):
    return 1.96 * np.std(200 * (sizes - truth) / (sizes + truth), ddof=1)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.mode_choice", description=__doc__)
    parser.add_argument("--members", type=int, default=10_000)
    settings = StrokeVolumeSettings("double", parser.parse_args().members)
    print(f"Limits in percent, from {MODES} modes\nsituation  ours  best  scaled  constant")
    for situation in range(1, 8):
        s = gpuemd.simulate(situation, seed=situation)
        made = double.extract(
            TimedBelt(s.belt, s.r_times, -1, 0.0), settings, Compute("auto", None)
        )
        truth = s.stroke_volume[: len(s.r_times) - 1]
        sizes = [
            beat_heights(cardiac, FS, s.r_times)
            for cardiac in (made.cardiac, *(x for x in choices(made.imfs) if x.any()))
        ]
        mean = truth.mean()
        best = min(limits(x, truth) for x in sizes if abs(x.mean() / mean - 1) < MOST_BIAS)
        scaled = min(limits(x * mean / x.mean(), truth) for x in sizes)
        ours, constant = limits(sizes[0], truth), limits(mean, truth)
        print(f"{situation:9} {ours:5.1f} {best:5.1f} {scaled:7.1f} {constant:9.1f}", flush=True)


if __name__ == "__main__":
    main()
