"""Weights that combine two belts into volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate

from gpuemd.cardio.signals.filters import band_pass, resample, resample_mask
from gpuemd.cardio.signals.samples import bridge, find_gaps, series
from gpuemd.validate import number, positive

VOLUME_UNITS = ("ml", "l", "cc", "litre", "liter", "litres", "liters")

MILLILITRES_A_SECOND = {
    "l/s": 1000.0,
    "l/sec": 1000.0,
    "ml/s": 1.0,
    "ml/sec": 1.0,
    "l/min": 1000 / 60,
    "ml/min": 1 / 60,
}
DRIFT = 0.05  # Hz; slower changes of integrated airflow are not volume
BELOW_HEART = 0.55  # Hz; the heart moves the belts and not the airflow
SETTLING = 2.0  # seconds at each end, which the filter spoils
FITTED_RATE = 10.0  # Hz, which is plenty for that band
SHORTEST = 20.0  # seconds; less holds too few breaths to weigh two belts apart
MOST_COLLINEAR = 1e3  # the condition number of the two belts
LEAST_FIT = 0.7  # R squared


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
    rate = min(FITTED_RATE, fs, flow_fs)
    count = int(min(*(len(belt) / fs for belt in belts), len(flow) / flow_fs) * rate) - 1
    too_little = ValueError(
        f"Calibration needs at least {SHORTEST:g} s in which both belts and the airflow move."
    )
    if count < SHORTEST * rate:
        raise too_little
    bad = resample_mask(find_gaps(flow, flow_fs), flow_fs, rate, count)
    for belt in belts:
        bad |= resample_mask(find_gaps(belt, fs), fs, rate, count)
    if (~bad).sum() < SHORTEST * rate:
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
    rows = np.array([band_pass(row, rate, DRIFT, BELOW_HEART) for row in rows])
    settling = int(SETTLING * rate)
    rows = rows[:, settling:-settling]
    design = rows[:2].T
    target = rows[2]
    spread = design.std(axis=0)
    if np.linalg.cond(design / np.where(spread > 0, spread, 1)) > MOST_COLLINEAR:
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


def result_unit(belt_unit: str, calibration: Calibration | None) -> str:
    """Only a calibrated result is labelled as a volume, whatever the file calls the belt."""
    if calibration is not None and calibration.unit:
        return calibration.unit
    return "belt units" if belt_unit.strip().lower() in ("", *VOLUME_UNITS) else belt_unit
