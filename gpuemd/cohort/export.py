"""A run's results, as tables."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.study import Answers, Source, Study, load_study
from gpuemd.analysis.summary import (
    Findings,
    groups_of,
    summary_row,
    summary_table,
    with_subject,
    write_findings,
)
from gpuemd.cardio.belt.notes import outdated, sentences
from gpuemd.cardio.belt.piece import COLUMNS
from gpuemd.cardio.belt.result import summarise
from gpuemd.cardio.settings import REVISIONS
from gpuemd.cardio.stats.trend import TREND, trend
from gpuemd.cohort.groups import Group
from gpuemd.cohort.modes import load_modes
from gpuemd.cohort.recordings import Catalogue, catalogue, load_recording
from gpuemd.cohort.results import (
    failure_path,
    load_beats,
    load_choice,
    load_stroke_volume,
    open_result,
    revision_of,
)
from gpuemd.cohort.scoring import scoring_keys, scoring_of, with_scoring, with_start_time
from gpuemd.cohort.store import Damaged, Store, fingerprint, open_store
from gpuemd.cohort.subjects import subject_keys, subject_of
from gpuemd.engine.modes.table import mode_table
from gpuemd.engine.result import Decomposition
from gpuemd.io.output import output_folder, table_writer, whole_file, write_table
from gpuemd.io.places import Location
from gpuemd.io.recording import Recording, listing
from gpuemd.validate import choice


@dataclass(frozen=True)
class Run:
    """One result of a store. `names` maps keys to recordings' names."""

    store: Store
    name: str
    names: dict[str, str]
    started: frozenset[str]  # the keys that have a result, whole or not
    catalogue: Catalogue
    scored: frozenset[str]

    @property
    def method(self) -> str:
        return self.name.partition("-")[0]

    @property
    def of_modes(self) -> bool:
        return self.method in ("eemd", "ceemd")

    def recording(self, key: str, study: Study | None = None) -> Recording:
        """With the events that the study names, or else with its stored scoring."""
        about = scoring_of(self.store, key) if key in self.scored else {}
        recording = with_start_time(load_recording(self.store, key), about)
        file = Path(self.catalogue.about[key]["file"])
        named = study and study.scored(recording, self.catalogue.aliases(key), file)
        return named or with_scoring(recording, about)


def open_run(location: Location, run: str | None) -> Run:
    """The run whose name starts with `run`, or the only one, in its latest revision.

    Stroke volumes come before decompositions.
    """
    store, about, damage = open_store(location), {}, None
    for name in store.children("results"):
        try:
            about[name] = store.attributes(f"results/{name}")
        except Damaged as error:
            if name.startswith(run or ""):
                if not name.startswith(("eemd-", "ceemd-")):
                    raise
                damage = error
    matching = [name for name in about if name.startswith(run or "")]
    if not matching and damage:
        raise damage
    if not (runs := list(about)):
        raise ValueError(f"{location} has no result yet. Make one with: gpuemd run STORE")
    matching = [n for n in matching if about[n]["kind"] == "stroke_volume"] or matching
    asked = {
        n: about[n]["settings"] | about[n].get("selection", {"channel": about[n].get("channel")})
        for n in runs
    }
    if len({fingerprint(asked[n]) for n in matching}) == 1:
        matching = [max(matching, key=lambda name: about[name].get("revision", 0))]
    if len(matching) != 1:
        lines = [
            f"  {n}: "
            + ", ".join(f"{k}={v}" for k, v in asked[n].items() if v)
            + f", revision {about[n].get('revision', '1 or 2')}" * ("selection" in about[n])
            for n in runs
        ]
        raise ValueError(
            "\n".join([f"Choose one of the results in {location} with run (--run):", *lines])
        )
    started = store.children(f"results/{matching[0]}")
    listed, scored = catalogue(store), frozenset(scoring_keys(store))
    names = {key: key for key in started} | listed.names  # a recording may be lost
    return Run(store, matching[0], dict(sorted(names.items())), frozenset(started), listed, scored)


