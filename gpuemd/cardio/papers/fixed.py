"""Fixed modes: Fontecave-Jallon, Guméry et al. 2013."""

from scipy import signal

from gpuemd.cardio.papers.common import FS, Extracted, TimedBelt, ceemd_by_sequence, fir, mode_run
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings

SEQUENCE = 60.0  # seconds
NOISE = 1.6
AVERAGED = 5  # beats


def extract(belt: TimedBelt, settings: StrokeVolumeSettings, compute: Compute) -> Extracted:
    x = fir(belt.x, signal.firwin(201, 10, fs=FS))
    imfs = ceemd_by_sequence(x, belt.lead, SEQUENCE, NOISE, settings, compute)
    chosen = mode_run(3, 6)
    return Extracted(imfs[chosen].sum(axis=0), imfs, chosen)
