"""What the papers' methods share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import signal

from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.engine.methods.ceemd import ceemd

FS = 100.0  # Hz; the papers' mode numbers mean something at this rate only
MODES = 10


@dataclass(frozen=True, eq=False)
class TimedBelt:
    """A belt at FS, with its beats."""

    x: np.ndarray
    times: np.ndarray
    ejection: int  # -1 where the belt falls as the heart empties, else 1
    lead: float  # the seconds of margin before the window proper


@dataclass(frozen=True, eq=False)
class Extracted:
    """A method's cardiac signal, the modes that it came from, and which of them it used."""

    cardiac: np.ndarray
    imfs: np.ndarray
    chosen: np.ndarray
    sizes: np.ndarray | None = None  # by default, each beat's maximum less its minimum
    flag: str = ""
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)


def fir(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Apply a symmetric FIR filter without its delay."""
    padded = np.pad(x, len(taps) // 2, mode="reflect", reflect_type="odd")
    return signal.fftconvolve(padded, taps, mode="valid")


def ceemd_by_sequence(
    x: np.ndarray,
    lead: float,
    seconds: float,
    noise: float,
    settings: StrokeVolumeSettings,
    compute: Compute,
) -> np.ndarray:
    """The modes of back-to-back sequences, joined: (mode, time).

    The first whole one starts at `lead`.
    """
    assert settings.members is not None
    size = min(len(x), round(seconds * FS))
    first = round(lead * FS)
    begins = np.arange(first % size - size if first % size else 0, len(x), size)
    # A part sequence at an end is taken from a whole one that overlaps its neighbour.
    starts = begins.clip(0, len(x) - size)
    batch = x[starts[:, None] + np.arange(size)]
    modes = ceemd(batch, settings.members, noise, modes=MODES, **compute.options(settings)).imfs
    parts = zip(modes, begins - starts, strict=True)
    return np.concatenate([m[:, max(0, lag) : size + min(0, lag)] for m, lag in parts], axis=1)


def mode_run(first: int, last: int) -> np.ndarray:
    """A mask of the modes from `first` to `last`, numbered from 1 as in the papers."""
    number = np.arange(1, MODES + 1)
    return (number >= first) & (number <= last)
