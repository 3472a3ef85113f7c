"""Bins of frequency, on a linear scale or a logarithmic one."""

from dataclasses import dataclass

import numpy as np

from gpuemd.validate import choice, number


@dataclass(frozen=True)
class Bins:
    low: float
    high: float
    count: int
    scale: str = "linear"

    def _at(self, places: np.ndarray) -> np.ndarray:
        if self.scale == "log":
            return self.low * (self.high / self.low) ** (places / self.count)
        return self.low + places * (self.high - self.low) / self.count

    @property
    def centres(self) -> np.ndarray:
        return self._at(np.arange(self.count) + 0.5)

    @property
    def edges(self) -> np.ndarray:
        return self._at(np.arange(self.count + 1))

    def of(self, frequency: np.ndarray) -> np.ndarray:
        """Each frequency's bin, and -1 for one that is outside them or missing."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.scale == "log":
                share = np.log(frequency / self.low) / np.log(self.high / self.low)
            else:
                share = (frequency - self.low) / (self.high - self.low)
        place = np.floor(share * self.count)
        return np.where((place >= 0) & (place < self.count), place, -1).astype(int)


def bins_up_to(high: float, count: int, scale: str, span: float, fmin: float | None = None) -> Bins:
    """From `fmin`. By default that is zero, or on a log scale one cycle in the record's `span`."""
    is_log = choice("scale", scale, ("linear", "log")) == "log"
    low = (1 / span if is_log else 0) if fmin is None else number("fmin", fmin)
    if low >= high or (is_log and low <= 0):
        raise ValueError(
            f"The frequencies run from {low:g} to {high:g}. They must rise, and on a log scale be "
            "above zero. Check fmin, fmax and their unit."
        )
    return Bins(low, high, count, scale)
