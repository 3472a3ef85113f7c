"""A recording's own reference: its value at each beat, and standard checks of the belt."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage

from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.pulse.reference import KINDS, reference_sizes
from gpuemd.cardio.signals.filters import band_pass
from gpuemd.cardio.signals.samples import bridge, runs
from gpuemd.cardio.stats.reference import REFERENCE
from gpuemd.io.naming import is_pressure
from gpuemd.io.recording import Recording

# Each condition of the standard checks, and its baseline. Deep breaths lower stroke volume, most
# of all after an apnoea. The halves of a record hardly differ, and so show false changes.
CHECKS = {"deep breathing": "quiet breathing", "second half": "first half"}
BREATH_BAND = (0.1, 0.6)  # Hz
DEPTH_SECONDS = 5.0  # over which the breath's power is taken
EXTREME_SHARE = 0.3  # of the time, for the deepest breathing and for the quietest


class UnusableReference(ValueError):
    """The channel is there, but gives no stroke volume."""


def with_reference(result: StrokeVolume, recording: Recording, name: str) -> StrokeVolume:
    """The result with the channel `name` as the column ``reference`` of its beats."""
    channel = recording[name]
    samples = channel[:]
    try:
        if channel.name in (result.belt_name, result.ecg_name):
            raise ValueError("The result itself comes from it. Name another channel.")
        found = reference_sizes(
            samples,
            channel.fs,
            result.beats.time.to_numpy() - recording.start,
            result.beats.duration.to_numpy(),
            channel.unit,
            is_pressure(channel),
        )
    except ValueError as error:
        raise UnusableReference(f"{channel.name!r} cannot be the reference. {error}") from None
    return replace(
        result,
        beats=result.beats.assign(**{REFERENCE: found.sizes}),
        source=f"{result.source} Reference: {channel.name!r}, taken as {KINDS[found.kind]}.",
        _reference_kind=found.kind,
    )


def check_marks(belt: np.ndarray, fs: float, start: float) -> pd.DataFrame:
    """``condition``, ``start`` and ``stop`` for the CHECKS. The belt begins at `start` seconds."""
    breathing = band_pass(bridge(belt), fs, *BREATH_BAND, order=2)
    power = ndimage.uniform_filter1d(breathing**2, round(DEPTH_SECONDS * fs))
    seconds = np.arange(len(belt) / fs)
    at = (seconds * fs).astype(int)
    power = np.where(np.isfinite(belt[at]), power[at], np.nan)
    quiet, deep = np.nanquantile(power, [EXTREME_SHARE, 1 - EXTREME_SHARE])

    end = len(belt) / fs
    rows = [("first half", 0.0, end / 2), ("second half", end / 2, end)]
    for condition, inside in (("quiet breathing", power < quiet), ("deep breathing", power > deep)):
        rows += [(condition, first, stop) for first, stop in zip(*runs(inside), strict=True)]
    marks = pd.DataFrame(rows, columns=["condition", "start", "stop"])
    return marks.assign(start=marks.start + start, stop=marks.stop + start)
