"""A run's results, as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.summary import SUMMARY, summary_row, summary_table
from gpuemd.cardio.belt.piece import COLUMNS
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cohort.recordings import recording_names, subject_of
from gpuemd.cohort.results import failure_path, load_beats, load_choice, load_stroke_volume
from gpuemd.cohort.store import Location, Store, open_store
from gpuemd.engine.validate import choice
from gpuemd.io.output import table_writer, write_table
from gpuemd.io.recording import listing


@dataclass(frozen=True)
class Run:
    """One stroke-volume result of a store. `names` maps keys to recordings' names."""

    store: Store
    name: str
    names: dict[str, str]

    def finished(self, key: str) -> bool:
        return self.store.has(f"results/{self.name}/{key}")


def open_run(location: Location, run: str | None) -> Run:
    """The run whose name starts with `run`, or the only one."""
    store = open_store(location)
    about = {name: store.attributes(f"results/{name}") for name in store.children("results")}
    runs = [name for name, a in about.items() if a["kind"] == "stroke_volume"]
    if not runs:
        raise ValueError(
            f"{location} has no stroke-volume result yet. Make one with: gpuemd run STORE"
        )
    matching = [name for name in runs if name.startswith(run or "")]
    if len(matching) != 1:
        lines = [
            f"  {n}: "
            + ", ".join(
                f"{k}={v}" for k, v in (about[n]["settings"] | about[n]["selection"]).items() if v
            )
            for n in runs
        ]
        raise ValueError(
            "\n".join([f"Choose one of the results in {location} with run (--run):", *lines])
        )
    return Run(store, matching[0], recording_names(store))


def load_result(store: Location, recording: str, run: str | None = None) -> StrokeVolume:
    """One recording's result from a store.

    Parameters
    ----------
    store : path or fsspec URL
    recording : str
        Its name, as `run_cohort` gives it.
    run : str, optional
        The result's name, or how it starts. Needed where the store has several.

    Returns
    -------
    StrokeVolume

    Examples
    --------
    >>> gpuemd.load_result("cohort.zarr", "night1").plot()  # doctest: +SKIP
    """
    found = open_run(store, run)
    keys = {name: key for key, name in found.names.items() if found.finished(key)}
    if recording not in keys:
        raise ValueError(
            f"There is no result for {recording!r}. There are results for {listing(list(keys))}."
        )
    return load_stroke_volume(found.store, found.name, keys[recording])


def export_cohort(
    store: Location, out: Location, *, run: str | None = None, format: str = "csv"
) -> pd.DataFrame:
    """Write every beat to ``beats.csv``, and a row for each recording to ``summary.csv``.

    Parameters
    ----------
    store, run
        As for `load_result`.
    out : path
        A folder.
    format : {"csv", "parquet"}

    Returns
    -------
    pandas.DataFrame
        The summary, with the subjects' metadata, and each failure's cause.

    Examples
    --------
    >>> gpuemd.export_cohort("cohort.zarr", "results", format="parquet")  # doctest: +SKIP
    """
    choice("format", format, ("csv", "parquet"))
    found, rows = open_run(store, run), []
    with table_writer(Path(out, f"beats.{format}")) as append:
        append(
            pd.DataFrame(columns=["recording", *COLUMNS, "unit"], dtype=float).astype(
                dict.fromkeys(("recording", "flag", "unit"), str)
            )
        )
        for row, beats in _recordings(found):
            rows.append(row)
            if beats is not None:
                append(
                    beats.assign(recording=row["recording"], unit=row["unit"])[
                        ["recording", *COLUMNS, "unit"]
                    ]
                )
    summary = summary_table(rows)
    write_table(summary, Path(out, f"summary.{format}"))
    return summary


def _recordings(run: Run) -> Iterator[tuple[dict[str, Any], pd.DataFrame | None]]:
    for key, name in run.names.items():
        row: dict[str, Any] = {"recording": name, "status": "not run", "cause": ""}
        beats, failure = None, failure_path(run.name, key)
        if run.finished(key):
            about, beats = (
                run.store.attributes(f"results/{run.name}/{key}"),
                load_beats(run.store, run.name, key),
            )
            taken = load_choice(about["choice"])
            row |= summary_row(beats, about["unit"], " + ".join(taken.belts), taken.ecg or "")
        elif run.store.exists(failure):
            row |= {"status": "failed", "cause": run.store.get(failure).decode()}
        yield (
            row
            | {
                f"subject_{k}" if k in SUMMARY else k: v
                for k, v in subject_of(run.store, key).items()
            },
            beats,
        )
