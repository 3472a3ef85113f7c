"""Complementary ensemble EMD."""

from typing import Any

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.growing import run_ensemble
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings, Threshold


def ceemd(
    x: Any,
    pairs: int = 100,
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
    tolerance: float | None = None,
    first_member: int = 0,
    exact: bool = False,
    shared_noise: bool = False,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Decomposition:
    """Complementary EEMD (Yeh et al. 2010): each noise is both added and subtracted.

    Parameters
    ----------
    pairs : int
        The number of noises. `stderr` and `first_member` count pairs too.
    x, noise, sifts, modes, seed, backend, threads, stop, threshold, tolerance, first_member
    envelope, ends, exact, shared_noise, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> x = np.sin(np.arange(1000) / 5)
    >>> d = gpuemd.ceemd(x, pairs=50)
    >>> np.allclose(d.imfs.sum(axis=0) + d.residue, x)
    True
    """
    settings = EmdSettings(
        method="ceemd",
        members=pairs,
        noise=noise,
        sifts=sifts,
        modes=modes,
        stop=stop,
        threshold=threshold,
        seed=seed,
        first_member=first_member,
        exact=exact,
        shared_noise=shared_noise,
        envelope=envelope,
        ends=ends,
    )
    return run_ensemble(
        x, settings, tolerance, backend, threads, Reading(axis, dim, nan_policy, times)
    )
