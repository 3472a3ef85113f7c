"""The adaptive method on real belts, most of them with a known heartbeat put in.

Each FOLDER holds EDF files with the channels RESP and ECG. By default they are ordinary/ and long/
in ../shared/data. All trials take about 20 minutes on two cores.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import signal

import gpuemd
from benchmarks.planting import live, load, move, plant, wandering
from gpuemd.cardio.adaptive.variance import LocalVariance, roughness
from gpuemd.cardio.stats.waves import CHANGED_SHAPE

DATA = Path(__file__).parents[2] / "shared" / "data"
FIRST_SEED = 10
BLOCK = 15.0  # seconds
RHYTHMS = ((10, 37), (14, 47), (28, 64), (60, 150), (300, 700))  # seconds: lasting, and every
DEPTHS = (-0.3, 0.1, -0.1, 0.3)
PLACE = "gpuemd.cardio.adaptive."
STAGES = {
    "everything": None,
    "no overtones of breathing": ("fit.breath_overtones", lambda x, fs: np.empty((0, len(x)))),
    "no weights by instant": (
        "noise.local_variance",
        lambda x, fs, valid, _: LocalVariance(*np.ones((2, len(x))), roughness(x, fs, valid)),
    ),
    "no weights by the breath": ("fit.breath_features", lambda x, fs: np.empty((0, len(x)))),
    "no weights by own samples": ("variance.OWN_SHARE", 0.0),
    "no choice of systole or join": ("fit.EVIDENCE", 1e30),
}


def measure(belt, fs, times):
    return gpuemd.stroke_volume(belt, fs, r_times=times, pool=False, threads=1)


def compared(out, starts, lasting, end):
    """The row of `by_condition` for these times against all the rest."""
    edges = np.r_[0, np.c_[starts, np.add(starts, lasting)].ravel(), end].clip(0, end)
    names = np.resize(["rest", "changed"], len(edges) - 1)
    marks = pd.DataFrame({"condition": names, "start": edges[:-1], "stop": edges[1:]})
    table = gpuemd.by_condition(out, marks[marks.start < marks.stop])
    return table.set_index("condition").loc["changed"]


def holds(row, true):
    return 100.0 * (row.change_low <= true <= row.change_high)


def sure(row):
    return 100.0 * (row.change_low > 0 or row.change_high < 0)


def changes(path, seed):
    """Falls and rises in five rhythms, and the same comparisons on a steady heart."""
    belt, fs, times, _ = plant(path, seed, np.ones_like)
    steady, end = measure(belt, fs, times), times[-1]
    for k, (lasting, every) in enumerate(RHYTHMS):
        # The rhythm of sleep apnoea is always a fall. The others take each depth in turn.
        depth = -0.3 if lasting == 14 else DEPTHS[(k + seed + len(path.name)) % len(DEPTHS)]
        if end < 1.4 * lasting:
            continue
        starts = np.arange(
            np.random.default_rng(seed).uniform(0.1, 0.3) * min(every, end - lasting),
            end - lasting,
            every,
        )

        def rule(t, depth=depth, starts=starts, lasting=lasting):
            return 1 + depth * ((t[:, None] >= starts) & (t[:, None] < starts + lasting)).any(
                axis=1
            )

        row, null = (
            compared(out, starts, lasting, end)
            for out in (measure(*plant(path, seed, rule)[:3]), steady)
        )
        error = row.change_percent - 100 * depth
        yield {
            "by rhythm": f"{lasting:3} s in {every}",
            "by depth": f"{depth:+.0%}",
            "error": error,
            "less the noise's own": error - null.change_percent,
            "standard error": row.change_uncertainty,
            "held %": holds(row, 100 * depth),
            "steady, sure %": sure(null),
            "shape noted %": 100.0 * (CHANGED_SHAPE in row.note),
        }


def once(path, seed):
    """A single fall of 30% for 10 s, against the two minutes before it."""
    end = load(path)[2][-1]
    at = np.random.default_rng(seed).uniform(min(120, end / 2), end - 15)
    belt, fs, times, _ = plant(path, seed, lambda t: np.where((t >= at) & (t < at + 10), 0.7, 1))
    out = measure(belt, fs, times)
    row = gpuemd.change_from_baseline(out, (at - 120, at), [(at, at + 10)]).iloc[0]
    if np.isfinite(row.change_percent):
        yield {
            "error": row.change_percent + 30,
            "standard error": row.change_uncertainty,
            "held %": holds(row, -30),
        }


def late(path, seed):
    """A steady heart that ejects 25 ms later, or sooner, for 20 s in every 100."""
    belt, fs, times, _ = plant(path, seed, np.ones_like)
    end = times[-1]
    into = times % 100
    shifted = np.clip(np.minimum(into + 1, 21 - into) / 2, 0, 1)
    for name, delay in (("later", 0.025), ("sooner", -0.025)):
        out = measure(belt, fs, times - delay * shifted)
        row = compared(out, np.arange(0, end, 100), 20, end)
        yield {"by delay": name, "reads": row.change_percent, "held %": holds(row, 0)}


def response(path, seed):
    """A smooth dip of 25%, 12 s wide at half its depth, after events far apart or close."""
    rng, steady = np.random.default_rng(seed), measure(*plant(path, seed, np.ones_like)[:3])
    for name, (least, most) in (("45 to 60 s apart", (45, 60)), ("15 to 35 s apart", (15, 35))):
        events = np.cumsum(rng.uniform(least, most, 400))

        def dip(t):
            return -25 * np.sin(np.pi * np.clip((t - 1) / 24, 0, 1)) ** 2

        belt, fs, times, _ = plant(
            path, seed, lambda t, e=events: 1 + dip(t[:, None] - e).sum(1) / 100
        )
        table, null = (
            gpuemd.event_response(out, events[events < times[-1] - 14])
            for out in (measure(belt, fs, times), steady)
        )
        true = dip(table.time)
        miss = table.change_percent - true
        yield {
            "by rhythm": name,
            "error at the depth": miss[true.idxmin()],
            "less the noise's own": (miss - null.change_percent)[true.idxmin()],
            "standard error": table.change_uncertainty[true.idxmin()],
            "held %": 100 * true.between(table.change_low, table.change_high).mean(),
            "shape noted %": 100.0 * table.note.str.contains(CHANGED_SHAPE, regex=False).any(),
            "within 1.96 errors %": 100 * (miss.abs() < 1.96 * table.change_uncertainty).mean(),
        }


def turns(path, seed):
    """What follows a moment, against what came before it."""
    belt, fs, times, _ = plant(path, seed, np.ones_like)
    end = times[-1]
    at = end * np.random.default_rng(seed).uniform(0.4, 0.6)
    fallen = plant(path, seed, lambda t: np.where(t < at, 1, 0.7))[0]
    gain = (0.7, 1.4)[(seed + len(path.name)) % 2]
    for name, x in {
        "a turn": move(belt, fs, at, seed, gain=gain, shift=2),
        "a turn, with no shift of level": move(belt, fs, at, seed, gain=1 / gain),
        "a 30% fall": fallen,
        "a 30% fall, at a twitch": move(fallen, fs, at, seed, seconds=1.5),
    }.items():
        out, reach = measure(x, fs, times), min(300, at, end - at)
        row = gpuemd.change_from_baseline(out, (at - reach, at - 8), [(at + 8, at + reach)]).iloc[0]
        yield {"by case": name, "sure %": sure(row), "across a turn %": 100.0 * row.across_turn}


def cut(path, seed):
    """The belt as it is, less some time at its start. Each later minute, against the whole's."""
    belt, fs, times = load(path)
    end = times[-1]
    first = round(np.random.default_rng(seed).uniform(0.05, 0.5) * min(end, 1200) * fs)
    minutes = [
        (start, start + 60) for start in np.arange(np.ceil(first / fs / 60) * 60, end - 60, 60)
    ]
    whole, later = (
        gpuemd.average(
            gpuemd.stroke_volume(belt[k:], fs, r_times=times, start=k / fs, threads=1),
            intervals=minutes,
        ).stroke_volume
        for k in (0, first)
    )
    for ratio in later / whole:
        yield {
            "by length": "over 20 minutes" if end > 1200 else "shorter",
            "under 3 %": 100.0 * (abs(ratio - 1) < 0.03),
            "against their mean": 100.0 * (abs(ratio * whole.mean() / later.mean() - 1) < 0.03),
            "moved by %": 100 * abs(ratio - 1),
        }


