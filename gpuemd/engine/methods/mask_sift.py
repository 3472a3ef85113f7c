"""The masked sift."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend
from gpuemd.engine.batching.plain import sift_each
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.clock import FROM_TIMES, Clock, rate_of
from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.devices import library_of
from gpuemd.engine.machine import require_memory
from gpuemd.engine.methods.decompose import in_units, with_backend
from gpuemd.engine.methods.inputs import apply, with_known_modes
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition, result_of
from gpuemd.engine.settings import EmdSettings, Threshold
from gpuemd.engine.signals import Signals, real_array
from gpuemd.validate import positive, whole

MOST_ITERATIONS = 15  # as in Fabus et al. 2021
SETTLED = 0.1  # the masks' relative change that ends them, likewise


def mask_sift(
    x: Any,
    masks: Any = None,
    fs: float = FROM_TIMES,
    *,
    amplitude: float = 1.0,
    phases: int = 4,
    iterate: bool = False,
    sifts: int | None = None,
    modes: int | None = None,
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
    """Masked EMD (Deering and Kaiser 2005), which keeps a burst apart from the wave under it.

    Each mode is the mean first mode of the residue plus a tone, over several phases of that tone.
    What is slower than about two thirds of the tone stays out of the mode.

    Parameters
    ----------
    masks : sequence of float, optional
        The tones' frequencies in Hz, one for each mode, falling. By default the first is that of
        the signal's own first mode, and each next one is half.
    fs : float
        The sampling rate, in Hz. By default it is that of a labelled signal's times, or else 1.
    amplitude : float
        The tones' amplitude, in standard deviations of the signal.
    phases : int
        At least 2, so that the tones cancel.
    iterate : bool
        Move each mask to its mode's mean frequency, until they settle (Fabus et al. 2021).
    x, sifts, modes, stop, threshold, envelope, ends, backend, threads, axis, dim, nan_policy, times
        As for `eemd`.

    Returns
    -------
    Decomposition
        The modes and the residue sum to `x`. ``masks`` holds the frequencies that were used.

    Examples
    --------
    >>> import numpy as np, gpuemd
    >>> t = np.arange(2000) / 500
    >>> burst = 0.3 * np.sin(2 * np.pi * 30 * t) * (np.abs(t - 2) < 0.5)
    >>> d = gpuemd.mask_sift(burst + np.sin(2 * np.pi * 4 * t), masks=[30, 4], fs=500)
    >>> bool(np.corrcoef(d.imfs[0], burst)[0, 1] > 0.95)
    True
    """
    reading = Reading(axis, dim, nan_policy, times)
    amplitude = positive("amplitude", amplitude)
    labelled = fs is FROM_TIMES and library_of(x) in ("pandas", "xarray")
    clock = time_last(x, reading)[1]["clock"] if labelled else Clock()
    fs = rate_of(fs, clock).fs
    if masks is not None:
        masks = real_array(masks, "masks") / fs
        if masks.ndim != 1 or not len(masks) or not ((masks > 0) & (masks <= 0.5)).all():
            raise ValueError(
                f"masks must be a list of frequencies up to half of fs, {fs / 2:g} Hz."
            )
        if modes is not None and modes > len(masks):
            raise ValueError(f"modes is {modes}, but there are only {len(masks)} masks.")
        modes = len(masks) if modes is None else modes
    settings = EmdSettings(
        method="mask_sift",
        sifts=sifts,
        modes=modes,
        stop=stop,
        threshold=threshold,
        envelope=envelope,
        ends=ends,
    )
    options = masks, fs, amplitude, whole("phases", phases, 2, 1000), iterate, backend, threads
    return apply(partial(masked, *options), x, settings, reading)


def masked(
    given: np.ndarray | None, fs: float, amplitude: float, phases: int, iterate: bool, name: str,
    threads: int | None, signals: Signals, settings: EmdSettings,
) -> Decomposition:  # fmt: skip
    """`given` are the masks in cycles a sample."""
    signals = signals.on_host()  # the tones are made there
    count, n = signals.rows.shape
    rows = real_array(signals.rows)
    modes = with_known_modes(settings, n).modes or 0
    plan = make_plan(replace(settings, modes=1), n)
    require_memory(8 * rows.size * (5 * phases + 3 * modes), "This masked sift")

    def job(backend: Backend, signals: Signals) -> Decomposition:
        efforts = None if settings.stop == "fixed" else np.zeros((count, modes, 2))

        def first_mode(batch: np.ndarray) -> tuple[np.ndarray, Any]:
            found = sift_each(batch, np.ones((len(batch), 1)), plan, True, backend, threads)
            return found.imfs[:, 0], found.efforts

        def sift(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            imfs = np.empty((count, modes, n))
            rest = rows.copy()
            turns = amplitude * np.exp(2j * np.pi * np.arange(phases) / phases)[:, None]
            with progress(modes, "mask_sift") as advance:
                for k in range(modes):
                    tones = turns * np.exp(2j * np.pi * masks[:, k, None, None] * np.arange(n))
                    found, effort = first_mode((rest[:, None] + tones.real).reshape(-1, n))
                    imfs[:, k] = found.reshape(count, phases, n).mean(axis=1)
                    if efforts is not None:  # a mode has the worst of its phases
                        taken, met = effort.reshape(count, phases, 2).T
                        efforts[:, k] = np.c_[taken.max(axis=0), met.min(axis=0)]
                    rest -= imfs[:, k]
                    advance(1)
            return imfs, rest

        if given is None:
            crossings = np.diff(first_mode(rows)[0] > 0).sum(axis=1, keepdims=True)
            masks = np.maximum(1, crossings) / (2 * n) / 2.0 ** np.arange(modes)
        else:
            masks = np.tile(given[:modes], (count, 1))
        imfs, rest = sift(masks)
        for _ in range(MOST_ITERATIONS if iterate else 0):
            moved = _mean_frequency(imfs)
            # A settled signal keeps its masks, so that it does not depend on the rest of its batch.
            going = (np.abs(moved / masks - 1) > SETTLED).any(axis=1, keepdims=True)
            if not going.any():
                break
            imfs, rest = sift(masks := np.where(going, moved, masks))
        return result_of(
            in_units(signals, imfs, rest), efforts, signals, settings, backend.name,
            masks=fs * masks.reshape(*signals.shape[:-1], modes),
            _masking=(masks, {"amplitude": amplitude, "phases": phases}),
        )  # fmt: skip

    return with_backend(job, signals, phases, plan, name, threads)


def _mean_frequency(imfs: np.ndarray) -> np.ndarray:
    """Weighted by power, in cycles a sample, and never under one cycle in the whole signal."""
    n = imfs.shape[-1]
    doubled = 1 + (2 * np.arange(n // 2 + 1) % n > 0)  # but for the mean and the fastest wave
    analytic = np.fft.ifft(np.fft.rfft(imfs) * doubled, n)
    turn = np.angle((analytic[..., 1:] * analytic[..., :-1].conj()).sum(axis=-1))
    return np.maximum(np.abs(turn) / (2 * np.pi), 1 / imfs.shape[-1])
