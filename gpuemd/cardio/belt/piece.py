"""What one window gives: its beats, its cardiac signal and a sample of its modes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpuemd.cardio.stats.tables import WAVE_COLUMNS

COLUMNS = (
    "time", "duration", "stroke_volume", "heart_rate", "breath_phase", "quality", "flag",
    "uncertainty", "low", "high", "fit_error", "scale_error", "unpooled", "segment", "posture",
    "lung_volume", *WAVE_COLUMNS,
)  # fmt: skip
# The columns in the belt's unit that an unmeasured beat lacks.
SIZES = ("stroke_volume", "uncertainty", "fit_error", "scale_error", "unpooled", *WAVE_COLUMNS)


@dataclass(frozen=True, eq=False)
class ModeSample:
    """A short piece of the modes, (mode, time), and where each counted as the heart's."""

    start: float
    fs: float
    imfs: np.ndarray
    chosen: np.ndarray
    quality: float


@dataclass(frozen=True, eq=False)
class Piece:
    """A window's result. `beats` includes its margins, and `cardiac` does not."""

    beats: pd.DataFrame
    cardiac: np.ndarray
    modes: ModeSample | None = None
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()  # keys of NOTES