def limits(found, true):
    """The 95% limits of agreement in percent, after one scale factor."""
    both = pd.DataFrame({"found": found, "true": true}).dropna()
    return 196 * (both.found / both.found.mean() - both.true / both.true.mean()).std()


def known(path, seed):
    """The trend, with no scale factor but in the limits."""
    belt, fs, times, heights = plant(path, seed, wandering(seed))
    out = measure(belt, fs, times)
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
    yield {
        "single beats": limits(beats.stroke_volume, beats.true),
        "plain 15 s": limits(blocks.stroke_volume, blocks.true),
        "trend": limits(np.where(covered, spans.stroke_volume.to_numpy()[at], np.nan), blocks.true),
        "constant": limits(1.0, blocks.true),
        "change seen %": np.polyfit(blocks.true[ok], blocks.stroke_volume[ok], 1)[0] * 100 / scale,
        "spans": len(spans),
        "held %": 100 * np.mean((spans.low < true) & (true < spans.high)),
        "scale error %": 100 * (scale - 1),
    }


def stages(path, seed):
    """The limits of weighted 15 s means of a steady heart in ten minutes, less one stage."""
    belt, fs, times, _ = plant(path, seed, np.ones_like)
    for name, stage in STAGES.items():
        with patch(PLACE + stage[0], stage[1]) if stage else nullcontext():
            out = measure(belt[: round(600 * fs)], fs, times)
        means = gpuemd.average(out, seconds=BLOCK)
        weight = means.uncertainty**-2
        miss = means.stroke_volume / np.average(means.stroke_volume, weights=weight) - 1
        yield {"by stage": name, "limits": 196 * np.average(miss**2, weights=weight) ** 0.5}


