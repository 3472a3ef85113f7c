"""From a whole belt to stroke volume: check the input, run the windows, and join them."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gpuemd.cardio.analysis import Piece, analyse_window, window_r_times
from gpuemd.cardio.belts import Calibration, clarity, probe_windows, series
from gpuemd.cardio.result import StrokeVolume
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cardio.windows import Window, own_beats, plan_windows
from gpuemd.engine.progress import progress
from gpuemd.engine.validate import number, positive

SLOWEST_BELT = 20.0  # Hz
SLOWEST_ECG = 50.0  # Hz
SHORTEST = 15.0  # seconds
VOLUME_UNITS = ("ml", "l", "cc", "litre", "liter", "litres", "liters")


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
        The belt's rate in Hz, at least 20.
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
    settings = StrokeVolumeSettings(method, members, paper_modes, pool, inverted, seed)
    compute, start = Compute(backend, threads), number("start", start)
    fs, belts = positive("fs", fs), _belts(belt, calibration)
    duration = len(belts[0]) / fs
    check_belt(fs, duration)
    if not any(np.isfinite(x).any() for x in belts):
        raise ValueError("The belt has no samples: they are all missing.")
    beats_in = _beat_source(ecg, fs if ecg_fs is None else ecg_fs, r_times, start, duration)

    with threadpool_limits(1, "blas"):  # the matrices are small, and more threads only contend
        index = None
        if len(belts) == 2:
            index = clearest([x.__getitem__ for x in belts], fs, duration, beats_in, compute)
        x, windows, pieces = belts[index or 0], plan_windows(duration, method), []
        # With one window, the engine's own bar says more.
        bar = progress(len(windows), method) if len(windows) > 1 else nullcontext(lambda _: None)
        with bar as advance:
            for window in windows:
                pieces.append(
                    analyse_window(
                        x[window.samples(fs)], fs, window, beats_in(window), settings, compute
                    )
                )
                advance(1)
    whole = join(pieces, windows, start, from_ecg=ecg is not None)
    result = to_result(whole, x.copy(), fs, result_unit(unit, calibration), settings)
    return replace(result, belt_index=index, start=start)


def check_belt(fs: float, duration: float) -> None:
    """Refuse a belt that is too slow or too short to hold a measurable heartbeat."""
    if fs < SLOWEST_BELT:
        raise ValueError(
            f"The belt is sampled at {fs:g} Hz, too slowly to hold a heartbeat. "
            f"Record it at {SLOWEST_BELT:g} Hz or more."
        )
    if duration < SHORTEST:
        raise ValueError(
            f"The belt is too short: it lasts {duration:.3g} s at {fs:g} Hz, and stroke volume "
            f"needs {SHORTEST:g} s. Pass a longer span, or check the sampling rate."
        )


def check_ecg(fs: float, seconds: float, belt_seconds: float) -> None:
    """Refuse an ECG that is too slow, or that is plainly on another clock than the belt."""
    if fs < SLOWEST_ECG:
        raise ValueError(
            f"The ECG is sampled at {fs:g} Hz, and R peaks need {SLOWEST_ECG:g} Hz. "
            "Check ecg_fs, or leave the ECG out (--no-ecg)."
        )
    if abs(seconds - belt_seconds) > max(2, 0.02 * belt_seconds):
        raise ValueError(
            f"The ECG lasts {seconds:,.1f} s at {fs:g} Hz, but the belt {belt_seconds:,.1f} s. "
            "Give the ECG's own rate as ecg_fs, or cut both to the same span."
        )


def clearest(
    readers: Sequence[Callable[[slice], np.ndarray]],
    fs: float,
    duration: float,
    beats_in: Callable[[Window], np.ndarray | None],
    compute: Compute,
) -> int:
    """The index of the belt that shows the heart best. Each reader gives a slice of its samples."""
    probes = [(window, beats_in(window)) for window in probe_windows(duration)]
    with threadpool_limits(1, "blas"):
        scores = [
            sum(clarity(read(w.samples(fs)), fs, w, r, compute) for w, r in probes)
            for read in readers
        ]
    return int(np.argmax(scores))


def join(pieces: list[Piece], windows: list[Window], start: float, from_ecg: bool) -> Piece:
    """The windows' results as one, with times counted from `start`."""
    tables = [piece.beats for piece in pieces]
    masks = own_beats(
        [t.time.to_numpy() for t in tables], [t.duration.to_numpy() for t in tables], windows
    )
    beats = pd.concat(
        [table[mask] for table, mask in zip(tables, masks, strict=True)], ignore_index=True
    )
    if beats.empty and from_ecg:
        raise ValueError(
            "No R peak was found in the ECG. Choose another lead, or leave the ECG out (--no-ecg)."
        )
    scores = [
        piece.scores.assign(time=piece.scores.time + start) for piece in pieces if len(piece.scores)
    ]
    modes = max(
        (piece.modes for piece in pieces if piece.modes), key=lambda m: m.quality, default=None
    )
    return Piece(
        beats.assign(time=beats.time + start),
        np.concatenate([piece.cardiac for piece in pieces]),
        modes and replace(modes, start=modes.start + start),
        pd.concat(scores, ignore_index=True) if scores else pd.DataFrame(),
    )


def to_result(
    whole: Piece, belt: np.ndarray, fs: float, unit: str, settings: StrokeVolumeSettings
) -> StrokeVolume:
    return StrokeVolume(
        whole.beats,
        whole.cardiac,
        belt,
        fs,
        unit,
        settings,
        scores=whole.scores,
        _modes=whole.modes,
    )


def result_unit(belt_unit: str, calibration: Calibration | None) -> str:
    """Only a calibrated result is labelled as a volume, whatever the file calls the belt."""
    if calibration is not None and calibration.unit:
        return calibration.unit
    return "belt units" if belt_unit.strip().lower() in ("", *VOLUME_UNITS) else belt_unit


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


def _beat_source(
    ecg: Any, ecg_fs: float, r_times: Any, start: float, duration: float
) -> Callable[[Window], np.ndarray | None]:
    """A function that gives a window's R times, counted from the first sample, or None."""
    if ecg is not None and r_times is not None:
        raise ValueError("Pass either ecg or r_times, not both.")
    if ecg is not None:
        lead, rate = series(ecg, "ecg"), positive("ecg_fs", ecg_fs)
        check_ecg(rate, len(lead) / rate, duration)
        return lambda window: window_r_times(lead[window.samples(rate)], rate, window)
    if r_times is None:
        return lambda window: None
    times = series(r_times, "r_times") - start
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise ValueError("r_times must be finite and increasing. Sort them, and drop repeats.")
    times = times[(times >= 0) & (times <= duration)]
    if len(times) < 10 or not 0.2 <= np.median(np.diff(times)) <= 3:
        raise ValueError(
            f"r_times must be in seconds, at 20 to 300 a minute, with at least 10 inside the "
            f"belt's {duration:,.0f} s: {len(times)} are. Divide sample numbers by the ECG's rate."
        )
    return lambda window: times
