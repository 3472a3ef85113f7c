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
from gpuemd.analysis.mark_files import Given, Whose, load_mark_files
from gpuemd.analysis.own_marks import OwnMarks, check_marks_fit, corrections_of
from gpuemd.analysis.reference import with_reference
from gpuemd.cardio.belt.corrections import Corrections
from gpuemd.cardio.belt.joining import to_result
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.belt.whole_record import announce, measure_record
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings, picked
from gpuemd.io.naming import lead_of
from gpuemd.io.reader import Readable, read
from gpuemd.io.recording import Recording
from gpuemd.io.scoring import scored_beside
from gpuemd.io.tables.dialect import Pairs, dialect_of
from gpuemd.names import aliases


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
    exclude: Given = None,
    r_peaks: Given = None,
    turns: Given = None,
    keep_artefacts: bool = False,
    stage_codes: Pairs = None,
    columns: Pairs = None,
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
    exclude : path, DataFrame, str or (start, stop), or a list of them, optional
        Times to leave out, in seconds from the start of the file: a table with ``start`` and
        ``stop`` or ``duration``, or the name of a kind of event. Beats that reach into them get
        the flag ``"excluded"``, teach the fit nothing, and count in no mean.
    r_peaks : path, DataFrame or array_like, optional
        The R peaks' seconds, in place of those found: a table with ``time``, or WFDB annotations.
    turns : path, DataFrame or array_like, optional
        The seconds of turns of the body that the belt did not show. A table's row with ``no`` in
        the column ``turn`` removes one that was found.
    keep_artefacts : bool
        Use the beats in events that say artefact, and in MNE's ``BAD_*``, which are else left out.
    stage_codes, columns
        As for `read_events`. They apply to every table of marks.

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
    dialect = dialect_of(encoding, stage_codes, columns)
    given = load_mark_files(exclude, r_peaks, turns, keep_artefacts, dialect)
    recording = read(path_or_recording, start=start, stop=stop, fs=fs, encoding=encoding)
    path = Path(recording.name)
    if isinstance(path_or_recording, str | os.PathLike):
        path = Path(path_or_recording).expanduser().absolute()
        recording = scored_beside(recording, path, dialect)
    if reference is not None:
        recording[reference]  # a missing channel is refused at once
    names = aliases(recording.name, recording.name, path.name, path.parent.name)
    marks = given.applied(OwnMarks(), Whose(recording, names, path.name))
    if not any(marks.files.values()):  # else the other rows are other recordings'
        given.name_unused_rows()
    result = measure_recording(recording, selection, settings, compute, marks)
    return announce(result if reference is None else with_reference(result, recording, reference))


def measure_recording(
    recording: Recording,
    selection: Selection,
    settings: StrokeVolumeSettings,
    compute: Compute,
    marks: OwnMarks,
) -> StrokeVolume:
    check_marks_fit(marks, recording)
    corrections = corrections_of(marks, recording)
    choice = choose(recording, selection, settings, compute, corrections)
    inputs = choice.inputs(recording, corrections)
    whole = measure_record(inputs, settings, compute, recording.start)
    return assemble(recording, choice, whole, settings, corrections)


def assemble(
    recording: Recording,
    choice: Choice,
    whole: Piece,
    settings: StrokeVolumeSettings,
    corrections: Corrections,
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
        source=choice.describe(corrections),
        start_time=recording.start_time,
        _corrections=corrections,
        events=recording.events,
    )


def ecg_of(recording: Recording, result: StrokeVolume) -> tuple[np.ndarray | None, float | None]:
    """The samples and the rate of the ECG that `result` used, for its report."""
    if not result.ecg_name:
        return None, None
    lead = lead_of(recording, result.ecg_name)
    return lead[:], lead.fs


def selection_of(options: dict[str, Any]) -> Selection:
    """From keywords of `analyse`."""
    return picked(Selection, options | {"belts": belt_names(options["belt"])})