def load_result(store: Location, recording: str, run: str | None = None) -> Any:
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
    StrokeVolume or Decomposition
        The second for a run of `decompose_cohort`, with its times in seconds. It can be extended.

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
    place = found.store, found.name, key, found.recording(key)
    return (
        Decomposition.from_xarray(load_modes(*place))
        if found.of_modes
        else load_stroke_volume(*place)
    )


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
    events: Source = None,
    around: str | Sequence[str] = (),
    before: float = 10.0,
    after: float = 30.0,
    by: str | None = None,
) -> pd.DataFrame:
    """Write ``trend.csv``, ``beats.csv``, and a row for each recording to ``summary.csv``.

    A run of `decompose_cohort` gives the summary, each `mode_table` in ``modes.csv``, and the modes
    themselves in ``modes/``, as Zarr.

    Parameters
    ----------
    store, run
        As for `load_result`.
    out : path or fsspec URL
        A folder.
    format : {"csv", "parquet"}
    conditions : path, pandas.DataFrame or "events", optional
        Marks as for `by_condition`, or anything that `read_events` reads, perhaps with a
        ``recording`` column. Or each recording's own events and scoring. They add
        ``conditions.csv``, and its means in ``cohort-conditions.csv``.
    baseline : str, optional
    gain_held : bool
        As for `by_condition`.
    encoding : str, optional
        Of the tables, as for `read`.
    events : path or pandas.DataFrame, optional
        A scoring file or a folder of them, in place of the stored scoring.
    around : str or sequence of str
        Names of events or conditions. They add ``responses.csv`` and ``cohort-responses.csv``.
        ``"NAME:end"`` locks to each event's end.
    before, after : float
        Seconds, as for `event_response`.
    by : str, optional
        A column of the subjects' table. It adds each group's means, and their differences, in
        ``group-conditions.csv`` and ``group-responses.csv``.

    Returns
    -------
    pandas.DataFrame
        The summary, with the subjects' metadata, and the cause of any failure or damage.

    Examples
    --------
    >>> gpuemd.export_cohort("cohort.zarr", "results", format="parquet")  # doctest: +SKIP
    """
    study = load_study(conditions, baseline, gain_held, events, around, before, after, encoding)
    found = open_run(store, run)
    with output_folder(out) as folder:
        if found.of_modes:
            return write_modes(found, folder, format, conditions is not None or bool(around or by))
        return write_tables(found, folder, format, study, by)[0]


def write_modes(found: Run, out: Path, format: str, with_questions: bool) -> pd.DataFrame:
    """Returns the summary."""
    choice("format", format, ("csv", "parquet"))
    if with_questions:
        raise ValueError(
            f"{found.name} holds modes. Conditions, events and groups need stroke volumes."
        )
    rows, tables = [], []
    for key, name in found.names.items():
        row = {"recording": name, "status": "not run", "cause": "", "file": ""}
        try:
            if key in found.started:
                modes = load_modes(found.store, found.name, key, found.recording(key))
                row |= {"status": "done", "file": f"modes/{key}.zarr"}
                with whole_file(out / row["file"]) as draft:
                    modes.to_zarr(draft, zarr_format=3, consolidated=False)
                tables.append(mode_table(modes).reset_index().assign(recording=name))
            elif (cause := found.store.get(failure_path(found.name, key))) is not None:
                row |= {"status": "failed", "cause": cause.decode(errors="replace")}
        except Damaged as error:
            warnings.warn(f"{name} is left out. {error}", stacklevel=3)
            row |= {"status": "damaged", "cause": str(error)}
        rows.append(row)
    table = pd.concat(tables) if tables else pd.DataFrame(columns=["recording"])
    write_table(table.set_index("recording").reset_index(), out / f"modes.{format}")
    write_table(summary := pd.DataFrame(rows), out / f"summary.{format}")
    return summary


def write_tables(
    found: Run, out: Path, format: str, study: Study, by: str | None
) -> tuple[pd.DataFrame, dict[str, Answers], dict[str, Findings]]:
    """Returns the summary, each recording's answers, and the cohort's."""
    choice("format", format, ("csv", "parquet"))
    rows, answers, listed = [], {}, subject_keys(found.store)
    subjects: dict[str, dict[str, Any]] = {name: {} for name in found.names.values()}
    unread = set(listed)
    for key in listed & set(found.names):
        with suppress(Damaged):
            subjects[found.names[key]] = subject_of(found.store, key)
            unread.remove(key)
    groups = groups_of(subjects, by)
    with (
        table_writer(out / f"beats.{format}") as add_beats,
        table_writer(out / f"trend.{format}") as add_spans,
    ):
        add_beats(_labelled(pd.DataFrame(), COLUMNS, {}))
        add_spans(_labelled(pd.DataFrame(), TREND, {}))
        for key, name in found.names.items():
            row: dict[str, Any] = {"recording": name, "status": "not run", "cause": ""}
            try:
                if key in unread:
                    subject_of(found.store, key)  # it raises
                recording = found.recording(key, study)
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
                    marks = study.marks_of(recording, found.catalogue.aliases(key), name)
                    answers[name] = study.answer(beats, recording, marks, name, row["revision"])
                elif (cause := found.store.get(failure_path(found.name, key))) is not None:
                    row |= {"status": "failed", "cause": cause.decode(errors="replace")}
            rows.append(with_subject(row, subjects[name]))
    study.name_unused_rows()
    write_table(summary := summary_table(rows), (out / f"summary.{format}"))
    if old := sorted(set(summary.revision.dropna()) - {REVISIONS[found.method]}):
        warnings.warn(
            f"{found.name} holds results of revision {' and '.join(map(str, old))} of the method, "
            f"and this gpuemd has revision {REVISIONS[found.method]}. The column revision marks "
            "them, and no mean mixes two. Measure anew with: gpuemd run STORE",
            stacklevel=3,
        )
    return summary, answers, write_findings(answers, subjects, groups, out, format)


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
