"""A breathing, beating subject with a known stroke volume for every beat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuemd.cardio.simulator.curves import Span, wander
from gpuemd.cardio.simulator.heart import ECG_FS, RHYTHMS, beat, eject, electrocardiogram
from gpuemd.cardio.simulator.lungs import BREATHS, breathe
from gpuemd.validate import choice, number, whole

# Table 1 of Abdulhay et al. 2022: heart and breathing rates in Hz, at the start and at the end,
# and the middle of its range of stroke volume over tidal volume.
SITUATIONS: dict[int, tuple[Span, Span, float]] = {
    1: ((1.0, 1.0), (0.25, 0.25), 0.135),
    2: ((1.0, 2.2), (0.14, 0.28), 0.10),
    3: ((1.0, 2.0), (0.28, 0.28), 0.10),
    4: ((0.75, 0.75), (0.25, 0.25), 0.125),
    5: ((1.0, 1.0), (0.14, 0.14), 0.10),
    6: ((1.0, 1.8), (0.14, 0.23), 0.10),
    7: ((1.4, 3.3), (0.2, 0.5), 0.065),
}
TIDAL_VOLUME = 600.0  # mL
LOOSE_LEAD = 0.1  # mV of noise
MAX_SAMPLES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated recording, and the truth behind it.

    Attributes
    ----------
    belt : ndarray
        The trunk's volume in mL, as one calibrated belt would give it.
    thorax, abdomen : ndarray
        Two belts, in arbitrary units.
    coefficients : tuple of float
        The mL in one unit of `thorax` and of `abdomen`.
    airflow : ndarray
        In L/s, positive inward, with a sensor's offset.
    fs : float
        The rate of the signals above, in Hz.
    ecg : ndarray
        In mV, at `ecg_fs` Hz.
    r_times, stroke_volume : ndarray
        Each beat's R peak in seconds, and its true volume in mL.
    cardiac, breathing : ndarray
        The true parts of `belt`, in mL.
    """

    belt: np.ndarray
    thorax: np.ndarray
    abdomen: np.ndarray
    coefficients: Span
    airflow: np.ndarray
    fs: float
    ecg: np.ndarray
    ecg_fs: float
    r_times: np.ndarray
    stroke_volume: np.ndarray
    cardiac: np.ndarray
    breathing: np.ndarray

    def __repr__(self) -> str:
        seconds = len(self.belt) / self.fs
        return f"<Simulation: {seconds:g} s at {self.fs:g} Hz, {len(self.r_times)} beats>"


