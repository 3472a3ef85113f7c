"""Real noise with a known heartbeat: the adaptive method on ordinary belts.

    python -m benchmarks.transplant FOLDER [known] [own] [absent] [slow]

FOLDER holds recordings with a belt and an ECG. Each belt's average beat is taken out, and put back
at other times with known sizes. That has two biases. The new beats all have one shape, which
flatters a method that assumes so. And whatever the real heart did beyond its average stays in as
noise, at the new heart's own frequencies, which is harsh.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import gpuemd
from gpuemd.cardio.signals.ecg import find_r_peaks

SEEDS = range(10, 15)  # not those used to develop the method
BLOCK = 15.0  # seconds


@cache
def load(path):
    recording = gpuemd.read(path)
    belt, ecg = recording["RESP" if "RESP" in recording.channels else "Thorax"], recording["ECG"]
    return belt.values, belt.fs, find_r_peaks(ecg.values, ecg.fs)


def own_beat(belt, fs, r_times):
    """The belt's average beat as a function of the count of beats. It is zero at each R."""
    count = np.interp(np.arange(len(belt)) / fs, r_times, np.arange(len(r_times)))
    orders = np.arange(1, 13)[:, None]

    def waves(at):
        return np.r_[np.sin(2 * np.pi * orders * at), np.cos(2 * np.pi * orders * at) - 1]

    above_breathing = signal.butter(4, 0.5, "high", fs=fs, output="sos")
    rows, y = (signal.sosfiltfilt(above_breathing, v) for v in (waves(count), belt))
    weight = np.ones(len(y))
    for _ in range(4):  # Cauchy weights, so that jolts do not shape the beat
        terms = np.linalg.solve(rows * weight @ rows.T, rows * weight @ y)
        miss = y - terms @ rows
        weight = 1 / (1 + (miss / (4 * np.median(np.abs(miss)))) ** 2)
    return lambda at: terms @ waves(at), count


def transplant(belt, fs, r_times, seed, heart=1.0):
    """The new belt, its R times, and each beat's true height.

    Beats scatter by 5% and drift by 10%, and for a fifth of the record they are 30% lower.
    """
    rng, (beat, count) = np.random.default_rng(seed), own_beat(belt, fs, r_times)
    late = round(rng.uniform(15, 30) * fs)
    noise, count = (belt - beat(count))[late:], count[:-late]
    times = r_times[r_times < len(noise) / fs]
    share, fall = times / times[-1], rng.uniform(0.2, 0.6)
    gains = rng.normal(1, 0.05, len(times)) + 0.1 * np.sin(5 * np.pi * share + rng.uniform(0, 7))
    gains *= heart * np.where((share > fall) & (share < fall + 0.2), 0.7, 1)
    height = np.ptp(beat(np.linspace(0, 1, 500)))
    return noise + gains.take(count.astype(int), mode="clip") * beat(count), times, gains * height


def limits(found, true):
    """The 95% limits of agreement in percent, after one scale factor."""
    both = pd.DataFrame({"found": found, "true": true}).dropna()
    return 196 * (both.found / both.found.mean() - both.true / both.true.mean()).std()


