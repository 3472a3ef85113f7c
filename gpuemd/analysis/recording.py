"""From a file to a result, in three steps: choose the channels, measure the windows, assemble.

A cohort's workers take the same steps, with the windows shared out among them.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.analysis.channels import Choice, Selection, belt_names, choose
from gpuemd.analysis.reference import with_reference
from gpuemd.cardio.belt.joining import to_result
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.whole_record import announce, measure_record
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings, picked
from gpuemd.io.naming import lead_of
from gpuemd.io.reader import Readable, read
from gpuemd.io.recording import Recording
from gpuemd.io.scoring import scored_beside


def analyse(
    path_or_recording: Readable,
    *,
    method: str = "adaptive",
    belt: str | Sequence[str] | None = None,
    ecg: str | None = None,
    no_ecg: bool = False,
    airflow: str | None = None,
    airflow_unit: str | None = None,
    coefficients: tuple[float, float] | None = None,
    ratio: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    fs: float | None = None,
    encoding: str | None = None,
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
    reference: str | None = None,
) -> StrokeVolume:
    """Stroke volume from a recording, as ``gpuemd sv`` measures it.

    Parameters
    ----------
    path_or_recording : str, Path, Recording, DataFrame or mne.io.Raw
        Anything that `read` opens. A scoring file beside it adds to the result's ``events``.
    belt : str or (str, str), optional
        One channel, or the thorax and then the abdomen. By default they are found by name.
    ecg : str, optional
        The ECG's channel, or a difference such as "ECG1 - ECG2". By default the cleanest lead.
    no_ecg : bool
        Find the beats in the belt.
    airflow : str, optional
        The channel against which to calibrate two belts to mL.
    airflow_unit, coefficients, ratio
        As for `calibrate`.
    start, stop, fs, encoding
        As for `read`: seconds from the start of the file, a rate in Hz, and a code page.
    method, members, paper_modes, pool, inverted, seed, backend, threads
    high_pass, low_pass, low_pass_order, piezo
        As for `stroke_volume`.
    reference : str, optional
        A channel with a pressure wave, another cardiac wave, or a monitor's stroke volume. It
        becomes the column ``reference`` of the beats, and comparisons then give its change too.

    Returns
    -------
    StrokeVolume
        Its ``source`` says which channels were taken.

    Examples
    --------
    >>> import gpuemd, numpy as np, tempfile
    >>> path = f"{tempfile.mkdtemp()}/belt.npy"
    >>> np.save(path, gpuemd.simulate(duration=30).belt)
    >>> gpuemd.analyse(path, fs=100).verdict
    'clear'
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
    selection = Selection(
        belts=belt_names(belt),
        ecg=ecg,
        no_ecg=no_ecg,
        airflow=airflow,
        airflow_unit=airflow_unit,
        coefficients=coefficients,
        ratio=ratio,
    )
    compute = Compute(backend, threads)
    recording = read(path_or_recording, start=start, stop=stop, fs=fs, encoding=encoding)
    if isinstance(path_or_recording, str | os.PathLike):
        recording = scored_beside(recording, Path(path_or_recording).expanduser(), encoding)
    if reference is not None:
        recording[reference]  # a missing channel is refused at once
    choice = choose(recording, selection, settings, compute)
    whole = measure_record(choice.inputs(recording), settings, compute, recording.start)
    result = assemble(recording, choice, whole, settings)
    return announce(result if reference is None else with_reference(result, recording, reference))


def assemble(
    recording: Recording,
    choice: Choice,
    whole: Piece,
    settings: StrokeVolumeSettings,
    read_belt: bool = True,
) -> StrokeVolume:
    """The result, from the joined windows and the recording that they came from."""
    belt = choice.belt(recording)
    samples = belt[:] if read_belt else np.broadcast_to(np.nan, belt.size)
    return replace(
        to_result(whole, samples, belt.fs, belt.unit, settings),
        start=recording.start,
        belt_name=belt.name,
        ecg_name=choice.ecg or "",
        source=choice.describe(),
        events=recording.events,
    )


def ecg_of(recording: Recording, result: StrokeVolume) -> tuple[np.ndarray | None, float | None]:
    """The samples and the rate of the ECG that `result` used, for its report."""
    if not result.ecg_name:
        return None, None
    lead = lead_of(recording, result.ecg_name)
    return lead[:], lead.fs


def check_options(options: dict[str, Any]) -> None:
    """Refuse bad keywords of `analyse`, before any file is read."""
    picked(StrokeVolumeSettings, options)
    picked(Selection, options | {"belts": belt_names(options["belt"])})
