"""Checks of single settings, with messages that name the setting and what it takes."""

import math
import reprlib
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, cast


def shown(value: Any) -> str:
    """A value in a few words, even if it is a whole signal."""
    if getattr(value, "ndim", 0):
        return f"an array of shape {tuple(value.shape)}"
    return reprlib.repr(value) if isinstance(value, list | tuple) else repr(value)


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if type(value) is int and low <= value <= high:  # the checks below are slow beside a short run
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        exact: Any = value
        if (isinstance(value, Integral) or float(value).is_integer()) and low <= exact <= high:
            return int(exact)
    raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}.")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `low` to `high`."""
    real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if real and math.isfinite(x := float(cast(float, value))):
        if low <= x <= high:
            return x
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {bounds}, not {shown(value)}.")
    raise ValueError(f"{name} must be a finite number, not {shown(value)}.")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise ValueError(f"{name} must be above zero, not {shown(value)}.")
    return result


def choice(name: str, value: object, options: Sequence[str]) -> str:
    """Return `value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {shown(value)}.")
    return value
