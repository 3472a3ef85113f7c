"""How well two methods agree, always beside how well a constant would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpuemd.cardio.signals.samples import series
from gpuemd.confidence import UPPER_QUANTILE, Z95
from gpuemd.plots.agreement import plot_agreement
from gpuemd.validate import number, positive

Interval = tuple[float, float]


@dataclass(frozen=True)
class Limits:
    """The bias and the limits of agreement, each with its 95% confidence interval."""

    bias: float
    sd: float
    lower: float
    upper: float
    bias_ci: Interval
    lower_ci: Interval
    upper_ci: Interval


@dataclass(frozen=True, eq=False, repr=False)
class Agreement:
    """The agreement of a method with a reference. Differences are method less reference.

    Attributes
    ----------
    test, reference : ndarray
        The pairs that were compared.
    units, percent : Limits
        Bland and Altman's figures: ``bias``, ``sd``, ``lower``, ``upper``, and ``bias_ci``,
        ``lower_ci`` and ``upper_ci``. Percentages are of each pair's mean.
    percentage_error : float
        Critchley and Critchley's: half the limits' width, in percent of the reference's mean.
    absolute_error : (float, float, float)
        The mean, least and greatest absolute error in percent, as in Rabbi et al.
    r, p : float
        Pearson's correlation over all pairs, and its p value, which takes them as independent.
    concordance : float
        The percentage of successive changes, outside the exclusion zone, that go the same way.
    constant : Agreement
        The same, for guessing each subject's mean reference value every time.
    """

    test: np.ndarray
    reference: np.ndarray
    units: Limits
    percent: Limits
    percentage_error: float
    absolute_error: tuple[float, float, float]
    r: float
    p: float
    concordance: float
    constant: "Agreement | None" = None

    def table(self) -> pd.DataFrame:
        """Every figure, in one column for the method and one for the constant guess."""
        sides = {"method": self, "constant guess": self.constant}
        return pd.DataFrame({name: side._figures() for name, side in sides.items() if side})

    def _figures(self) -> dict[str, float]:
        rows = {"pairs": float(len(self.test))}
        for limits, suffix in ((self.units, ""), (self.percent, " %")):
            for name, label in (
                ("bias", "bias"),
                ("lower", "lower limit"),
                ("upper", "upper limit"),
            ):
                rows[label + suffix] = getattr(limits, name)
                low, high = getattr(limits, f"{name}_ci")
                rows |= {f"{label}{suffix}, CI from": low, f"{label}{suffix}, CI to": high}
        return rows | {
            "percentage error": self.percentage_error,
            "mean absolute error %": self.absolute_error[0],
            "r": self.r,
            "p": self.p,
            "concordance %": self.concordance,
        }

    def __repr__(self) -> str:
        table = self.table()
        return table[~table.index.str.contains("CI")].to_string(
            float_format="{:.4g}".format, na_rep="-"
        )

    def plot(self, ax: Any = None, *, unit: str | None = None) -> Any:
        """Draw the Bland-Altman plot, in percent or else in `unit`, and return the axes."""
        ours = self.units if unit else self.percent
        lines = (ours.bias, ours.bias_ci), (ours.lower, ours.lower_ci), (ours.upper, ours.upper_ci)
        guess = self.constant and (self.constant.units if unit else self.constant.percent)
        band = (guess.lower, guess.upper) if guess else None
        return plot_agreement(ax, self.test, self.reference, lines, self.r, band, unit)


def agreement(
    test: Any,
    reference: Any,
    subjects: Any = None,
    *,
    multiplier: float = Z95,
    exclusion: float = 10.0,
) -> Agreement:
    """Compare paired measurements (Bland and Altman 1986).

    Parameters
    ----------
    test, reference : array_like
        In one unit, and in order of time. Pairs with a missing value are left out.
    subjects : array_like, optional
        Each pair's subject, for repeated measures. The limits then hold the variance both
        between and within subjects, and their intervals follow Zou 2013.
    multiplier : float
        The limits' distance from the bias, in standard deviations.
    exclusion : float
        For the concordance, changes under this percentage in both methods do not count.

    Returns
    -------
    Agreement

    Examples
    --------
    >>> import gpuemd
    >>> result = gpuemd.agreement([62, 69, 83, 74], [60, 70, 80, 74])
    >>> result.units.bias, round(result.percentage_error), round(result.constant.percentage_error)
    (1.0, 5, 23)
    """
    a = series(test, "test")
    b = series(reference, "reference")
    group = np.zeros(len(a), int) if subjects is None else pd.factorize(pd.Series(subjects))[0]
    if not len(a) == len(b) == len(group):
        raise ValueError(
            "test, reference and subjects must be of one length. Pair them with match_beats."
        )
    kept = np.isfinite(a) & np.isfinite(b) & (group >= 0)
    if kept.sum() < 3:
        raise ValueError(
            f"Agreement needs at least 3 pairs with both values, and there are {kept.sum()}."
        )
    a = a[kept]
    b = b[kept]
    group = pd.factorize(group[kept])[0]
    options = group, positive("multiplier", multiplier), number("exclusion", exclusion, 0)
    guess = (np.bincount(group, b) / np.bincount(group))[group]
    return _compare(a, b, *options, _compare(guess, b, *options, None))


def _compare(
    a: np.ndarray,
    b: np.ndarray,
    group: np.ndarray,
    multiplier: float,
    exclusion: float,
    constant: Agreement | None,
) -> Agreement:
    with np.errstate(divide="ignore", invalid="ignore"):
        units = _limits(a - b, group, multiplier)
        percent = _limits(200 * (a - b) / (a + b), group, multiplier)
        errors = 100 * np.abs((a - b) / b)
        critchley = float(100 * multiplier * units.sd / b.mean())
        order = np.argsort(group, kind="stable")
        steps = np.array([100 * np.diff(x[order]) / np.abs(x[order][:-1]) for x in (a, b)])
    steps = steps[:, (np.diff(group[order]) == 0) & (np.abs(steps).max(axis=0) > exclusion)]
    concordance = 100 * float(np.mean(np.sign(steps).prod(axis=0) > 0)) if steps.size else np.nan
    r, p = stats.pearsonr(a, b) if np.ptp(a) and np.ptp(b) else (np.nan, np.nan)
    spread = float(errors.mean()), float(errors.min()), float(errors.max())
    return Agreement(
        a, b, units, percent, critchley, spread, float(r), float(p), concordance, constant
    )


def _limits(d: np.ndarray, group: np.ndarray, z: float) -> Limits:
    counts = np.bincount(group)
    subjects = len(counts)
    n = len(d)
    if subjects in (1, n):
        bias = float(d.mean())
        sd = float(d.std(ddof=1))
        reach = float(stats.t.ppf(UPPER_QUANTILE, n - 1) * sd / np.sqrt(n))
        outward = inward = reach * 3**0.5
    else:
        means = np.bincount(group, d) / counts
        within = ((d - means[group]) ** 2).sum() / (n - subjects) * (1 - np.mean(1 / counts))
        parts = np.array([means.var(ddof=1), within])
        freedom = np.array([subjects - 1, n - subjects])
        bias = float(means.mean())
        sd = float(np.sqrt(parts.sum()))
        reach = float(stats.t.ppf(UPPER_QUANTILE, subjects - 1) * np.sqrt(parts[0] / subjects))
        # The method of variance estimates recovery.
        most = np.sqrt(
            sd**2 + np.linalg.norm(parts * (freedom / stats.chi2.ppf(0.025, freedom) - 1))
        )
        least = np.sqrt(
            sd**2 - np.linalg.norm(parts * (1 - freedom / stats.chi2.ppf(UPPER_QUANTILE, freedom)))
        )
        of_mean = Z95 * np.sqrt(parts[0] / subjects)
        outward = float(np.hypot(of_mean, z * (most - sd)))
        inward = float(np.hypot(of_mean, z * (sd - least)))
    lower = bias - z * sd
    upper = bias + z * sd
    intervals = (
        (bias - reach, bias + reach),
        (lower - outward, lower + inward),
        (upper - inward, upper + outward),
    )
    return Limits(bias, sd, lower, upper, *intervals)
