"""Ensemble EMD."""

from typing import Any

from gpuemd.engine.containers import Reading
from gpuemd.engine.methods.growing import run_ensemble
from gpuemd.engine.result import Decomposition
from gpuemd.engine.settings import EmdSettings, Threshold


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
    """Ensemble EMD (Wu and Huang 2009): the mean modes of many noisy copies of a signal.

    Parameters
    ----------
    x : array_like, shape (..., time)
        One signal, or a batch. Dask and xarray arrays give results of their own kind, and so
        does any array on a GPU, where it stays. A Series or a DataFrame is decomposed along its
        index. Labelled samples are put in order of time, and uneven ones on an even grid. A complex
        signal is split into rotations (Rilling et al. 2007).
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
    envelope : {"cubic", "pchip"}
        Natural cubic splines, or shape-preserving cubics, which cannot overshoot.
    ends : {"linear", "mirror"}
        Carry the envelopes on along their slope, which suits a trend, or reflect them, which suits
        a stationary signal.
    tolerance : float, optional
        Add members until the largest standard error is at most this share of the signal's
        standard deviation. Where that takes over 4,000 members, the run is made `exact`.
    first_member : int
        The number of the first member, for slices of one ensemble that `merge` will join.
    exact : bool
        Sift every mode on the full grid, in float64. That takes about three times as long.
    shared_noise : bool
        Give every signal of a batch the same noise, which makes their fast modes correlate.
    axis : int, optional
    dim : str, optional
        Where time is in `x`. By default it is the last axis, or an xarray's ``time`` or only
        dimension of dates. In the result it is always last.
    nan_policy : {"raise", "omit"}
        With ``"omit"``, gaps of up to 5 samples are bridged, longer ones split the signal, and
        the result is NaN wherever `x` is missing.
    times : {"auto", "even", "elapsed", "rows"}
        What the index of a labelled signal means. ``"even"`` sorts the samples and joins them at
        one step, as suits trading hours. ``"elapsed"`` keeps their times, and splits the signal at
        long gaps. ``"rows"`` ignores the index. ``"auto"`` takes times as even if they are so but
        for regular pauses, and else as elapsed. The result's `timing` says what was assumed.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x` plus the mean of the noise.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Once some members are finished, its ``partial`` is their result, to `extend`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> d = gpuemd.eemd(np.sin(np.arange(1000) / 5), members=200, modes=6)
    >>> d.imfs.shape, d.stderr.shape, d.residue.shape
    ((6, 1000), (6, 1000), (1000,))
    """
    settings = EmdSettings(
        method="eemd",
        members=members,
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