def papers(path, seed):
    """Each method on the first five minutes: the limits of 15 s means, and the change seen."""
    belt, fs, times, heights = plant(path, seed, lambda t: np.where(t % 120 < 60, 1, 0.7))
    for method in ("adaptive", "double", "scored", "fixed", "tcg"):
        members = 200 if method == "double" else None  # its own 10,000 would take hours here
        out = gpuemd.stroke_volume(
            belt[: round(300 * fs)], fs, r_times=times, method=method, members=members, threads=1
        )
        means = gpuemd.average(out, seconds=BLOCK, flagged=method != "adaptive")
        true = np.interp(means.time + BLOCK / 2, times, heights)
        low = means.stroke_volume[true < heights.max()].mean()
        yield {
            "by method": method,
            "limits": limits(means.stroke_volume, true),
            "constant": limits(1.0, pd.Series(true)),
            "a 30% fall reads": 100 * (low / means.stroke_volume[true == heights.max()].mean() - 1),
        }


def own(path, _):
    """The recording as it is."""
    out = gpuemd.analyse(path, threads=1)
    summary = out.summary()
    yield {
        "turns": summary["turns"],
        "segments": out.beats.segment.nunique(),
        "covered %": 100 * summary["trend_coverage"],
        "span (s)": summary["trend_seconds"],
        "trusted %": 100 * summary["trusted_beats"] / summary["beats"],
    }


def absent(path, seed):
    """No heartbeat, or another recording's R times."""
    belt, fs, _ = load(path)
    others = [other for other in live(path.parent) if other != path]
    trials = {
        "no heart": plant(path, seed, np.zeros_like)[:3:2],
        "wrong R times": (belt, load(others[(seed + len(belt)) % len(others)])[2]),
    }
    yield {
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
    yield row


TRIALS = {
    f.__name__: f
    for f in (changes, once, late, response, turns, cut, known, stages, papers, own, absent, slow)
}


def rows_of(trial, path, seed):
    return [
        {"by recording": path.stem + " (long)" * (path.parent.name == "long"), **row}
        for row in trial(path, seed)
    ]


def report(trial, paths, seeds):
    jobs = [
        (trial, path, seed)
        for path in paths
        for seed in (seeds[:1] if trial in (stages, papers, own, slow) else seeds)
    ]
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        rows = pd.DataFrame(
            [row for some in pool.map(rows_of, *zip(*jobs, strict=True)) for row in some]
        )
    print(f"\n{trial.__name__}: {trial.__doc__} Means of {len(rows)} rows.")
    figures = rows.select_dtypes("number")
    for by in (name for name in rows if name.startswith("by ")):
        table = figures.groupby(rows[by]).mean()
        if by == "by recording":
            table = pd.concat([table, table.agg(["median"]), figures.agg(["mean"])])
        elif by == "by method":
            table = figures.groupby(rows[by]).median().rename_axis("medians by method")
        elif by == "by delay":
            by_belt = figures.reads.groupby([rows[by], rows["by recording"]]).mean()
            table["in the median belt"] = by_belt.groupby(level=0).median()
        elif "standard error" in table:
            table["its median"] = figures["standard error"].groupby(rows[by]).median()
        print(table.round(1).to_string(), flush=True)
    if "spans" in rows:
        held = np.average(rows["held %"], weights=rows.spans)
        print(f"{held:.1f}% of {rows.spans.sum()} spans hold the truth.")


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.transplant", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="FOLDER | TRIAL", help=", ".join(TRIALS))
    parser.add_argument("--seeds", type=int, default=4, help="how many (default: 4)")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    folders = [Path(word) for word in args.words if word not in TRIALS]
    paths = []
    for folder in folders or (DATA / "ordinary", DATA / "long"):
        paths += live(folder) or parser.error(
            f"{folder} holds no EDF file. Name a folder that does."
        )
    for name in [word for word in args.words if word in TRIALS] or TRIALS:
        report(TRIALS[name], paths, range(args.first_seed, args.first_seed + args.seeds))


if __name__ == "__main__":
    main()
