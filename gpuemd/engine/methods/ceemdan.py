"""Complete ensemble EMD with adaptive noise."""

from typing import Any

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings, Threshold


def ceemdan(
    x: Any,
    members: int = 100,
    noise: float = 0.2,
    sifts: int | None = None,
    modes: int | None = None,
    seed: int | None = 0,
    backend: str = "auto",
    threads: int | None = None,
    *,
    stop: str = "fixed",
    threshold: Threshold = None,
    envelope: str = "cubic",
    ends: str = "linear",
    exact: bool = False,
    shared_noise: bool = False,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Decomposition:
    """Complete EEMD with adaptive noise (Torres et al. 2011).

    Each mode is the mean first mode of the residue plus one mode of each member's noise.

    Parameters
    ----------
    noise : float
        At each stage, the added mode's standard deviation, as a share of the residue's.
    modes : int, optional
        By default, modes are taken until fewer than three extrema are left.
    x, members, sifts, seed, backend, threads, stop, threshold
    envelope, ends, exact, shared_noise, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x`. `stderr` is None.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> gpuemd.ceemdan(np.sin(np.arange(1000) / 5), modes=5).imfs.shape
    (5, 1000)
    """
    settings = EmdSettings(
        method="ceemdan",
        members=members,
        noise=noise,
        sifts=sifts,
        modes=modes,
        stop=stop,
        threshold=threshold,
        seed=seed,
        exact=exact,
        shared_noise=shared_noise,
        envelope=envelope,
        ends=ends,
    )
    return decompose(x, settings, backend, threads, Reading(axis, dim, nan_policy, times))
