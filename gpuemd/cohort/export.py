"""A run's results, as tables."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.analysis.own_marks import OwnMarks, corrections_of
from gpuemd.analysis.pipeline import CohortOutcome, LeftOut, Mapper, Outcome, study_cohort
from gpuemd.analysis.study import Study, StudyOptions, Table, load_study
from gpuemd.cardio.belt.corrections import with_excluded
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.settings import REVISIONS
from gpuemd.cohort.cluster import local_cores
from gpuemd.cohort.marks import StoredMarks, StoredRecording, stored_marks
from gpuemd.cohort.modes import load_modes
from gpuemd.cohort.pool import on_cluster, on_cores
from gpuemd.cohort.recordings import Catalogue, catalogue
from gpuemd.cohort.results import failure_cause, load_stroke_volume
from gpuemd.cohort.sizes import hours_of, modes_memory
from gpuemd.cohort.store import Damaged, Store, fingerprint, open_store
from gpuemd.cohort.subjects import subject_keys, subject_of
from gpuemd.engine.machine import usable_memory
from gpuemd.engine.modes.table import mode_table
from gpuemd.engine.progress import progress
from gpuemd.engine.result import Decomposition
from gpuemd.io.output import output_folder, whole_file, write_table
from gpuemd.io.places import Location, is_url
from gpuemd.io.recording import Recording, listing
from gpuemd.io.tables.dialect import Pairs
from gpuemd.validate import choice

WORTH_PROCESSES = 1.0  # hours of signal, which take about as long as starting some
STALE = "Its marks have changed since it was measured. Measure it anew with: gpuemd run STORE"


@dataclass(frozen=True)
class Run:
    """One result of a store. `names` maps keys to recordings' names."""

    store: Store
    name: str
    names: dict[str, str]
    started: frozenset[str]  # the keys that have a result, whole or not
    catalogue: Catalogue
    marks: StoredMarks

    @property
    def method(self) -> str:
        return self.name.partition("-")[0]

    @property
    def of_modes(self) -> bool:
        return self.method in ("eemd", "ceemd")

    def is_stale(self, result: StrokeVolume, own: OwnMarks, recording: StoredRecording) -> bool:
        """Whether the recording's marks have changed since today's method measured it."""
        is_todays = result.revision == REVISIONS[self.method]
        return is_todays and result._corrections != corrections_of(own, recording.scored)


def open_run(location: Location, run: str | None) -> Run:
    """The run whose name starts with `run`, or the only one, in its latest revision.

    Stroke volumes come before decompositions.
    """
    store = open_store(location)
    about = {}
    damage = None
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
        lines = [_described(name, asked[name], about[name]) for name in runs]
        raise ValueError(
            "\n".join([f"Choose one of the results in {location} with run (--run):", *lines])
        )
    started = store.children(f"results/{matching[0]}")
    listed = catalogue(store)
    marks = stored_marks(store)
    names = {key: key for key in started} | listed.names  # a recording may be lost
    return Run(store, matching[0], dict(sorted(names.items())), frozenset(started), listed, marks)


