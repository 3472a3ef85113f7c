"""Improved CEEMDAN."""

from typing import Any

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings, Threshold


def iceemdan(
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
    """Improved CEEMDAN (Colominas et al. 2014), which averages local means instead of modes.

    It leaves less noise in the modes than `ceemdan`, and makes fewer spurious ones.

    Parameters
    ----------
    x, members, noise, sifts, modes, seed, backend, threads, stop, threshold
    envelope, ends, exact, shared_noise, axis, dim, nan_policy, times
        As for `ceemdan`.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x`. `stderr` is None.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> gpuemd.iceemdan(np.sin(np.arange(1000) / 5), modes=5).imfs.shape
    (5, 1000)
    """
    settings = EmdSettings(
        method="iceemdan",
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
