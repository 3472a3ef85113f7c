"""The double decomposition: Abdulhay et al. 2022."""

import numpy as np

from gpuemd.cardio.papers.common import FS, MODES, Extracted, TimedBelt, mode_run
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.cycles import mode_frequencies, stack_beats
from gpuemd.engine.methods.eemd import eemd
from gpuemd.engine.methods.emd import emd

NOISE = 1.6
FIRST_SIFTS = 10
SECOND_SIFTS = 2000  # the cap
FASTEST = 12.0  # Hz; a faster mode is noise
SLOWEST = 0.6  # times the heart rate; a slower mode is breathing
LEAST_LOCKED = 0.05  # of the most power that repeats with the beats in any mode
MIXING = 0.5  # how much a mode's Teager-Kaiser energy must vary, as a share of its mean


def extract(belt: TimedBelt, settings: StrokeVolumeSettings, compute: Compute) -> Extracted:
    assert settings.members is not None
    imfs = eemd(
        belt.x, settings.members, NOISE, FIRST_SIFTS, MODES, **compute.options(settings)
    ).imfs
    rate = 1 / np.percentile(np.diff(belt.times), 75)
    if settings.paper_modes:
        kept = mode_run(2, 3)
        mixed = mode_run(4, 5)
    else:
        kept, mixed = sort_modes(imfs, belt.times, rate)
    second = emd(
        imfs[mixed].sum(axis=0), SECOND_SIFTS, stop="rilling", backend=compute.backend, threads=1
    ).imfs
    heart = np.logical_and.accumulate(mode_frequencies(second, FS) >= SLOWEST * rate)
    return Extracted(imfs[kept].sum(axis=0) + second[heart].sum(axis=0), imfs, kept | mixed)


def sort_modes(imfs: np.ndarray, times: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The modes that are the heart's alone, and those in which it mixes with breathing."""
    frequency = mode_frequencies(imfs, FS)
    beats = np.array([stack_beats(imf, FS, times[:-1], np.diff(times)) for imf in imfs])
    # What repeats with the beats, less what a mean of this many would keep by chance.
    total = beats.var(axis=2).mean(axis=1)
    locked = (beats.mean(axis=1).var(axis=1) - total / beats.shape[1]).clip(0)
    last_locked = np.flatnonzero(locked >= LEAST_LOCKED * locked.max()).max()
    # The heart has every mode that is fast enough, and the next one if that repeats with the beats.
    first_slow = (frequency >= SLOWEST * rate).sum()
    last = np.clip(last_locked, first_slow - 1, first_slow)
    cardiac = (frequency <= FASTEST) & (np.arange(len(imfs)) <= last)
    low = cardiac & (frequency < 2 * rate)
    mixed = low & np.array([scale_mixing(imf) > MIXING for imf in imfs])
    mixed |= cardiac & (frequency < SLOWEST * rate)
    # The second decomposition needs the heart's fundamental beside what it is mixed with.
    mixed = low & np.logical_or.accumulate(mixed | np.roll(mixed, -1))
    return cardiac & ~mixed, mixed


def scale_mixing(mode: np.ndarray) -> float:
    """How much the Teager-Kaiser energy varies. One oscillation's is steady; two beat."""
    energy = mode[1:-1] ** 2 - mode[:-2] * mode[2:]
    return float(energy.std() / (abs(energy.mean()) + 1e-300))


def near_breath_peak(times: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The beats whose middle is within one interval of the end of an inspiration."""
    middles = (times[:-1] + times[1:]) / 2
    return np.abs(middles[:, None] - peaks).min(axis=1, initial=np.inf) < np.diff(times)