def _described(name: str, asked: dict[str, Any], about: dict[str, Any]) -> str:
    parts = [f"{option}={value}" for option, value in asked.items() if value]
    if "selection" in about:  # it is a stroke volume, and no decomposition
        parts.append(f"revision {about.get('revision', '1 or 2')}")
    return f"  {name}: {', '.join(parts)}"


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
    stored = found.marks.recording(key)
    place = found.store, found.name, key, stored.scored
    if found.of_modes:
        return Decomposition.from_xarray(load_modes(*place))
    result = load_stroke_volume(*place)
    if found.is_stale(result, found.marks.own(key), stored):
        warnings.warn(f"{recording}: {STALE}", stacklevel=2)
    return result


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
    events: Table = None,
    around: str | Sequence[str] = (),
    before: float = 10.0,
    after: float = 30.0,
    by: str | None = None,
    match_lung_volume: bool = True,
    reference: str | None = None,
    within: str | None = None,
    stage_codes: Pairs = None,
    columns: Pairs = None,
    cores: int | None = 1,
    client: Any = None,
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
    gain_held, match_lung_volume : bool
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
        ``group-conditions.csv`` and ``group-responses.csv``. A column of numbers, such as age, adds
        slopes in ``slope-conditions.csv`` and ``slope-responses.csv``.
    reference : str, optional
        A channel, as for `analyse`. It adds ``reference_change_percent`` to the conditions and the
        responses, and their agreement in ``cohort-reference.csv``. Where neither is asked for,
        deep breathing is compared with quiet, and the second half with the first.
    within : str, optional
        A sleep stage, or a condition. Only the parts of conditions that lie in it count, and only
        the events that start in it.
    stage_codes, columns
        As for `read_events`, for `conditions` and `events`.
    cores : int or None
        The processes that share the recordings. None takes every core, if the cohort is large
        enough to gain by it. With more than one, a script must call this under
        ``if __name__ == "__main__":``.
    client : distributed.Client or str, optional
        A client, or a scheduler's address, whose workers share them instead.

    Returns
    -------
    pandas.DataFrame
        The summary, with the subjects' metadata, and the cause of any failure or damage.

    Examples
    --------
    >>> gpuemd.export_cohort("cohort.zarr", "results", format="parquet")  # doctest: +SKIP
    """
    options = StudyOptions(
        conditions=conditions,
        baseline=baseline,
        gain_held=gain_held,
        match_lung_volume=match_lung_volume,
        reference=reference,
        events=events,
        around=around,
        before=before,
        after=after,
        by=by,
        encoding=encoding,
        within=within,
        stage_codes=stage_codes,
        columns=columns,
    )
    study = load_study(options)
    found = open_run(store, run)
    if found.of_modes:
        refuse_unshared(out, client, "modes")
    mapper = mapper_for(found, cores, client)
    with output_folder(out) as folder:
        if found.of_modes:
            return write_modes(found, folder, format, options.asks_something, mapper)
        return write_tables(found, folder, format, study, mapper=mapper).summary


def mapper_for(found: Run, cores: int | None, client: Any) -> Mapper:
    """What shares the recordings out. The arguments are as for `export_cohort`."""
    if client is not None:
        return partial(on_cluster, client=client)
    about = [found.catalogue.about[key] for key in found.started if key in found.catalogue.about]
    is_small = cores is None and sum(map(hours_of, about)) < WORTH_PROCESSES
    processes = 1 if is_small else min(local_cores(cores), len(found.started))
    if found.of_modes and processes > 1 and about:  # a night's modes take gigabytes
        asked = found.store.attributes(f"results/{found.name}")
        needs = [modes_memory(own, asked["channel"], asked["settings"]["modes"]) for own in about]
        processes = min(processes, int(usable_memory() // max(needs)))
    return map if processes <= 1 else partial(on_cores, cores=processes)


def write_modes(
    found: Run, out: Path, format: str, with_questions: bool, mapper: Mapper = map
) -> pd.DataFrame:
    """Returns the summary."""
    choice("format", format, ("csv", "parquet"))
    if with_questions:
        raise ValueError(
            f"{found.name} holds modes. Conditions, events, groups and references need stroke "
            "volumes."
        )
    rows = []
    tables = []
    with progress(len(found.names), "export") as advance:
        for written in mapper(partial(_write_own_modes, found, out.absolute()), list(found.names)):
            rows.append(row := written.row)
            if row["status"] == "damaged":
                warnings.warn(f"{row['recording']} is left out. {row['cause']}", stacklevel=3)
            if written.table is not None:
                tables.append(written.table)
            advance(1)
    table = pd.concat(tables) if tables else pd.DataFrame(columns=["recording"])
    write_table(table.set_index("recording").reset_index(), out / f"modes.{format}")
    write_table(summary := pd.DataFrame(rows), out / f"summary.{format}")
    return summary


@dataclass(frozen=True, eq=False)
class _WrittenModes:
    row: dict[str, str]  # of the summary
    table: pd.DataFrame | None = None


def _write_own_modes(found: Run, out: Path, key: str) -> _WrittenModes:
    name = found.names[key]
    row = {"recording": name, "status": "not run", "cause": "", "file": ""}
    if key not in found.started:
        if (cause := failure_cause(found.store, found.name, key)) is not None:
            row |= {"status": "failed", "cause": cause}
        return _WrittenModes(row)
    try:
        modes = load_modes(found.store, found.name, key, found.marks.recording(key).plain)
    except Damaged as error:
        return _WrittenModes(row | {"status": "damaged", "cause": str(error)})
    row |= {"status": "done", "file": f"modes/{key}.zarr"}
    with whole_file(out / row["file"]) as draft:
        modes.to_zarr(draft, zarr_format=3, consolidated=False)
    return _WrittenModes(row, mode_table(modes).reset_index().assign(recording=name))


def refuse_unshared(out: Location, client: Any, what: str) -> None:
    if client is not None and is_url(out):
        raise ValueError(f"Workers write the {what}, so --out must be a folder that they share.")


@dataclass(eq=False)
class StoredSource:
    """A recording of a store, as the source of a study."""

    run: Run
    key: str
    subject: dict[str, Any]
    damage: Damaged | None  # of its subject's row
    with_signals: bool  # tables alone need neither the belt nor its cardiac part
    stored: StoredRecording | None = None  # while it is being studied

    @property
    def name(self) -> str:
        return self.run.names[self.key]

    def aliases(self) -> tuple[str, ...]:
        return self.run.catalogue.aliases(self.key)

    def recording(self, study: Study) -> Recording:
        if self.damage is not None:
            raise self.damage
        self.stored = self.run.marks.recording(self.key)
        file = Path(self.run.catalogue.about[self.key]["file"])
        recording = study.scored(self.stored.plain, self.aliases(), file) or self.stored.scored
        if self.key in self.run.started:
            return recording
        cause = failure_cause(self.run.store, self.run.name, self.key)
        if cause is None:
            raise LeftOut("not run")
        raise LeftOut("failed", cause)

    def result(self, recording: Recording) -> StrokeVolume:
        run = self.run
        result = load_stroke_volume(run.store, run.name, self.key, recording, self.with_signals)
        own = run.marks.own(self.key)
        assert self.stored is not None
        if run.is_stale(result, own, self.stored):
            warnings.warn(f"{self.name} is left out. {STALE}", stacklevel=2)
            raise LeftOut("not run", STALE)
        # Results of earlier revisions, and scoring that comes only now, were not in the fit.
        excluded = corrections_of(own, recording).excluded
        return replace(result, beats=with_excluded(result.beats, excluded))

    @contextmanager
    def leaving_out(self) -> Iterator[None]:
        try:
            yield
        except Damaged as error:
            warnings.warn(f"{self.name} is left out. {error}", stacklevel=2)
            raise LeftOut("damaged", str(error)) from error
        finally:
            self.stored = None


def write_tables(
    found: Run,
    out: Path,
    format: str,
    study: Study,
    report: Callable[[Outcome], str] | None = None,
    mapper: Mapper = map,
) -> CohortOutcome:
    """`study_cohort` of a run's results."""
    with_signals = report is not None or study.options.makes_standard_checks
    with_subject = subject_keys(found.store)
    sources = []
    for key in found.names:
        subject = {}
        damage = None
        try:
            subject = subject_of(found.store, key) if key in with_subject else {}
        except Damaged as error:
            damage = error
        sources.append(StoredSource(found, key, subject, damage, with_signals))
    with progress(len(sources), "export") as advance:

        def counted(function: Callable[[int], Any], numbers: Iterable[int]) -> Iterator[Any]:
            for result in mapper(function, numbers):
                yield result
                advance(1)

        cohort = study_cohort(sources, study, out, format, report, counted)
    if old := sorted(set(cohort.summary.revision.dropna()) - {REVISIONS[found.method]}):
        warnings.warn(
            f"{found.name} holds results of revision {' and '.join(map(str, old))} of the method, "
            f"and this gpuemd has revision {REVISIONS[found.method]}. The column revision marks "
            "them, and no mean mixes two. Measure anew with: gpuemd run STORE",
            stacklevel=3,
        )
    return cohort
