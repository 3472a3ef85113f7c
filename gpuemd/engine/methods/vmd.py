"""Variational mode decomposition, over NumPy or CuPy arrays.

The paper mirrors the signal, and takes its Fourier transform. That is a cosine transform, whose
coefficients are real. Every later step is real too, so the work is a quarter of the size.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends import BACKENDS, CudaBackend
from gpuemd.engine.batching.runner import spans
from gpuemd.engine.containers import Reading
from gpuemd.engine.devices import at, beside, module_of, on_host
from gpuemd.engine.machine import most_threads, usable_cores
from gpuemd.engine.methods.inputs import apply
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, result_of
from gpuemd.engine.settings import MAX_MODES, MAX_SIFTS, STARTS, EmdSettings, VmdSettings
from gpuemd.engine.signals import Signals
from gpuemd.validate import choice, number, positive, whole

HOST_BATCH = 2**17  # coefficients at once, which stay in a core's cache
DEVICE_BATCH = 2**24  # enough to fill a GPU, in under a gigabyte
CHECK_EVERY = 4  # iterations. A check costs a quarter of one, and makes a GPU wait
TINY = np.finfo(float).tiny
LARGEST_TAU = 4  # from there on the multiplier swings ever wider


def vmd(
    x: Any,
    modes: int,
    *,
    alpha: float = 2000.0,
    tau: float = 0.0,
    dc: bool = False,
    start: str = "spread",
    tolerance: float = 1e-10,
    iterations: int = 500,
    backend: str = "auto",
    threads: int | None = None,
    axis: int | None = None,
    dim: str | None = None,
    nan_policy: str = "raise",
    times: str = "auto",
) -> Decomposition:
    """Variational mode decomposition (Dragomiretskiy and Zosso 2014): so many narrow bands.

    It parts tones that lie too close for EMD. An offset or a trend takes a mode of its own, so
    subtract it or count it.

    Parameters
    ----------
    x : array_like, shape (..., time)
        Real.
    modes : int
    alpha : float
        The larger, the narrower the bands. A mode takes half of what lies ``alpha ** -0.5`` cycles
        a sample from its centre. It means the same as in the authors' code, and in vmdpy.
    tau : float
        At 0, what no band fits stays in the residue, as suits noise. Above that, the modes are
        driven to sum to the signal, by steps of this size.
    dc : bool
        Hold the slowest mode's centre at a frequency of zero.
    start : {"spread", "zero"}
        Start the centres evenly from zero to half the sampling rate, or all at zero, which suits
        a signal whose cycles are all slow.
    tolerance : float
        Stop once an iteration changes the modes by under this share of the signal's variance.
    iterations : int
        The cap. The result's ``sifts`` and ``converged`` say how many ran, and if they sufficed.
    backend : {"auto", "cuda", "cpu", "numpy"}
        ``"auto"`` works where `x` lies. On the CPU it is NumPy that runs.
    threads, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        Fastest mode first. The modes and the residue sum to `x`.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(1001) / 500
    >>> fast, slow = np.cos(2 * np.pi * 50 * t), np.cos(2 * np.pi * 40 * t)
    >>> d = gpuemd.vmd(fast + slow, modes=2)
    >>> bool(np.abs(d.imfs - [fast, slow])[:, 200:-200].max() < 0.01)
    True
    """
    settings = VmdSettings(
        method="vmd",
        modes=whole("modes", modes, 1, MAX_MODES),
        sifts=whole("iterations", iterations, 1, MAX_SIFTS),
        stop="sd",
        threshold=positive("tolerance", tolerance),
        alpha=positive("alpha", alpha),
        tau=number("tau", tau, 0, LARGEST_TAU),
        dc=bool(dc),
        start=choice("start", start, STARTS),
    )
    method = partial(vmd_prepared, name=backend, threads=threads)
    return apply(method, x, settings, Reading(axis, dim, nan_policy, times))


def vmd_prepared(
    signals: Signals, settings: EmdSettings, name: str, threads: int | None
) -> Decomposition:
    """Of signals that are checked and normalised already."""
    assert isinstance(settings, VmdSettings)
    if signals.rows.dtype.kind == "c":
        raise ValueError("vmd needs a real signal. For a complex one, use emd.")
    threads = most_threads(threads)
    if choice("backend", name, ("auto", *BACKENDS)) in ("cpu", "numpy"):
        signals = signals.on_host()
    count, n = signals.rows.shape
    modes = settings.modes or 1
    with at(signals.home), progress(count, "vmd") as advance:
        xp = CudaBackend().xp if name == "cuda" else module_of(signals.rows)
        imfs = module_of(signals.rows).empty((count, modes, n))
        efforts = np.empty((count, modes, 2))
        # The offset goes back in, as the paper's slowest mode holds it. A constant has no modes.
        is_constant = signals.scale == 0
        level = signals.offset * ~is_constant / (signals.scale + is_constant)

        def solve(span: range) -> None:
            own = slice(span.start, span.stop)
            bands = _bands(_cosine_transform(xp.asarray(signals.rows[own] + level[own])), settings)
            imfs[own] = beside(imfs, _inverse_cosine_transform(bands.spectra))
            efforts[own] = bands.efforts[:, None]
            advance(len(span))

        size = max(1, (HOST_BATCH if xp is np else DEVICE_BATCH) // (modes * n))
        batches = list(spans(range(count), size))
        if xp is np and len(batches) > 1:
            with ThreadPoolExecutor(min(threads, usable_cores())) as pool:
                list(pool.map(solve, batches))
        else:
            list(map(solve, batches))
        residue = signals.offset + signals.scale * (signals.rows - imfs.sum(axis=1))
        imfs *= signals.scale[:, None]
    ran_on = "numpy" if xp is np else "cuda"
    return result_of((imfs, residue, None), efforts, signals, settings, ran_on)


@dataclass(frozen=True, eq=False)
class _Bands:
    spectra: Any  # (signal, mode, frequency), fastest mode first
    efforts: np.ndarray  # (signal, 2): the iterations, and whether they sufficed


@dataclass(frozen=True, eq=False)
class _Iterate:
    """The signals that have not settled. Frequencies are in half widths of a band."""

    spectra: Any  # (mode, signal, frequency)
    centres: Any  # (mode, signal, 1)
    unfitted: Any  # (signal, frequency): the signal, less its modes and the multiplier
    multiplier: Any  # half of Lagrange's


def _bands(spectrum: Any, settings: VmdSettings) -> _Bands:
    """A signal leaves the batch once it settles, so its modes do not depend on the others."""
    xp = module_of(spectrum)
    count, n = spectrum.shape
    modes = settings.modes or 1
    cap = settings.sifts or 1
    nyquist = 0.5 * settings.alpha**0.5
    frequency = np.arange(n) * nyquist / n
    powers = xp.asarray(np.c_[np.ones(n), frequency])
    frequency = xp.asarray(frequency)
    first = np.arange(modes) * nyquist / modes * (settings.start == "spread")
    centres = xp.asarray(np.tile(first[:, None, None], (1, count, 1)))
    now = _Iterate(xp.zeros((modes, count, n)), centres, spectrum, xp.zeros((count, n)))
    bands = _Bands(xp.empty((count, modes, n)), np.empty((count, 2)))
    going = np.arange(count)
    # By Parseval, the coefficients' squares sum to 2 n² times the samples' mean square.
    least_change = 2 * n**2 * np.ravel(settings.threshold)[0]  # type: ignore[arg-type]
    for iteration in range(1, cap + 1):
        before = now.spectra
        now = _next(now, frequency, powers, settings)
        if iteration % CHECK_EVERY and iteration < cap:
            continue
        before -= now.spectra
        before *= before
        has_settled = on_host(before.sum(axis=2).sum(axis=0)) < least_change
        is_done = has_settled | (iteration == cap)
        if not is_done.any():
            continue
        fastest_first = np.argsort(-on_host(now.centres)[:, is_done, 0].T, axis=1, kind="stable")
        bands.spectra[going[is_done]] = now.spectra[fastest_first, np.flatnonzero(is_done)[:, None]]
        bands.efforts[going[is_done], 0] = iteration
        bands.efforts[going[is_done], 1] = has_settled[is_done]
        if is_done.all():
            break
        left = np.flatnonzero(~is_done)
        going = going[left]
        spectra = xp.ascontiguousarray(now.spectra[:, left])
        centres = xp.ascontiguousarray(now.centres[:, left])
        now = _Iterate(spectra, centres, now.unfitted[left], now.multiplier[left])
    return bands


def _next(now: _Iterate, frequency: Any, powers: Any, settings: VmdSettings) -> _Iterate:
    """One iteration of the paper's algorithm 2. It overwrites `unfitted` and `multiplier`."""
    divide = module_of(frequency).divide
    unfitted = now.unfitted
    multiplier = now.multiplier
    spectra = frequency - now.centres
    spectra *= spectra
    spectra += 1
    for k in range(len(spectra)):  # each mode is what the others leave, through a Wiener filter
        mode = spectra[k]
        unfitted += now.spectra[k]
        divide(unfitted, mode, out=mode)
        unfitted -= mode
    if settings.tau:
        step = settings.tau / 2 * (unfitted + multiplier)
        multiplier -= step
        unfitted += step
    moments = (spectra * spectra) @ powers
    centres = moments[..., 1:] / (moments[..., :1] + TINY)
    if settings.dc:
        centres[0] = 0
    return _Iterate(spectra, centres, unfitted, multiplier)


def _half_sample_shift(n: int, xp: Any, sign: int) -> Any:
    return xp.asarray(np.exp(sign * 0.5j * np.pi * np.arange(n) / n))


def _cosine_transform(rows: Any) -> Any:
    xp = module_of(rows)
    n = rows.shape[-1]
    mirrored = xp.fft.rfft(xp.concatenate([rows, rows[:, ::-1]], axis=1))
    return xp.ascontiguousarray((mirrored[:, :n] * _half_sample_shift(n, xp, -1)).real)


def _inverse_cosine_transform(spectra: Any) -> Any:
    xp = module_of(spectra)
    n = spectra.shape[-1]
    return xp.fft.irfft(spectra * _half_sample_shift(n, xp, 1), 2 * n)[..., :n]
