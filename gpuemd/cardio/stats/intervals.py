"""A ratio and its errors, as a change in percent with a 95% interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.confidence import Z95

PREFIXES = ("", "heart_rate_", "cardiac_output_")
PARTS = ("change_percent", "change_uncertainty", "change_low", "change_high")
# A standard error of over half the baseline cannot tell a heart that stops from one that doubles.
LARGEST_ERROR = 0.5


@dataclass(frozen=True)
class Change:
    """All in percent. Each is a number, or an array of them."""

    percent: Any
    uncertainty: Any
    low: Any
    high: Any

    def columns(self, prefix: str = "") -> dict[str, Any]:
        values = self.percent, self.uncertainty, self.low, self.high
        return {prefix + part: value for part, value in zip(PARTS, values, strict=True)}


UNMEASURED_CHANGE = Change(np.nan, np.nan, np.nan, np.nan)


def as_change(ratio: Any, error: Any, reach: Any, gain_error: float = 0.0) -> Change:
    """`error` adds to the ratio, as noise does, and `reach` is half of its own 95% interval.

    `gain_error` is that of the log of a factor. The two are joined on each side apart (Zou and
    Donner 2008). No size is negative, so nothing lies below -100%.
    """
    ratio = np.maximum(0, ratio)
    down = np.hypot(reach, ratio * np.expm1(-Z95 * gain_error))
    up = np.hypot(reach, ratio * np.expm1(Z95 * gain_error))
    return Change(
        percent=100 * (ratio - 1),
        uncertainty=100 * np.hypot(error, ratio * gain_error),
        low=100 * (np.maximum(0, ratio - down) - 1),
        high=100 * (ratio + up - 1),
    )


def product(first: Change, second: Change) -> Change:
    """The change in the product of two things whose errors are independent."""
    a = 1 + first.percent / 100
    b = 1 + second.percent / 100
    percent = 100 * (a * b - 1)
    down = np.hypot(b * (first.percent - first.low), a * (second.percent - second.low))
    up = np.hypot(b * (first.high - first.percent), a * (second.high - second.percent))
    error = np.hypot(b * first.uncertainty, a * second.uncertainty)
    return Change(percent, error, np.maximum(-100, percent - down), percent + up)
