"""A run's results, as tables."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.marks import Conditions, load_conditions
from gpuemd.analysis.summary import SUMMARY, summary_row, summary_table, write_changes
from gpuemd.cardio.belt.notes import outdated, sentences
from gpuemd.cardio.belt.piece import COLUMNS
from gpuemd.cardio.belt.result import StrokeVolume, summarise
from gpuemd.cardio.settings import REVISIONS
from gpuemd.cardio.stats.trend import TREND, trend
from gpuemd.cohort.groups import Group
from gpuemd.cohort.recordings import catalogue, load_recording
from gpuemd.cohort.results import (
    failure_path,
    load_beats,
    load_choice,
    load_stroke_volume,
    open_result,
    revision_of,
)
from gpuemd.cohort.store import Damaged, Store, fingerprint, open_store
from gpuemd.cohort.subjects import subject_keys, subject_of
from gpuemd.engine.validate import choice
from gpuemd.io.output import output_folder, table_writer, write_table
from gpuemd.io.places import Location
from gpuemd.io.recording import Recording, listing


@dataclass(frozen=True)
class Run:
    """One stroke-volume result of a store. `names` maps keys to recordings' names."""

    store: Store
    name: str
    names: dict[str, str]
    started: frozenset[str]  # the keys that have a result, whole or not

    @property
    def method(self) -> str:
        return self.name.partition("-")[0]


def open_run(location: Location, run: str | None) -> Run:
    """The run whose name starts with `run`, or the only one, in its latest revision."""
    store, about = open_store(location), {}
    for name in store.children("results"):
        try:
            about[name] = store.attributes(f"results/{name}")
        except Damaged:
            if name.startswith(run or "") and not name.startswith(("eemd-", "ceemd-")):
                raise
    runs = [name for name, a in about.items() if a["kind"] == "stroke_volume"]
    if not runs:
        raise ValueError(
            f"{location} has no stroke-volume result yet. Make one with: gpuemd run STORE"
        )
    matching = [name for name in runs if name.startswith(run or "")]
    if len({fingerprint([about[n]["settings"], about[n]["selection"]]) for n in matching}) == 1:
        matching = [max(matching, key=lambda name: about[name].get("revision", 0))]
    if len(matching) != 1:
        lines = [
            f"  {n}: "
            + ", ".join(
                f"{k}={v}" for k, v in (about[n]["settings"] | about[n]["selection"]).items() if v
            )
            + f", revision {about[n].get('revision', '1 or 2')}"
            for n in runs
        ]
        raise ValueError(
            "\n".join([f"Choose one of the results in {location} with run (--run):", *lines])
        )
    started = store.children(f"results/{matching[0]}")
    names = {key: key for key in started} | catalogue(store).names  # a recording may be lost
    return Run(store, matching[0], dict(sorted(names.items())), frozenset(started))


def load_result(store: Location, recording: str, run: str | None = None) -> StrokeVolume:
    """One recording's result from a store.

    Parameters
    ----------
    store : path or fsspec URL
    recording : str
        Its name, as `run_cohort` gives it.
    run : str, optional
        The result's name, or how it starts. Needed where the store has results of several
        settings. Of several revisions of the method, the latest is taken.

    Returns
    -------
    StrokeVolume

    Examples
    --------
    >>> gpuemd.load_result("cohort.zarr", "night1").plot()  # doctest: +SKIP
    """
    found = open_run(store, run)
    keys = {name: key for key, name in found.names.items() if key in found.started}
    if recording not in keys:
        for key in keys.values():  # it may be one whose name cannot be read
            found.store.description(f"recordings/{key}")
        raise ValueError(
            f"There is no result for {recording!r}. There are results for {listing(list(keys))}."
        )
    key = keys[recording]
    return load_stroke_volume(found.store, found.name, key, load_recording(found.store, key))


