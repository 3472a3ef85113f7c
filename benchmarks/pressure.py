"""Heart rates and single beats against arterial pressure.

FOLDER holds WFDB records with the channels RESP, ECG and ABP. By default it is intensive-care/ in
../shared/data. Pulse pressure is only a stand-in for stroke volume, and there RESP is chest
impedance, which is not a belt.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import gpuemd

DATA = Path(__file__).parents[2] / "shared" / "data" / "intensive-care"
LEAST_PULSE = 15.0  # mmHg; a line with less is damped or dead
FOLLOWERS = ("interval alone", "stroke_volume", "unpooled", "beyond the interval")


def smoothed(channel):
    known = np.flatnonzero(np.isfinite(channel.values))
    x = np.interp(np.arange(channel.size), known, channel.values[known])
    return ndimage.uniform_filter1d(x, max(1, round(0.02 * channel.fs)))


def steady_rate(pressure, fs):
    """Pulses a minute from the pressure alone. NaN unless nine in ten keep near their median."""
    low, high = np.percentile(pressure, [5, 95])
    if high - low < LEAST_PULSE:
        return np.nan
    tops = signal.find_peaks(pressure, prominence=0.3 * (high - low), distance=0.3 * fs)[0]
    intervals = np.diff(tops) / fs
    if len(tops) < 100 or np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.15) < 0.9:
        return np.nan
    return 60 / intervals[intervals < 1.5 * np.median(intervals)].mean()


def pulse_pressures(times, pressure, fs):
    """The rise after each R time, around the usual moment of the steepest slope. In mmHg."""
    at, before, after = np.round(times * fs).astype(int), round(0.12 * fs), round(0.2 * fs)
    slopes = np.gradient(pressure).take(at[:, None] + np.arange(round(0.6 * fs)), mode="clip")
    at += np.median(slopes, axis=0).argmax()
    around = pressure.take(at[:, None] + np.arange(-before, after), mode="clip")
    foot, top = around[:, : before + 1].min(axis=1), around[:, before:].max(axis=1)
    sound = (at > before) & (at + after < len(pressure)) & (foot > 15) & (top < 250)
    return np.where(sound, top - foot, np.nan)


def following(beats, pressure, fs):
    """Rank correlations with pulse pressure, where the rhythm is irregular and shows in it."""
    rises = pulse_pressures(beats.time.to_numpy(), pressure, fs)
    beats = beats.assign(pressure=rises, interval=beats.time.diff())
    beats = beats[beats.interval < 2.5].dropna(subset=["pressure", "stroke_volume"])
    odd = (beats.interval / beats.interval.rolling(9, 3, center=True).median() - 1).abs() > 0.15
    if len(beats) < 100 or beats.pressure.median() < LEAST_PULSE or odd.mean() < 0.1:
        return {}
    r = beats[["pressure", "interval", "stroke_volume", "unpooled"]].corr("spearman")
    if r.pressure.interval <= 0.3:
        return {}
    inverse = np.linalg.inv(r.iloc[:3, :3])
    partial = -inverse[0, 2] / np.sqrt(inverse[0, 0] * inverse[2, 2])
    return dict(zip(FOLLOWERS, (*r.pressure.iloc[1:], partial), strict=True))


def one(path):
    recording = gpuemd.read(path)
    out = gpuemd.analyse(recording, belt="RESP", ecg="ECG", threads=1)
    summary, line = out.summary(), recording["ABP"]
    row = {"verdict": out.verdict, "trend": len(out.trend) > 0, "rate": summary["heart_rate"]}
    if np.isfinite(line.values).any() and len(out.beats):
        pressure = smoothed(line)
        row |= {"pulse": steady_rate(pressure, line.fs)} | following(out.beats, pressure, line.fs)
    return row


def measure(folder):
    paths = sorted(folder.glob("*.hea"))
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        table = pd.DataFrame(pool.map(one, paths), [path.stem for path in paths])
    return table.reindex(columns=["verdict", "trend", "rate", "pulse", *FOLLOWERS])


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.pressure", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA, metavar="FOLDER")
    folder = parser.parse_args().folder
    if not any(folder.glob("*.hea")):
        parser.error(f"{folder} holds no WFDB record. Name a folder that does.")
    table = measure(folder)
    print(f"{table.trend.sum()} of {len(table)} recordings get a trend.")
    rates = table[table.trend].dropna(subset="pulse")
    off, guess = (
        (rate / rates.pulse - 1).abs() > 0.05 for rate in (rates.rate, rates.pulse.median())
    )
    print(
        f"Of the {len(rates)} that also have a steady pulse, {off.sum()} have a heart rate over 5% "
        f"from it. A constant guess has {guess.sum()}."
    )
    if off.any():
        print(rates.loc[off, ["rate", "pulse"]].round(1).to_string())
    ranks = table.dropna(subset="interval alone").set_index("verdict", append=True)[list(FOLLOWERS)]
    ranks.loc[("median", ""), :] = ranks.median()
    print("\nRank correlation with pulse pressure, in irregular rhythms. A constant has none.")
    print(ranks.round(2).to_string())
    print("Pulse pressure is a stand-in for stroke volume, and chest impedance is not a belt.")


if __name__ == "__main__":
    main()
