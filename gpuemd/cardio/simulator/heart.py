"""The heart's rhythm, its volume and its ECG."""

from collections.abc import Sequence

import numpy as np

from gpuemd.cardio.simulator.curves import smooth_step, wander

ECG_FS = 500.0
RHYTHMS = ("sinus", "regular", "fibrillation")
FIBRILLATION = 0.24  # the intervals' coefficient of variation (Tateno and Glass 2001)
# P, Q, R, S and T: seconds from R at 60 beats a minute, width in seconds, and height in mV.
ECG_WAVES = (
    (-0.16, 0.02, 0.12),
    (-0.025, 0.008, -0.1),
    (0.0, 0.009, 1.0),
    (0.027, 0.008, -0.2),
    (0.26, 0.04, 0.25),
)


def beat(
    t: np.ndarray,
    rate: np.ndarray,
    breath: np.ndarray,
    ectopic: float,
    kind: str,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """R times that overhang both ends of `t`, and each beat's relative size."""
    times = [-1 - rng.uniform(0, 1)]
    sizes = [1.0]
    pause = 0.0
    while times[-1] <= t[-1]:
        now = min(len(t) - 1, int(np.searchsorted(t, times[-1])))
        # Breathing in speeds the heart, and shrinks the left ventricle's stroke.
        usual = (1 - 0.08 * (breath[now] - 0.5)) * rng.lognormal(0, 0.015) / rate[now]
        if kind == "regular":
            usual = 1 / rate[now]
        elif kind == "fibrillation":
            # Intervals are independent, and a heart that had longer to fill ejects more.
            share = max(0.5, rng.gamma(FIBRILLATION**-2, FIBRILLATION**2))
            times.append(times[-1] + share / rate[now])
            sizes.append(share**0.7)
            continue
        early = not pause and rng.random() < ectopic
        times.append(times[-1] + usual * (0.65 if early else 1 + pause))
        sizes.append(0.6 if early else 1 + 0.4 * pause)
        pause = 0.35 if early else 0.0
    swing = 1 - 0.19 * (np.interp(times, t, breath) - 0.45)
    return np.array(times), sizes * swing * rng.lognormal(0, 0.03, len(times))


def eject(
    t: np.ndarray,
    r_times: np.ndarray,
    volumes: np.ndarray,
    postures: Sequence[float],
    rng: np.random.Generator,
) -> np.ndarray:
    """The heart's volume below its resting fill: it empties quickly, and refills by the next R."""
    k = np.searchsorted(r_times, t, side="right") - 1
    interval = np.diff(r_times)[k]
    posture = np.searchsorted(np.sort(postures), r_times[k])
    delay, ejection, rapid = (
        rng.uniform(low, high, len(postures) + 1)[posture]
        for low, high in ((0.02, 0.07), (0.22, 0.3), (0.2, 0.7))
    )
    since = t - r_times[k] - delay * np.sqrt(interval)
    systole = ejection * np.sqrt(interval)
    filling = (since - systole) / (interval - systole - delay * np.sqrt(interval))
    filled = rapid * smooth_step(filling / 0.45) + (1 - rapid) * smooth_step(filling)
    return volumes[k] * (filled - smooth_step(since / systole))


def electrocardiogram(r_times: np.ndarray, duration: float, rng: np.random.Generator) -> np.ndarray:
    t = np.arange(round(duration * ECG_FS)) / ECG_FS
    ecg = rng.normal(0, 0.01, len(t)) + 0.05 * wander(t, 2, rng)
    for r, interval in zip(r_times, np.gradient(r_times), strict=True):
        near = slice(*np.searchsorted(t, (r - 0.5, r + 0.7)))
        for at, width, height in ECG_WAVES:
            ecg[near] += height * np.exp(-0.5 * ((t[near] - r - at * interval**0.5) / width) ** 2)
    return ecg