def known(path, seed):
    belt, fs, r_times = load(path)
    belt, times, heights = transplant(belt, fs, r_times, seed)
    out = gpuemd.stroke_volume(belt, fs, r_times=times, pool=False, threads=1)
    beats, spans = out.beats.assign(true=np.interp(out.beats.time, times, heights)), out.trend
    whole = beats[beats.time < times[-1] // BLOCK * BLOCK]
    blocks = whole.groupby(whole.time // BLOCK)[["stroke_volume", "true"]].mean()
    middle = (blocks.index.to_numpy() + 0.5) * BLOCK
    at = np.searchsorted(spans.time, middle) - 1
    covered = (at >= 0) & (middle < (spans.time + spans.duration).to_numpy()[at])
    true = np.array(
        [
            beats.true[beats.time.between(start, start + length - 1e-6)].mean()
            for start, length in zip(spans.time, spans.duration, strict=True)
        ]
    )
    scale = np.average(spans.stroke_volume, weights=spans.duration)
    scale /= np.average(true, weights=spans.duration)
    ok = blocks.stroke_volume.notna()
    return {
        "single beats": limits(beats.stroke_volume, beats.true),
        "plain 15 s": limits(blocks.stroke_volume, blocks.true),
        "trend": limits(np.where(covered, spans.stroke_volume.to_numpy()[at], np.nan), blocks.true),
        "constant": limits(1.0, blocks.true),
        "change seen %": np.polyfit(blocks.true[ok], blocks.stroke_volume[ok], 1)[0] * 100 / scale,
        "spans": len(spans),
        "held %": 100 * np.mean((spans.low < scale * true) & (scale * true < spans.high)),
        "held unscaled %": 100 * np.mean((spans.low < true) & (true < spans.high)),
        "scale error %": 100 * abs(scale - 1),
    }


def own(path, _):
    summary = gpuemd.analyse(path, threads=1).summary()
    return {
        "covered %": 100 * summary["trend_coverage"],
        "span (s)": summary["trend_seconds"],
        "trusted %": 100 * summary["trusted_beats"] / summary["beats"],
    }


def absent(path, seed):
    belt, fs, r_times = load(path)
    others = [other for other in live(path.parent) if other != path]
    trials = {
        "no heart": transplant(belt, fs, r_times, seed, heart=0)[:2],
        "wrong R times": (belt, load(others[(seed + len(belt)) % len(others)])[2]),
    }
    return {
        f"empty with {name} %": 100 * gpuemd.stroke_volume(x, fs, r_times=r, threads=1).trend.empty
        for name, (x, r) in trials.items()
    }


def slow(path, _):
    """The worst 60-second mean at 10 Hz against the belt's own rate, each over its own mean."""
    belt, fs, r_times = load(path)
    t, row = np.arange(len(belt)) / fs, {}
    minutes = [(start, start + 60) for start in range(0, int(t[-1]) - 58, 60)]

    def means(x, rate):
        out = gpuemd.stroke_volume(x, rate, r_times=r_times, threads=1)
        if out.verdict == "none":
            return pd.Series([np.nan]), np.nan
        table = gpuemd.change_from_baseline(out, (0, t[-1]), minutes)
        return 1 + table.change_percent / 100, out.summary()["trend_seconds"]

    full, span = means(belt, fs)
    filtered = signal.sosfiltfilt(signal.butter(8, 4, fs=fs, output="sos"), belt)
    for name, x in (("filtered", filtered), ("unfiltered", belt)):
        found, slow_span = means(np.interp(np.arange(0, t[-1], 0.1), t, x), 10)
        row |= {
            f"{name}: worst %": 100 * (found - full).abs().max(),
            f"{name}: span ratio": slow_span / span,
        }
    return row


def live(folder):
    return [path for path in sorted(folder.glob("*.edf")) if not path.name.startswith("dead")]


def report(trial, paths, seeds):
    jobs = [(path, seed) for path in paths for seed in seeds]
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        rows = pd.DataFrame(pool.map(trial, *zip(*jobs, strict=True)), [p.stem for p, _ in jobs])
    table = rows.groupby(level=0).mean()
    print(pd.concat([table, table.agg(["median", "mean"])]).round(1).to_string(), flush=True)
    if "spans" in rows:
        held = np.average(rows["held %"], weights=rows.spans)
        print(f"{held:.1f}% of {rows.spans.sum()} spans hold the truth.")


if __name__ == "__main__":
    TRIALS = {
        "known": (known, SEEDS),
        "own": (own, [0]),
        "absent": (absent, SEEDS),
        "slow": (slow, [0]),
    }
    for name in sys.argv[2:] or TRIALS:
        report(TRIALS[name][0], live(Path(sys.argv[1])), TRIALS[name][1])
