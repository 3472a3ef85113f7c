"""Checks of single settings, with messages that name the setting and what it takes."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        exact: Any = value
        if (isinstance(value, Integral) or float(value).is_integer()) and low <= exact <= high:
            return int(exact)
    raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(x := float(value)):
        if low <= x <= high:
            return x
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {bounds}, not {value!r}.")
    raise ValueError(f"{name} must be a finite number, not {value!r}.")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise ValueError(f"{name} must be above zero, not {value!r}.")
    return result


def choice(name: str, value: object, options: Sequence[str]) -> str:
    """Return `value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value