def simulate(
    situation: int = 1,
    duration: float = 120.0,
    fs: float = 100.0,
    seed: int = 0,
    *,
    heart_rate: float | None = None,
    breathing_rate: float | None = None,
    ratio: float | None = None,
    noise: float = 0.002,
    changes: Sequence[tuple[float, float, float]] = (),
    ectopic: float = 0.0,
    holds: Sequence[Span] = (),
    sighs: Sequence[float] = (),
    postures: Sequence[float] = (),
    gaps: Sequence[Span] = (),
    hum: float = 0.0,
    high_pass: float = 0.0,
    steps: float = 0.0,
    rhythm: str = "sinus",
    breaths: str = "free",
    leak: float = 0.0,
    low_pass: float = 0.0,
    piezo: bool = False,
    dead_ecg: Sequence[Span] = (),
    dead_belt: Sequence[Span] = (),
) -> Simulation:
    """Simulate a subject. The seed also varies the shapes of the beat and of the breath.

    Parameters
    ----------
    situation : int
        1 to 7, from Table 1 of Abdulhay et al. 2022. In 2, 3 and 6 the rates change within some
        ten seconds at mid-record, and in 7 they rise throughout.
    duration, fs : float
        In seconds, and Hz.
    seed : int
    heart_rate, breathing_rate : float, optional
        Steady rates, a minute, in place of the situation's.
    ratio : float, optional
        Stroke volume over tidal volume, in place of the situation's. 0 leaves no heartbeat.
    noise, hum : float
        White noise's standard deviation, and 50 Hz hum's amplitude, as shares of a breath.
    changes : sequence of (start, stop, factor)
        Stroke volume is multiplied by `factor` between these seconds.
    ectopic : float
        The share of beats that come early and small, with a pause after them.
    holds, gaps : sequence of (start, stop)
        Seconds of held breath, and of missing belt samples.
    sighs, postures : sequence of float
        The times of deep breaths, and of changes of posture. A change shakes the belt for three
        seconds, shifts its baseline, and alters the beat's shape.
    high_pass : float
        The corner of a first-order filter on the belts, in Hz.
    steps : float
        Round the belts to this many steps a breath.
    rhythm : {"sinus", "regular", "fibrillation"}
        A regular heart is paced: every interval is the same.
    breaths : {"free", "regular", "ventilator"}
        Regular breaths are all alike. A ventilator's are a ramp, and then a quick fall.
    leak : float
        The height of the ECG's R wave in the belts, as a share of a breath.
    low_pass : float
        The corner of a second-order Butterworth filter on the belts, in Hz.
    piezo : bool
        The belts give the derivative, a second, of what they would otherwise.
    dead_ecg, dead_belt : sequence of (start, stop)
        Seconds in which the ECG, or the belts, are off the body and show only noise.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate(situation=2, duration=60, changes=[(20, 40, 0.7)])
    >>> s.belt.shape
    (6000,)
    """
    from scipy import signal

    hearts, lungs, usual_ratio = SITUATIONS[whole("situation", situation, 1, 7)]
    fs = number("fs", fs, 1, 10_000)
    duration = number("duration", duration, 5, MAX_SAMPLES / max(fs, ECG_FS))
    if heart_rate is not None:
        hearts = (number("heart_rate", heart_rate, 20, 250) / 60,) * 2
    if breathing_rate is not None:
        lungs = (number("breathing_rate", breathing_rate, 2, 90) / 60,) * 2
    ratio = usual_ratio if ratio is None else number("ratio", ratio, 0, 1)
    noise = number("noise", noise, 0, 10)
    ectopic = number("ectopic", ectopic, 0, 1)
    high_pass = number("high_pass", high_pass, 0, fs / 4)
    steps = number("steps", steps, 0)
    leak = number("leak", leak, 0, 10)
    low_pass = number("low_pass", low_pass, 0, fs / 4)
    rhythm = choice("rhythm", rhythm, RHYTHMS)
    breaths = choice("breaths", breaths, BREATHS)
    rng = np.random.default_rng(whole("seed", seed, 0, 2**64 - 1))
    t = np.arange(round(duration * fs)) / fs
    change = t / duration if situation == 7 else 0.5 + 0.5 * np.tanh((t - duration / 2) / 3)

    breath = breathe(t, np.interp(change, (0, 1), lungs), holds, sighs, breaths, rng)
    r_times, size = beat(t, np.interp(change, (0, 1), hearts), breath, ectopic, rhythm, rng)
    for start, stop, factor in changes:
        size[(r_times >= start) & (r_times < stop)] *= factor
    volumes = TIDAL_VOLUME * ratio * size
    cardiac = eject(t, r_times, volumes, postures, rng)
    breathing = TIDAL_VOLUME * breath

    # The chest's share of a breath wanders. That is what lets a calibration tell two belts apart.
    chest = (0.55 + 0.12 * wander(t, 6, rng)) * breathing
    artefact = TIDAL_VOLUME * (0.03 * wander(t, 30, rng) + hum * np.sin(2 * np.pi * 50.03 * t))
    for moment in postures:
        shake = np.cos(np.pi * np.clip((t - moment) / 3, -0.5, 0.5)) ** 2 * wander(t, 0.15, rng)
        artefact += TIDAL_VOLUME * (0.4 * shake + rng.normal(0, 0.4) * np.tanh(2 * (t - moment)))

    if leak:
        lead = electrocardiogram(r_times, duration, np.random.default_rng([seed, 1]))
        artefact += TIDAL_VOLUME * leak * np.interp(t * ECG_FS, np.arange(len(lead)), lead)

    def sense(volume: np.ndarray, share: float) -> np.ndarray:
        x = np.where(_during(t, dead_belt), 0, np.gradient(volume, t) if piezo else volume)
        x = x + share * (
            artefact * ~_during(t, dead_belt) + TIDAL_VOLUME * noise * rng.standard_normal(len(t))
        )
        if high_pass:
            x = signal.lfilter(*signal.butter(1, high_pass, "high", fs=fs), x - x[0])
        if low_pass:
            x = x[0] + signal.lfilter(*signal.butter(2, low_pass, fs=fs), x - x[0])
        if steps:
            step = share * TIDAL_VOLUME / steps
            x = step * np.round(x / step)
        return np.where(_during(t, gaps), np.nan, x)

    def record_ecg() -> np.ndarray:
        ecg = electrocardiogram(r_times, duration, rng)
        off = _during(np.arange(len(ecg)) / ECG_FS, dead_ecg)
        ecg[off] = rng.normal(0, LOOSE_LEAD, off.sum())
        return ecg

    coefficients = float(rng.uniform(200, 400)), float(rng.uniform(100, 300))
    inside = (r_times >= 0) & (r_times < duration)
    return Simulation(
        belt=sense(breathing + cardiac, 1),
        thorax=sense(chest + 0.85 * cardiac, 0.5) / coefficients[0],
        abdomen=sense(breathing - chest + 0.15 * cardiac, 0.5) / coefficients[1],
        coefficients=coefficients,
        airflow=np.gradient(breathing, t) / 1000 + rng.normal(0.02, 0.003, len(t)),
        fs=fs,
        ecg=record_ecg(),
        ecg_fs=ECG_FS,
        r_times=r_times[inside],
        stroke_volume=volumes[inside],
        cardiac=cardiac,
        breathing=breathing,
    )


def _during(t: np.ndarray, spans: Sequence[Span]) -> np.ndarray:
    inside = np.zeros(len(t), bool)
    for start, stop in spans:
        inside |= (t >= start) & (t < stop)
    return inside
