"""Stroke volume, or an ensemble, for every recording of a store."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpuemd.analysis.channels import Selection, belt_names
from gpuemd.analysis.mark_files import Given, load_mark_files
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cohort.jobs import EnsembleJob, StrokeVolumeJob
from gpuemd.cohort.running import Where, run_job
from gpuemd.engine.settings import EmdSettings
from gpuemd.io.places import Location
from gpuemd.io.tables.dialect import Pairs, dialect_of
from gpuemd.validate import choice


def run_cohort(
    store: Location,
    client: Any = None,
    *,
    method: str = "adaptive",
    belt: str | Sequence[str] = (),
    ecg: str | None = None,
    no_ecg: bool = False,
    airflow: str | None = None,
    airflow_unit: str | None = None,
    coefficients: tuple[float, float] | None = None,
    ratio: float | None = None,
    backend: str = "auto",
    cores: int | None = None,
    exclude: Given = None,
    r_peaks: Given = None,
    turns: Given = None,
    keep_artefacts: bool | None = None,
    columns: Pairs = None,
    encoding: str | None = None,
    shard: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Measure stroke volume in every recording of a store that lacks this result, whole.

    A result from an earlier revision of the method is kept, and its recordings are measured anew.

    Parameters
    ----------
    store : path or fsspec URL
        Every worker must be able to reach it.
    client : distributed.Client or str, optional
        A client, or a scheduler's address. The default is a local cluster, which a script must
        start under ``if __name__ == "__main__":``.
    method, backend
        As for `stroke_volume`.
    belt : str or (str, str), optional
    ecg, airflow : str, optional
        Channel names. Belts and the ECG are found by name if not given.
    no_ecg : bool
        Find the beats in the belt.
    airflow_unit, coefficients, ratio
        As for `calibrate`.
    cores : int, optional
        The most cores for a local cluster, or for a shard.
    shard : str, optional
        ``"K/N"``, with K from 1, does only that share of the recordings, on this machine and
        without Dask. ``"slurm"`` takes K and N from a job array.
    exclude, r_peaks, turns, keep_artefacts, columns, encoding
        As for `import_recordings`. A recording whose marks have changed is measured anew.
    **settings
        `members`, `paper_modes`, `pool`, `inverted`, `high_pass`, `low_pass`, `low_pass_order`,
        `piezo` and `seed`, as for `stroke_volume`.

    Returns
    -------
    pandas.DataFrame
        ``recording``; ``run``, the result's name; ``status``, which is ``"done"``,
        ``"unchanged"`` or ``"failed"``; and ``cause``. A shard lists only its own recordings.

    Examples
    --------
    >>> gpuemd.run_cohort("cohort.zarr", "tcp://127.0.0.1:8786", belt="Thorax")  # doctest: +SKIP
    """
    selection = Selection(
        belts=belt_names(belt),
        ecg=ecg,
        no_ecg=no_ecg,
        airflow=airflow,
        airflow_unit=airflow_unit,
        coefficients=coefficients,
        ratio=ratio,
    )
    checked = StrokeVolumeSettings(method, **settings)
    given = load_mark_files(
        exclude, r_peaks, turns, keep_artefacts, dialect_of(encoding, None, columns)
    )
    return run_job(
        store, StrokeVolumeJob(checked, selection), Where(client, backend, cores, shard), given
    )


def decompose_cohort(
    store: Location,
    channel: str,
    client: Any = None,
    *,
    method: str = "eemd",
    members: int = 100,
    noise: float = 0.2,
    backend: str = "auto",
    cores: int | None = None,
    shard: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Decompose one channel of every recording, sharing each ensemble out among the workers.

    Parameters
    ----------
    store, client, backend, cores, shard
        As for `run_cohort`.
    channel : str
    method : {"eemd", "ceemd"}
    members, noise, **settings
        As for `eemd`: `sifts`, `modes`, `stop`, `threshold`, `envelope`, `ends`, `exact`, `seed`.

    Returns
    -------
    pandas.DataFrame
        As for `run_cohort`. An ensemble that other shards must finish has the status ``"shared"``.
        `load_result` and `export_cohort` give the modes.

    Examples
    --------
    >>> gpuemd.decompose_cohort("cohort.zarr", "Thorax", members=1_000_000)  # doctest: +SKIP
    """
    job = EnsembleJob(
        EmdSettings(
            method=choice("method", method, ("eemd", "ceemd")),
            members=members,
            noise=noise,
            **settings,
        ),
        channel,
    )
    return run_job(store, job, Where(client, backend, cores, shard))
