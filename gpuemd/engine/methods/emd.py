"""Plain EMD."""

from typing import Any

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings, Threshold


def emd(
    x: Any,
    sifts: int | None = None,
    modes: int | None = None,
    *,
    stop: str = "fixed",
    threshold: Threshold = None,
    envelope: str = "cubic",
    ends: str = "linear",
    backend: str = "auto",
    threads: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Decomposition:
    """Empirical mode decomposition (Huang et al. 1998), in float64 on the full grid.

    Parameters
    ----------
    x : array_like, shape (..., time)
    modes : int, optional
        By default, modes are taken until fewer than three extrema are left. In a batch, signals
        that finish early get modes of zeros.
    sifts, stop, threshold, envelope, ends, backend, threads, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(2000) / 100
    >>> fast, slow = np.sin(2 * np.pi * 5 * t), np.sin(2 * np.pi * 0.5 * t)
    >>> d = gpuemd.emd(fast + slow)
    >>> bool(np.abs(d.imfs[0] - fast)[200:-200].max() < 0.02)
    True
    """
    return decompose(
        x,
        EmdSettings(
            method="emd",
            sifts=sifts,
            modes=modes,
            stop=stop,
            threshold=threshold,
            envelope=envelope,
            ends=ends,
        ),
        backend,
        threads,
        Reading(axis, dim, nan_policy, times),
    )
