"""The holospectrum: power over a carrier's frequency, and that of its modulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuemd.engine.clock import FROM_TIMES, Clock, Rate, rate_of
from gpuemd.engine.containers import Reading
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.modes.analytic import TRANSFORMS, analytic
from gpuemd.engine.modes.bins import bins_up_to
from gpuemd.engine.modes.given import by_signal, modes_of
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, one_signal
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.time_axis import drawn_rate
from gpuemd.engine.units import frequency_unit
from gpuemd.plots.modes import plot_spectrum
from gpuemd.validate import choice, positive, whole


@dataclass(frozen=True, eq=False, repr=False)
class Holospectrum:
    """The power of the modes' changes in amplitude.

    Attributes
    ----------
    power : ndarray, shape (..., modulation, carrier)
        The mean over time, in the signal's unit squared.
    modulation, carrier : ndarray
        The bins' centres, in cycles for each `unit`.
    unit : str
        Of time.
    """

    power: np.ndarray
    modulation: np.ndarray
    carrier: np.ndarray
    unit: str = "s"
    _scale: str = "linear"
    _drawn: Rate = Rate(1, "s")  # noqa: RUF009  # a figure's unit, and how many of `unit` it has

    def __repr__(self) -> str:
        unit = frequency_unit(self.unit)
        return (
            f"<Holospectrum: carriers up to {self.carrier[-1]:.3g} {unit}, "
            f"modulations up to {self.modulation[-1]:.3g} {unit}>"
        )

    def plot(self, ax: Any = None, *, index: Any = ()) -> Any:
        """Draw the spectrum of the signal at `index` on `ax`, and return the axes."""
        unit = frequency_unit(self._drawn.unit)
        return plot_spectrum(
            ax,
            self.carrier * self._drawn.fs,
            self.modulation * self._drawn.fs,
            one_signal(self.power, index, 2),
            xlabel=f"Carrier ({unit})",
            ylabel=f"Modulation ({unit})",
            xscale=self._scale,
            yscale=self._scale,
        )


def holospectrum(
    d: Decomposition,
    fs: float = FROM_TIMES,
    *,
    fmax: float | None = None,
    modulation_fmax: float | None = None,
    bins: int = 100,
    method: str = "hilbert",
    backend: str = "auto",
    threads: int | None = None,
    scale: str = "linear",
    unit: str | None = None,
) -> Holospectrum:
    """The holospectrum (Huang et al. 2016), from a second EMD of each mode's amplitude.

    Parameters
    ----------
    d, fs, method, unit
        As for `instantaneous`.
    fmax, modulation_fmax : float, optional
        The tops of the two axes. The defaults are half of `fs`, and a quarter of `fmax`.
    bins : int
        On each axis.
    scale : {"linear", "log"}
        As for `hilbert_spectrum`.
    backend, threads
        As for `eemd`.

    Returns
    -------
    Holospectrum

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(5000) / 500
    >>> x = (1 + 0.5 * np.sin(2 * np.pi * 4.5 * t)) * np.sin(2 * np.pi * 42 * t)
    >>> h = gpuemd.holospectrum(gpuemd.emd(x), 500, fmax=80, bins=20)
    >>> row, column = np.unravel_index(h.power.argmax(), h.power.shape)
    >>> print(h.modulation[row], h.carrier[column])
    4.5 42.0
    """
    d = modes_of(d)
    clock = d._signals.clock
    rate = rate_of(fs, clock, unit)
    method = choice("method", method, TRANSFORMS)
    imfs = by_signal(d)
    count, modes, n = imfs.shape
    span = clock.elapsed(n, rate.fs)[-1]
    fmax = rate.fs / 2 if fmax is None else positive("fmax", fmax)
    top = fmax / 4 if modulation_fmax is None else positive("modulation_fmax", modulation_fmax)
    bins = whole("bins", bins, 1, 10**4)
    columns = bins_up_to(fmax, bins, scale, span)
    rows = bins_up_to(top, bins, scale, span)
    require_memory(16 * count * bins**2, "This spectrum")
    power = np.zeros(count * bins**2)
    samples = np.ones(count)
    with progress(modes, "holospectrum") as advance:
        for k in range(modes):
            first = analytic(imfs[:, k], clock, method)
            carrier = np.abs(first.frequency) if np.iscomplexobj(imfs) else first.frequency
            column = columns.of(rate.fs * carrier)
            samples = np.isfinite(carrier).sum(axis=1).clip(1)
            reading = Reading(axis=-1, nan_policy="omit")
            changes = decompose(first.amplitude, EmdSettings(), backend, threads, reading).imfs
            for change in changes.swapaxes(0, 1):
                second = analytic(change, Clock(), method)
                row = rows.of(rate.fs * second.frequency)
                inside = (row >= 0) & (column >= 0)
                cell = (np.arange(count)[:, None] * bins + row) * bins + column
                power += np.bincount(cell[inside], second.amplitude[inside] ** 2 / 2, len(power))
            advance(1)
    power = power.reshape(count, bins, bins) / samples[:, None, None]
    drawn = drawn_rate(d._signals, fs, unit)
    return Holospectrum(
        power.reshape(*d._signals.shape[:-1], bins, bins),
        rows.centres,
        columns.centres,
        rate.unit,
        scale,
        Rate(drawn.fs / rate.fs, drawn.unit),
    )
