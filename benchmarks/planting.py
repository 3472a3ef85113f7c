"""A real belt's breathing and noise, with a heartbeat whose every size is known.

The belt's average beat is taken out, and put back at other times. That has two biases. The new
beats all have one shape, which flatters a method that assumes so. And whatever the real heart did
beyond its average stays in as noise, at the new heart's own frequencies, which is harsh.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import signal

import gpuemd
from gpuemd.cardio.signals.ecg import find_r_peaks


def live(folder):
    return [path for path in sorted(folder.glob("*.edf")) if not path.name.startswith("dead")]


@cache
def load(path):
    recording = gpuemd.read(path)
    belt, ecg = recording["RESP" if "RESP" in recording.channels else "Thorax"], recording["ECG"]
    return belt.values, belt.fs, find_r_peaks(ecg.values, ecg.fs)


@lru_cache(maxsize=2)
def own_beat(path):
    """The belt's average beat at each sample, which is zero at each R, and the count of beats."""
    belt, fs, r_times = load(path)
    count = np.interp(np.arange(len(belt)) / fs, r_times, np.arange(len(r_times)))
    turns = 2 * np.pi * np.arange(1, 13)[:, None] * count
    waves = np.r_[np.sin(turns), np.cos(turns) - 1]
    above_breathing = signal.butter(4, 0.5, "high", fs=fs, output="sos")
    rows, y = (signal.sosfiltfilt(above_breathing, v) for v in (waves, belt))
    weight = np.ones(len(y))
    for _ in range(4):  # Cauchy weights, so that jolts do not shape the beat
        terms = np.linalg.solve(rows * weight @ rows.T, rows * weight @ y)
        miss = y - terms @ rows
        weight = 1 / (1 + (miss / (4 * np.median(np.abs(miss)))) ** 2)
    return terms @ waves, count.astype(int)


def plant(path, seed, rule):
    """The new belt, its rate, its R times and each beat's height. `rule` maps times to gains."""
    (belt, fs, r_times), (wave, count) = load(path), own_beat(path)
    late = round(np.random.default_rng([seed, len(belt)]).uniform(15, 30) * fs)
    times = r_times[r_times < (len(belt) - late) / fs]
    gains = rule(times)
    heart = gains.take(count[:-late], mode="clip") * wave[:-late]
    return (belt - wave)[late:] + heart, fs, times, gains * np.ptp(wave)


def wandering(seed):
    """Beats scatter by 5% and drift by 10%, and for a fifth of the record they are 30% lower."""

    def rule(times):
        rng, share = np.random.default_rng(seed), times / times[-1]
        fall, start = rng.uniform(0.2, 0.6), rng.uniform(0, 7)
        gains = rng.normal(1, 0.05, len(times)) + 0.1 * np.sin(5 * np.pi * share + start)
        return gains * np.where((share > fall) & (share < fall + 0.2), 0.7, 1)

    return rule


def move(belt, fs, at, seed, seconds=8.0, gain=1.0, shift=0.0):
    """The belt with a burst of movement, and after it `gain` and a `shift` of level in breaths."""
    t = np.arange(len(belt)) / fs
    breathing = signal.sosfiltfilt(signal.butter(2, [0.1, 0.6], "band", fs=fs, output="sos"), belt)
    breath = np.ptp(np.percentile(breathing, [10, 90]))
    noise = np.random.default_rng(seed).standard_normal(len(t))
    noise = signal.sosfiltfilt(signal.butter(2, 2, fs=fs, output="sos"), noise)
    burst = (
        1.5
        * noise
        / noise.std()
        * signal.windows.general_gaussian(2 * len(t) + 1, 2, 0.42 * seconds * fs)[
            len(t) - round(at * fs) :
        ][: len(t)]
    )
    done = np.clip((t - at) / seconds + 0.5, 0, 1)
    return (belt - belt.mean()) * gain**done + breath * (burst + shift * done)
