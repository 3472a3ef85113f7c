"""Thoracocardiography, the papers' reference: a band-pass filter and ECG-triggered averaging."""

import numpy as np
from scipy import ndimage, signal

from gpuemd.cardio.papers.common import FS, Extracted, TimedBelt, fir
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.cycles import stack_beats

LOW = 0.7  # times the heart rate
HIGH = 10.0  # Hz
CYCLES = 7  # the filter's length; a shorter one lets breathing through
AVERAGED = 9  # beats


def extract(belt: TimedBelt, settings: StrokeVolumeSettings, compute: Compute) -> Extracted:
    interval = float(np.clip(np.median(np.diff(belt.times)), 0.2, 3))
    length = 2 * round(CYCLES * interval * FS / 2) + 1
    cardiac = fir(belt.x, signal.firwin(length, [LOW / interval, HIGH], pass_zero=False, fs=FS))
    beats = stack_beats(cardiac, FS, belt.times[:-1], np.diff(belt.times), 100)
    sizes = np.ptp(ndimage.uniform_filter1d(beats, AVERAGED, axis=0), axis=1)
    return Extracted(cardiac, np.empty((0, len(cardiac))), np.empty(0, bool), sizes)
