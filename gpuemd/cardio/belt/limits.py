"""The least that a belt and an ECG must offer."""

from typing import Any

import numpy as np

from gpuemd.cardio.signals.samples import series

SLOWEST_BELT = 20.0  # Hz, to find the beats in the belt itself, or to sift it as the papers do
SLOWEST_TIMED_BELT = 8.0  # Hz; known beats fall at every phase of the sampling, so less will do
SLOWEST_ECG = 50.0  # Hz
SHORTEST = 15.0  # seconds
FEWEST_R_TIMES = 10
FASTEST_RATE = 300  # beats a minute
SLOWEST_RATE = 20


def check_belt(fs: float, duration: float, timed: bool) -> None:
    """Refuse a belt that is too slow or too short. `timed`: the adaptive method has R times."""
    if fs < (SLOWEST_TIMED_BELT if timed else SLOWEST_BELT):
        raise ValueError(
            f"The belt is sampled at {fs:g} Hz, too slowly to hold a heartbeat. "
            f"Inputs it at {SLOWEST_BELT:g} Hz or more. With an ECG, the adaptive method needs "
            f"{SLOWEST_TIMED_BELT:g} Hz."
        )
    if duration < SHORTEST:
        raise ValueError(
            f"The belt is too short: it lasts {duration:.3g} s at {fs:g} Hz, and stroke volume "
            f"needs {SHORTEST:g} s. Pass a longer span, or check the sampling rate."
        )


def check_ecg(fs: float, seconds: float, belt_seconds: float) -> None:
    """Refuse an ECG that is too slow, or that is plainly on another clock than the belt."""
    if fs < SLOWEST_ECG:
        raise ValueError(
            f"The ECG is sampled at {fs:g} Hz, and R peaks need {SLOWEST_ECG:g} Hz. "
            "Check ecg_fs, or leave the ECG out (--no-ecg)."
        )
    if abs(seconds - belt_seconds) > max(2, 0.02 * belt_seconds):
        raise ValueError(
            f"The ECG lasts {seconds:,.1f} s at {fs:g} Hz, but the belt {belt_seconds:,.1f} s. "
            "Give the ECG's own rate as ecg_fs, or cut both to the same span."
        )


def check_sensor(piezo: bool, calibrated: bool) -> None:
    if piezo and calibrated:
        raise ValueError(
            "A piezo belt gives a flow, so it cannot be calibrated as a volume. Leave out piezo or "
            "the calibration."
        )


def checked_r_times(
    r_times: Any, start: float, duration: float, name: str = "r_times"
) -> np.ndarray:
    """The times inside the belt, counted from its first sample."""
    times = series(r_times, name) - start
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must be finite and increasing. Sort them, and drop repeats.")
    times = times[(times >= 0) & (times <= duration)]
    rate = 60 / np.median(np.diff(times)) if len(times) >= FEWEST_R_TIMES else 0
    if not SLOWEST_RATE <= rate <= FASTEST_RATE:
        raise ValueError(
            f"{name} must be in seconds, at {SLOWEST_RATE} to {FASTEST_RATE} a minute, with at "
            f"least {FEWEST_R_TIMES} inside the belt's {duration:,.0f} s: {len(times)} are. Divide "
            "sample numbers by the ECG's rate."
        )
    return times
