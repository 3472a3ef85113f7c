"""A run's results, as tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.marks import Conditions, load_conditions
from gpuemd.analysis.summary import SUMMARY, summary_row, summary_table, write_changes
from gpuemd.cardio.belt.notes import sentences
from gpuemd.cardio.belt.piece import COLUMNS
from gpuemd.cardio.belt.result import StrokeVolume, summarise
from gpuemd.cardio.stats.trend import TREND, trend
from gpuemd.cohort.recordings import load_recording, recording_names, subject_of
from gpuemd.cohort.results import (
    failure_path,
    load_beats,
    load_choice,
    load_notes,
    load_stroke_volume,
)
from gpuemd.cohort.store import Location, Store, open_store
from gpuemd.engine.validate import choice
from gpuemd.io.output import table_writer, write_table
from gpuemd.io.recording import Recording, listing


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
    store: Location,
    out: Location,
    *,
    run: str | None = None,
    format: str = "csv",
    conditions: Location | pd.DataFrame | None = None,
    baseline: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Write ``trend.csv``, ``beats.csv``, and a row for each recording to ``summary.csv``.

    Parameters
    ----------
    store, run
        As for `load_result`.
    out : path
        A folder.
    format : {"csv", "parquet"}
    conditions : path, pandas.DataFrame or "events", optional
        Marks as for `by_condition`, perhaps with a ``recording`` column, or each recording's own
        events. They add ``conditions.csv``, and its means in ``cohort-conditions.csv``.
    baseline : str, optional
        As for `by_condition`.
    encoding : str, optional
        Of the table of conditions, as for `read`.

    Returns
    -------
    pandas.DataFrame
        The summary, with the subjects' metadata, and each failure's cause.

    Examples
    --------
    >>> gpuemd.export_cohort("cohort.zarr", "results", format="parquet")  # doctest: +SKIP
    """
    return write_tables(store, out, run, format, load_conditions(conditions, baseline, encoding))[0]


def write_tables(
    store: Location, out: Location, run: str | None, format: str, conditions: Conditions | None
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame | None], pd.DataFrame | None]:
    """Returns the summary, each recording's conditions, and the cohort's."""
    choice("format", format, ("csv", "parquet"))
    found, rows, changes = open_run(store, run), [], {}
    with (
        table_writer(Path(out, f"beats.{format}")) as add_beats,
        table_writer(Path(out, f"trend.{format}")) as add_spans,
    ):
        add_beats(_labelled(pd.DataFrame(), COLUMNS, "", ""))
        add_spans(_labelled(pd.DataFrame(), TREND, "", ""))
        for key, name in found.names.items():
            row: dict[str, Any] = {"recording": name, "status": "not run", "cause": ""}
            if found.finished(key):
                beats, recording = (
                    load_beats(found.store, found.name, key),
                    load_recording(found.store, key),
                )
                row |= _summarise(found, key, recording, beats, spans := trend(beats))
                add_beats(_labelled(beats, COLUMNS, name, row["unit"]))
                add_spans(_labelled(spans, TREND, name, row["unit"]))
                if conditions is not None:
                    marks = conditions.marks_of((name,), recording.events, recording.duration)
                    changes[name] = conditions.changes(beats, marks, name)
            elif found.store.exists(failure := failure_path(found.name, key)):
                row |= {"status": "failed", "cause": found.store.get(failure).decode()}
            subject = subject_of(found.store, key)
            rows.append(
                row | {f"subject_{k}" if k in SUMMARY else k: v for k, v in subject.items()}
            )
    write_table(summary := summary_table(rows), Path(out, f"summary.{format}"))
    return summary, changes, write_changes(changes, Path(out), format)


def _labelled(table: pd.DataFrame, columns: tuple[str, ...], name: str, unit: str) -> pd.DataFrame:
    """The table with the same columns and types for every recording, as Parquet needs."""
    table = table.assign(recording=name, unit=unit).reindex(columns=["recording", *columns, "unit"])
    kinds = {"recording": str, "flag": str, "unit": str, "beats": int}
    return table.astype({column: kinds.get(column, float) for column in table})


def _summarise(
    run: Run, key: str, recording: Recording, beats: pd.DataFrame, spans: pd.DataFrame
) -> dict[str, Any]:
    about = run.store.attributes(f"results/{run.name}/{key}")
    taken, notes = load_choice(about["choice"]), load_notes(run.store, run.name, key)
    belt = taken.belt(recording)
    summary = summarise(beats, about["unit"], spans, belt.size / belt.fs)
    return summary_row(summary, belt.name, taken.ecg or "", sentences(notes, beats))
