"""From a whole belt to stroke volume: check the input, run the windows, and join them."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpuemd.cardio.belt.calibration import Calibration, result_unit
from gpuemd.cardio.belt.clarity import clearest
from gpuemd.cardio.belt.inputs import InMemory, Inputs
from gpuemd.cardio.belt.joining import finish, to_result
from gpuemd.cardio.belt.limits import check_belt, check_ecg, check_sensor, checked_r_times
from gpuemd.cardio.belt.notes import NOTES, ResultWarning
from gpuemd.cardio.belt.one_window import Draft, first_pass
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.plan import plan_record
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.signals.ecg import load_detector
from gpuemd.cardio.signals.samples import bridge, series
from gpuemd.engine.machine import most_threads, usable_cores
from gpuemd.engine.processes import in_processes, may_fork
from gpuemd.engine.progress import progress
from gpuemd.validate import number, positive

MOST_WINDOWS = 2  # at once; each takes some 100 MB, and more would only queue for the interpreter
MOST_FORKS = 8  # which have an interpreter each. With more, the rest of the work is most of it
MOST_FORKED_SAMPLES = 2**25  # which are read at once for them: a night, with two leads at 500 Hz


def stroke_volume(
    belt: Any,
    fs: float,
    ecg: Any = None,
    ecg_fs: float | None = None,
    r_times: Any = None,
    method: str = "adaptive",
    *,
    calibration: Calibration | None = None,
    unit: str = "",
    start: float = 0.0,
    members: int | None = None,
    paper_modes: bool = False,
    pool: bool = True,
    inverted: bool = False,
    high_pass: float = 0.0,
    low_pass: float = 0.0,
    low_pass_order: int = 2,
    piezo: bool = False,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> StrokeVolume:
    """Stroke volume for each beat, from a breathing belt.

    Parameters
    ----------
    belt : array_like, shape (time,) or (2, time)
        One belt, or thorax and abdomen. Of two, the one that shows the heart best is used, unless
        there is a `calibration`. NaN marks missing samples. At least 15 s.
    fs : float
        The belt's rate in Hz, at least 20, or 8 with an ECG or R times.
    ecg : array_like, optional
        One lead of either polarity, which starts with the belt.
    ecg_fs : float, optional
        Its rate in Hz, if that is not `fs`.
    r_times : array_like, optional
        R peaks in seconds, in place of `ecg`. With neither, beats are found in the belt.
    method : {"adaptive", "double", "scored", "fixed", "tcg"}
    calibration : Calibration, optional
        From `calibrate`. It combines the two belts.
    unit : str
        The belt's unit, as a label for the result.
    start : float
        The time of the first sample in seconds, on the clock of `r_times` and of the result.
    members : int, optional
        The ensemble's size, in place of the method's own.
    paper_modes : bool
        Use the paper's fixed mode numbers for ``"double"`` and ``"scored"``.
    pool : bool
        Let noisy beats borrow from their neighbours in ``"adaptive"``. False gives each beat's
        own fit, which is rougher.
    inverted : bool
        The belt falls on inspiration. This sets ``breath_phase``. Without an ECG, it also tells
        ejection from filling where the two are equally quick.
    high_pass, low_pass : float
        The corners, in Hz, of filters that the belt went through, to undo them. The high-pass is
        of the first order.
    low_pass_order : int
        The order of that low-pass, a Butterworth filter.
    piezo : bool
        The belt gives the volume's derivative. Sizes are then in its unit times seconds.
    seed, backend, threads
        As for `eemd`.

    Returns
    -------
    StrokeVolume

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate(duration=60)
    >>> out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs)
    >>> bool(abs(out.trusted.stroke_volume.mean() / s.stroke_volume.mean() - 1) < 0.03)
    True
    """
    settings = StrokeVolumeSettings(
        method=method,
        members=members,
        paper_modes=paper_modes,
        pool=pool,
        inverted=inverted,
        seed=seed,
        high_pass=high_pass,
        low_pass=low_pass,
        low_pass_order=low_pass_order,
        piezo=piezo,
    )
    compute = Compute(backend, threads)
    start = number("start", start)
    fs = positive("fs", fs)
    belts = _belts(belt, calibration)
    duration = len(belts[0]) / fs
    check_belt(fs, duration, method == "adaptive" and (ecg is not None or r_times is not None))
    check_sensor(piezo, calibration is not None)
    if not any(np.isfinite(x).any() for x in belts):
        raise ValueError("The belt has no samples: they are all missing.")
    if ecg is not None and r_times is not None:
        raise ValueError("Pass either ecg or r_times, not both.")
    lead = None if ecg is None else _lead(ecg, fs if ecg_fs is None else ecg_fs, duration)
    times = None if r_times is None else checked_r_times(r_times, start, duration)
    candidates = [Inputs(InMemory(x.copy(), fs), lead, times) for x in belts]
    index = clearest(candidates, compute) if len(candidates) == 2 else None
    inputs = candidates[index or 0]
    joined = measure_record(inputs, settings, compute, start)
    result = to_result(joined, inputs.belt[:], fs, result_unit(unit, calibration), settings)
    timing = "belt"
    if lead is not None:
        timing = "ecg"
    elif times is not None:
        timing = "r_times"
    return announce(replace(result, belt_index=index, start=start, _timing=timing))


def announce(result: StrokeVolume) -> StrokeVolume:
    """Warn of each note that bears on the numbers. Without numbers, the verdict says enough."""
    for note in result.notes:
        if result.verdict != "none" or note == NOTES["dead ECG"]:
            warnings.warn(note, ResultWarning, stacklevel=3)
    return result


def measure_record(
    inputs: Inputs, settings: StrokeVolumeSettings, compute: Compute, start: float
) -> Piece:
    """Every window, joined, with times counted from `start`."""
    plan = plan_record(inputs, settings)
    drafts = []
    windows = plan.windows
    # With one window, the engine's own bar says more.
    bar = (
        progress(len(windows), settings.method) if len(windows) > 1 else nullcontext(lambda _: None)
    )
    # The papers' ensembles fill the cores by themselves. The fit does not.
    threads = usable_cores() if compute.threads is None else most_threads(compute.threads)
    workers = min(threads, len(windows), MOST_WINDOWS) if settings.method == "adaptive" else 1
    forks = (
        min(threads, len(windows), MOST_FORKS)
        if workers > 1 and _suits_forks(inputs, compute)
        else 0
    )
    if forks:
        inputs = inputs.in_memory()
        compute = replace(compute, threads=1)
        load_detector()
    elif workers > 1:
        inputs = inputs.shareable()
        compute = replace(compute, threads=threads // workers)
    # The matrices are small, and more threads only contend.
    with threadpool_limits(1, "blas"), bar as advance, ThreadPoolExecutor(workers) as pool:
        context = copy_context()  # it tells the engine that a bar is already shown

        def survey(window: Window) -> list[Draft]:
            return context.copy().run(first_pass, inputs, window, settings, compute)

        each: Any = pool.map if workers > 1 else map
        for some in in_processes(survey, windows, forks) if forks else each(survey, windows):
            drafts += some
            advance(1)
        return finish(drafts, plan, settings, start, each)


def _suits_forks(inputs: Inputs, compute: Compute) -> bool:
    samples = sum(signal.size for signal in inputs.read_by_windows().values())
    return may_fork() and compute.backend != "cuda" and samples <= MOST_FORKED_SAMPLES


def _belts(belt: Any, calibration: Calibration | None) -> list[np.ndarray]:
    if isinstance(belt, list | tuple):
        two = len(belt) == 2 and np.ndim(belt[0]) == 1
    else:
        two = getattr(belt, "ndim", 1) == 2 and len(belt) == 2
    belts = [series(x, "belt") for x in (belt if two else [belt])]
    if len({len(x) for x in belts}) > 1:
        raise ValueError("The two belts differ in length. Bring them to one rate and one span.")
    if calibration is None:
        return belts
    if not two:
        raise ValueError("A calibration combines two belts: pass belt=(thorax, abdomen).")
    return [calibration.volume(*belts)]


def _lead(ecg: Any, fs: float, duration: float) -> InMemory:
    lead = InMemory(series(ecg, "ecg"), positive("ecg_fs", fs))
    check_ecg(lead.fs, lead.size / lead.fs, duration)
    if not np.ptp(bridge(lead.values)):
        raise ValueError(
            "No R peak was found in the ECG: it is flat. Choose another lead, or leave the ECG out."
        )
    return lead
