"""A second simulator that shares no code and no model with the package's.

Rates are integrated into phases, and the shapes are drawn from families with corners, ripples
and different ways of joining one beat to the next.
"""

from types import SimpleNamespace

import numpy as np
from scipy.ndimage import gaussian_filter1d

# heart rate before and after, breathing rate before and after (Hz), beat over breath
TABLE = {
    1: (1, 1, 0.25, 0.25, 0.13),
    2: (1, 2.2, 0.14, 0.28, 0.09),
    3: (1, 2, 0.28, 0.28, 0.09),
    4: (0.75, 0.75, 0.25, 0.25, 0.12),
    5: (1, 1, 0.14, 0.14, 0.09),
    6: (1, 1.8, 0.14, 0.23, 0.09),
    7: (1.4, 3.3, 0.2, 0.5, 0.065),
}


def _breath(kind, u):
    if kind == 0:  # a few harmonics
        a = 2 * np.pi * u
        return -np.cos(a) + 0.2 * np.sin(2 * a) + 0.06 * np.cos(3 * a + 1) + 0.02 * np.sin(4 * a)
    if kind == 1:  # exponential expiration, with a corner at each end
        tail = (np.exp(-3.5 * (u - 0.4) / 0.6) - np.exp(-3.5)) / (1 - np.exp(-3.5))
        return np.where(u < 0.4, np.sin(np.pi * u / 0.8) ** 2, tail)
    return np.sin(np.pi * np.interp(u, [0, 0.35, 0.85, 1], [0, 0.5, 1, 1])) ** 2  # with a pause


def _beat(kind, u, interval):
    """The emptied share of the stroke, and whether the heart is past its emptiest."""
    if kind == 0:  # everything stretches with the interval; a corner at the bottom
        tail = (np.exp(-3 * (u - 0.33) / 0.67) - np.exp(-3)) / (1 - np.exp(-3))
        return np.where(u < 0.33, np.sin(np.pi * u / 0.66) ** 2, tail), u > 0.33
    if kind == 1:  # a systole of fixed length, and a straight refill
        s = np.minimum(0.28 / interval, 0.5)
        return np.where(u < s, 3 * (u / s) ** 2 - 2 * (u / s) ** 3, (1 - u) / (1 - s)), u > s
    if kind == 2:  # a late, skewed pulse with a ripple
        wave = lambda v: v**3 * (1 - v) ** 5 * (1 + 0.25 * np.sin(6 * np.pi * v))  # noqa: E731
        grid = np.linspace(0, 1, 2001)
        return wave(u) / wave(grid).max(), u > grid[wave(grid).argmax()]
    return np.sin(np.pi * np.interp(u, [0, 0.06, 0.4, 1], [0, 0, 0.5, 1])) ** 2, u > 0.4


def simulate(
    situation, seed, noise=0.002, fs=100, seconds=120, ratio=None, fall=None, steps=0, rates=None
):
    rng = np.random.default_rng([situation, seed])
    h0, h1, b0, b1, usual = TABLE[situation]
    if rates:
        h0, h1, b0, b1 = rates[0], rates[0], rates[1], rates[1]
    t = np.arange(-5 * fs, (seconds + 5) * fs) / fs

    def slow(width):
        x = gaussian_filter1d(rng.standard_normal(len(t)), width * fs, mode="wrap")
        return x / x.std()

    ramp = np.clip(t / seconds if situation == 7 else (t - seconds / 2) / (0.01, 8)[seed % 2], 0, 1)
    cycle = np.cumsum((b0 + (b1 - b0) * ramp) * (1 + 0.07 * slow(2))) / fs + rng.random()
    breath = _breath(seed % 3, cycle % 1)
    breath = (breath - breath.min()) / np.ptp(breath) * (1 + 0.1 * slow(3))
    rate = (h0 + (h1 - h0) * ramp) * (1 + 0.04 * np.sin(2 * np.pi * cycle) + 0.02 * slow(1))
    count = np.cumsum(rate) / fs
    r = np.interp(np.arange(1, int(count[-1])), count, t)
    r += rng.normal(0, 0.004, len(r))
    volume = (
        1 + 0.1 * np.cos(2 * np.pi * np.interp(r, t, cycle) + 0.7) + rng.normal(0, 0.03, len(r))
    )
    volume *= usual if ratio is None else ratio
    if fall:
        volume[(r >= fall[0]) & (r < fall[1])] *= 0.7

    inside = (t >= 0) & (t < seconds)
    k = np.searchsorted(r, t[inside]) - 1
    interval = np.diff(r)[k]
    emptied, refilling = _beat(seed % 4, (t[inside] - r[k]) / interval, interval)
    starling = seed % 5 == 4  # the heart fills by what it will eject next
    heart = (1 - emptied) * volume[k + refilling] if starling else -emptied * volume[k]
    belt = (breath + 0.05 * slow(15))[inside] + heart + rng.normal(0, noise, len(heart))
    if steps:
        belt = np.round(belt * steps) / steps
    kept = (r >= 0) & (r < seconds)
    return SimpleNamespace(belt=belt, fs=fs, r_times=r[kept], stroke_volume=volume[kept])