def export_cohort(
    store: Location,
    out: Location,
    *,
    run: str | None = None,
    format: str = "csv",
    conditions: Location | pd.DataFrame | None = None,
    baseline: str | None = None,
    encoding: str | None = None,
    gain_held: bool = False,
) -> pd.DataFrame:
    """Write ``trend.csv``, ``beats.csv``, and a row for each recording to ``summary.csv``.

    Parameters
    ----------
    store, run
        As for `load_result`.
    out : path or fsspec URL
        A folder.
    format : {"csv", "parquet"}
    conditions : path, pandas.DataFrame or "events", optional
        Marks as for `by_condition`, perhaps with a ``recording`` column, or each recording's own
        events. They add ``conditions.csv``, and its means in ``cohort-conditions.csv``.
    baseline : str, optional
    gain_held : bool
        As for `by_condition`.
    encoding : str, optional
        Of the table of conditions, as for `read`.

    Returns
    -------
    pandas.DataFrame
        The summary, with the subjects' metadata, and the cause of any failure or damage.

    Examples
    --------
    >>> gpuemd.export_cohort("cohort.zarr", "results", format="parquet")  # doctest: +SKIP
    """
    marks, found = load_conditions(conditions, baseline, encoding, gain_held), open_run(store, run)
    with output_folder(out) as folder:
        return write_tables(found, folder, format, marks)[0]


def write_tables(
    found: Run, out: Path, format: str, conditions: Conditions | None
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame | None], pd.DataFrame | None]:
    """Returns the summary, each recording's conditions, and the cohort's."""
    choice("format", format, ("csv", "parquet"))
    rows, changes, subjects = [], {}, subject_keys(found.store)
    with (
        table_writer(out / f"beats.{format}") as add_beats,
        table_writer(out / f"trend.{format}") as add_spans,
    ):
        add_beats(_labelled(pd.DataFrame(), COLUMNS, {}))
        add_spans(_labelled(pd.DataFrame(), TREND, {}))
        for key, name in found.names.items():
            row: dict[str, Any] = {"recording": name, "status": "not run", "cause": ""}
            subject = {}
            try:
                subject = subject_of(found.store, key) if key in subjects else {}
                recording = load_recording(found.store, key)
                group = open_result(found.store, found.name, key) if key in found.started else None
                beats = None if group is None else load_beats(group)
            except Damaged as error:
                warnings.warn(f"{name} is left out. {error}", stacklevel=3)
                row |= {"status": "damaged", "cause": str(error)}
            else:
                if group is not None and beats is not None:
                    row |= _summarise(found, group, recording, beats, spans := trend(beats))
                    add_beats(_labelled(beats, COLUMNS, row))
                    add_spans(_labelled(spans, TREND, row))
                    if conditions is not None:
                        marks = conditions.marks_of((name,), recording.events, recording.duration)
                        own = conditions.changes(beats, marks, name)
                        changes[name] = own if own is None else own.assign(revision=row["revision"])
                elif (cause := found.store.get(failure_path(found.name, key))) is not None:
                    row |= {"status": "failed", "cause": cause.decode(errors="replace")}
            rows.append(
                row | {f"subject_{k}" if k in SUMMARY else k: v for k, v in subject.items()}
            )
    write_table(summary := summary_table(rows), (out / f"summary.{format}"))
    if old := sorted(set(summary.revision.dropna()) - {REVISIONS[found.method]}):
        warnings.warn(
            f"{found.name} holds results of revision {' and '.join(map(str, old))} of the method, "
            f"and this gpuemd has revision {REVISIONS[found.method]}. The column revision marks "
            "them, and no mean mixes two. Measure anew with: gpuemd run STORE",
            stacklevel=3,
        )
    return summary, changes, write_changes(changes, out, format)


def _labelled(table: pd.DataFrame, columns: tuple[str, ...], row: dict[str, Any]) -> pd.DataFrame:
    """The table with the same columns and types for every recording, as Parquet needs."""
    labels = {name: row.get(name) for name in ("recording", "unit", "revision")}
    table = table.assign(**labels).reindex(columns=["recording", *columns, "unit", "revision"])
    kinds = {"recording": str, "flag": str, "unit": str, "beats": int, "revision": int}
    return table.astype({column: kinds.get(column, float) for column in table})


def _summarise(
    found: Run, group: Group, recording: Recording, beats: pd.DataFrame, spans: pd.DataFrame
) -> dict[str, Any]:
    about = group.attributes
    taken, notes = load_choice(about["choice"]), tuple(about.get("notes", ()))
    belt = taken.belt(recording)
    summary = summarise(beats, about["unit"], spans, belt.size / belt.fs)
    revision = revision_of(group)
    notes = sentences(notes, beats) + outdated(found.method, revision)
    return summary_row(summary, belt.name, taken.ecg or "", notes, revision)
