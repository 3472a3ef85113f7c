"""Two belts: calibrating them to volume, or choosing the one that shows the heart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate

from gpuemd.cardio.analysis import analyse_window
from gpuemd.cardio.conditioning import band_pass, bridge, find_gaps, resample, resample_mask
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.windows import Window
from gpuemd.engine.signals import real_array
from gpuemd.engine.validate import number, positive

MILLILITRES_A_SECOND = {
    "l/s": 1000.0,
    "l/sec": 1000.0,
    "ml/s": 1.0,
    "ml/sec": 1.0,
    "l/min": 1000 / 60,
    "ml/min": 1 / 60,
}
DRIFT = 0.05  # Hz; slower changes of integrated airflow are not volume
LEAST_FIT = 0.7  # R squared
PROBE_SECONDS = 60.0


@dataclass(frozen=True)
class Calibration:
    """The volume is ``thorax * (thorax belt) + abdomen * (abdomen belt)``.

    Attributes
    ----------
    thorax, abdomen : float
    unit : str
        ``"mL"``, or ``""`` for a fixed ratio, which keeps the belts' own unit.
    r_squared : float or None
        How much of the integrated airflow the belts explain.
    """

    thorax: float
    abdomen: float
    unit: str = "mL"
    r_squared: float | None = None

    def volume(self, thorax: Any, abdomen: Any) -> np.ndarray:
        """The two belts, combined."""
        return self.thorax * series(thorax, "thorax") + self.abdomen * series(abdomen, "abdomen")


def series(values: Any, name: str) -> np.ndarray:
    """One channel as float64, with NaN for what is missing or infinite."""
    x = np.asarray(real_array(values, name), dtype=float)
    if x.ndim != 1:
        raise ValueError(f"{name} must be one row of samples, not an array of shape {x.shape}.")
    return np.where(np.isinf(x), np.nan, x) if np.isinf(x).any() else x


def calibrate(
    thorax: Any = None,
    abdomen: Any = None,
    fs: float | None = None,
    *,
    airflow: Any = None,
    airflow_fs: float | None = None,
    airflow_unit: str = "L/s",
    coefficients: tuple[float, float] | None = None,
    ratio: float | None = None,
) -> Calibration:
    """Weights that combine two belts into volume. Give `airflow`, `coefficients` or `ratio`.

    Parameters
    ----------
    thorax, abdomen : array_like
        The belts, needed with `airflow`.
    fs : float
        Their rate, in Hz.
    airflow : array_like, optional
        Starts with the belts, and may end sooner or have gaps. The belts are fitted to its
        integral by least squares. Its offset and its direction do not matter.
    airflow_fs : float, optional
        Its rate in Hz, if that is not `fs`.
    airflow_unit : {"L/s", "L/min", "mL/s", "mL/min"}
    coefficients : (float, float), optional
        Known mL for one unit of the thorax belt, and of the abdomen belt.
    ratio : float, optional
        The thorax's weight, where the abdomen's is 1. The result is not in mL.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate()
    >>> gpuemd.calibrate(s.thorax, s.abdomen, s.fs, airflow=s.airflow).unit
    'mL'
    """
    if sum(way is not None for way in (airflow, coefficients, ratio)) != 1:
        raise ValueError("Calibrate in exactly one way: by airflow, coefficients or ratio.")
    if ratio is not None:
        return Calibration(positive("ratio", ratio), 1.0, "")
    if coefficients is not None:
        if np.shape(coefficients) != (2,) or not any(coefficients):
            raise ValueError(
                f"coefficients must be two numbers, not both zero: got {coefficients!r}."
            )
        return Calibration(
            number("coefficients", coefficients[0]), number("coefficients", coefficients[1])
        )
    factor = MILLILITRES_A_SECOND.get(airflow_unit.lower().replace(" ", ""))
    if factor is None:
        raise ValueError(
            f"The airflow's unit is {airflow_unit!r}, which cannot give mL. If it really is in "
            "L/s, L/min, mL/s or mL/min, say which with airflow_unit (--airflow-unit)."
        )
    fs = positive("fs", fs)
    flow_fs = fs if airflow_fs is None else positive("airflow_fs", airflow_fs)
    belts = series(thorax, "thorax"), series(abdomen, "abdomen")
    return _fit_to_airflow(belts, fs, factor * series(airflow, "airflow"), flow_fs)


def _fit_to_airflow(
    belts: tuple[np.ndarray, ...], fs: float, flow: np.ndarray, flow_fs: float
) -> Calibration:
    rate = min(10.0, fs, flow_fs)
    count = int(min(*(len(belt) / fs for belt in belts), len(flow) / flow_fs) * rate) - 1
    too_little = ValueError(
        "Calibration needs at least 20 s in which both belts and the airflow move."
    )
    if count < 20 * rate:
        raise too_little
    bad = resample_mask(find_gaps(flow, flow_fs), flow_fs, rate, count)
    for belt in belts:
        bad |= resample_mask(find_gaps(belt, fs), fs, rate, count)
    if (~bad).sum() < 20 * rate:
        raise too_little
    known = ~find_gaps(flow, flow_fs)
    flow = bridge(flow)
    volume = integrate.cumulative_trapezoid(
        (flow - flow[known].mean()) * known, dx=1 / flow_fs, initial=0
    )
    rows = np.array(
        [
            resample(bridge(x), f, rate, count)
            for x, f in ((belts[0], fs), (belts[1], fs), (volume, flow_fs))
        ]
    )
    # Filtering the steps, with the gaps' steps set to zero in every row, keeps the rows consistent.
    rows = np.cumsum(np.diff(rows, prepend=rows[:, :1]) * ~bad, axis=1)[:, ~bad]
    # The heart moves the belts and not the airflow, so stop the band below it.
    rows = np.array([band_pass(row, rate, DRIFT, 0.55) for row in rows])[
        :, int(2 * rate) : -int(2 * rate)
    ]
    design, target = rows[:2].T, rows[2]
    spread = design.std(axis=0)
    if np.linalg.cond(design / np.where(spread > 0, spread, 1)) > 1e3:
        raise ValueError(
            "The two belts move identically, so they cannot be weighed apart. Use a ratio."
        )
    weights = np.linalg.lstsq(design / spread, target)[0] / spread
    fit = float(1 - np.var(target - design @ weights) / np.var(target))
    if fit < LEAST_FIT:
        raise ValueError(
            f"The belts explain only {fit:.0%} of the integrated airflow. Check the channels, and "
            "calibrate on a span where the mask is on and tight."
        )
    weights *= np.sign(weights[np.argmax(np.abs(weights * spread))])
    return Calibration(float(weights[0]), float(weights[1]), "mL", fit)


def probe_windows(duration: float) -> list[Window]:
    """Up to three short windows, spread over the record, on which to compare belts."""
    count = int(np.clip(duration // (2 * PROBE_SECONDS), 1, 3))
    starts = np.maximum(0, (np.arange(count) + 0.5) * duration / count - PROBE_SECONDS / 2)
    return [Window(float(s), min(duration, s + PROBE_SECONDS)) for s in starts]


def clarity(
    raw: np.ndarray, fs: float, window: Window, r_times: np.ndarray | None, compute: Compute
) -> float:
    """How well this belt shows the heart in `window`: the beats' mean quality."""
    beats = analyse_window(raw, fs, window, r_times, StrokeVolumeSettings(), compute).beats
    return float(beats.quality.mean()) if len(beats) else 0.0
