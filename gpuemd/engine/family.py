"""The five public decompositions."""

from dataclasses import replace
from typing import Any

from gpuemd.engine.result import Decomposition
from gpuemd.engine.run import converge, decompose
from gpuemd.engine.settings import EmdSettings, Threshold
from gpuemd.engine.validate import number

PILOT_MEMBERS = 16  # fewer say too little about their own error


def emd(
    x: Any,
    sifts: int | None = None,
    modes: int | None = None,
    *,
    stop: str = "fixed",
    threshold: Threshold = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Decomposition:
    """Empirical mode decomposition (Huang et al. 1998), in float64 on the full grid.

    Parameters
    ----------
    x : array_like, shape (..., time)
    modes : int, optional
        By default, modes are taken until fewer than three extrema are left. In a batch, signals
        that finish early get modes of zeros.
    sifts, stop, threshold, backend, threads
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
    return decompose(x, EmdSettings("emd", 1, 0.0, sifts, modes, stop, threshold), backend, threads)


def eemd(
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
    tolerance: float | None = None,
    first_member: int = 0,
) -> Decomposition:
    """Ensemble EMD (Wu and Huang 2009): the mean modes of many noisy copies of a signal.

    Parameters
    ----------
    x : array_like, shape (..., time)
        One signal, or a batch. NumPy, CuPy and xarray arrays give results of their own kind.
    members : int
        The number of noisy copies. With `tolerance`, the number to start from.
    noise : float
        The noise's standard deviation, as a share of the signal's.
    sifts : int, optional
        Sifts for each mode, 10 by default. With a stop rule it is the cap, 100 by default.
    modes : int, optional
        The number of modes. The default is ``floor(log2(samples)) - 1``.
    seed : int or None
        None draws a seed, and records it in the result's settings.
    backend : {"auto", "cuda", "cpu", "numpy"}
    threads : int, optional
        The most threads to use. The default is every core that the process may use.
    stop : {"fixed", "s_number", "sd", "rilling"}
        The rule that ends the sifting of a mode.
    threshold : float or tuple, optional
        For the rule: 4 for ``"s_number"``, 0.2 for ``"sd"``, (0.05, 0.5, 0.05) for ``"rilling"``.
    tolerance : float, optional
        Add members until the largest standard error is at most this share of the signal's
        standard deviation.
    first_member : int
        The number of the first member, for slices of one ensemble that `merge` will join.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x` plus the mean of the noise.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.eemd(np.sin(np.arange(1000) / 5), members=200, modes=6)
    >>> d.imfs.shape, d.stderr.shape, d.residue.shape
    ((6, 1000), (6, 1000), (1000,))
    """
    settings = EmdSettings(
        "eemd", members, noise, sifts, modes, stop, threshold, seed, first_member
    )
    return _ensemble(x, settings, tolerance, backend, threads)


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
    tolerance: float | None = None,
    first_member: int = 0,
) -> Decomposition:
    """Complementary EEMD (Yeh et al. 2010): each noise is both added and subtracted.

    Parameters
    ----------
    pairs : int
        The number of noises. `stderr` and `first_member` count pairs too.
    x, noise, sifts, modes, seed, backend, threads, stop, threshold, tolerance, first_member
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
    settings = EmdSettings("ceemd", pairs, noise, sifts, modes, stop, threshold, seed, first_member)
    return _ensemble(x, settings, tolerance, backend, threads)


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
) -> Decomposition:
    """Complete EEMD with adaptive noise (Torres et al. 2011).

    Each mode is the mean first mode of the residue plus one mode of each member's noise.

    Parameters
    ----------
    noise : float
        At each stage, the noise mode's gain, as a share of the residue's standard deviation.
    modes : int, optional
        By default, modes are taken until fewer than three extrema are left.
    x, members, sifts, seed, backend, threads, stop, threshold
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
    settings = EmdSettings("ceemdan", members, noise, sifts, modes, stop, threshold, seed)
    return decompose(x, settings, backend, threads)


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
) -> Decomposition:
    """Improved CEEMDAN (Colominas et al. 2014), which averages local means instead of modes.

    It leaves less noise in the modes than `ceemdan`, and makes fewer spurious ones.

    Parameters
    ----------
    x, members, noise, sifts, modes, seed, backend, threads, stop, threshold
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
    settings = EmdSettings("iceemdan", members, noise, sifts, modes, stop, threshold, seed)
    return decompose(x, settings, backend, threads)


def _ensemble(
    x: Any, settings: EmdSettings, tolerance: float | None, backend: str, threads: int | None
) -> Decomposition:
    if tolerance is None:
        return decompose(x, settings, backend, threads)
    tolerance = number("tolerance", tolerance, 1e-9)
    pilot = replace(settings, members=max(settings.members, PILOT_MEMBERS))
    return converge(decompose(x, pilot, backend, threads), tolerance, backend, threads)
