"""The one path from recordings to a study's answers, whether they lie in files or in a store."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, Protocol

import pandas as pd

from gpuemd.analysis.covariate import covariate_of
from gpuemd.analysis.procedure import Procedure, procedure_of
from gpuemd.analysis.stages import placed_beats
from gpuemd.analysis.study import Answers, Study, StudyOptions
from gpuemd.analysis.summary import (
    Findings,
    summary_row,
    summary_table,
    with_subject,
    write_findings,
)
from gpuemd.cardio.belt.piece import COLUMNS
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.cardio.stats.reference import REFERENCE
from gpuemd.cardio.stats.trend import TREND
from gpuemd.io.output import Rows, as_rows, table_writer, write_table
from gpuemd.io.recording import Recording
from gpuemd.validate import choice

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # as `map` is
TEXT_COLUMNS = ("recording", "flag", "unit", "stage", "clock_time")
COLUMN_TYPES = dict.fromkeys(TEXT_COLUMNS, str) | {"beats": int, "revision": int}

# The filters of warnings are the whole process's, and threads that change them at once lose some.
_one_at_a_time = Lock()


class LeftOut(Exception):
    """A recording that gives no result. The rest of its cohort goes on."""

    def __init__(self, status: str, cause: str = "") -> None:
        super().__init__(cause)
        self.status = status
        self.cause = cause


class Source(Protocol):
    """Where one recording and its result come from."""

    @property
    def name(self) -> str: ...

    @property
    def subject(self) -> dict[str, Any]:
        """Its row of the subjects' table."""

    def aliases(self) -> tuple[str, ...]:
        """The names by which a table may mean it."""

    def recording(self, study: Study) -> Recording:
        """With the events that the study names, or else with its own scoring."""

    def result(self, recording: Recording) -> StrokeVolume: ...

    def leaving_out(self) -> AbstractContextManager[None]:
        """Inside it, an error that concerns this recording alone becomes `LeftOut`."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that a study has of one recording."""

    name: str
    recording: Recording
    result: StrokeVolume
    answers: Answers


@dataclass(frozen=True, eq=False)
class CohortOutcome:
    summary: pd.DataFrame
    findings: dict[str, Findings]
    links: dict[str, str]  # to each recording's report, by name, from the cohort's folder
    procedures: list[Procedure]  # of the recordings that gave a result
    options: StudyOptions


def study_recording(source: Source, study: Study) -> Outcome:
    recording = study.with_artefacts(source.recording(study), source.aliases())
    # A fault in the marks should show before the long work.
    marks = study.marks_of(recording, source.aliases(), source.name)
    result = study.with_reference(source.result(recording), recording, source.name)
    answers = study.answer(result, recording, marks, source.name, result.revision)
    return Outcome(source.name, recording, result, answers)


@dataclass(frozen=True, eq=False)
class _Digest:
    """What a cohort keeps of one recording. It is small, and may come from another process."""

    row: dict[str, Any]
    beats: Rows | None = None
    spans: Rows | None = None
    answers: Answers | None = None
    procedure: Procedure | None = None
    link: str | None = None
    seen: frozenset[str] = frozenset()  # as in `Study`
    warned: tuple[Warning, ...] = ()  # in another process, whose warnings nobody sees


def study_cohort(
    sources: Sequence[Source],
    study: Study,
    out: Path,
    format: str,
    report: Callable[[Outcome], str] | None = None,
    mapper: Mapper = map,
) -> CohortOutcome:
    """Write a cohort's tables into `out`, with one recording in each process's memory at a time.

    `report` writes each recording's own report, and returns the link to it. `mapper` is like `map`,
    and may use other processes.
    """
    choice("format", format, ("csv", "parquet"))
    subjects = {source.name: source.subject for source in sources}
    by = covariate_of(subjects, study.options.by)
    digest = partial(_digest, sources, study, format, report, os.getpid())
    rows = []
    answers = {}
    links = {}
    procedures = []
    with (
        table_writer(out / f"beats.{format}") as add_beats,
        table_writer(out / f"trend.{format}") as add_spans,
    ):
        add_beats(_labelled(pd.DataFrame(), _beat_columns(study), {}))
        add_spans(_labelled(pd.DataFrame(), TREND, {}))
        for source, found in zip(sources, mapper(digest, range(len(sources))), strict=True):
            for warning in found.warned:
                warnings.warn(warning, stacklevel=2)
            study.seen.update(found.seen)
            rows.append(with_subject(found.row, source.subject))
            if found.answers is not None:
                add_beats(found.beats)
                add_spans(found.spans)
                answers[source.name] = found.answers
                procedures.append(found.procedure)
            if found.link is not None:
                links[source.name] = found.link
    study.name_unused_rows()
    summary = summary_table(rows)
    write_table(summary, out / f"summary.{format}")
    findings = write_findings(answers, subjects, by, out, format)
    return CohortOutcome(summary, findings, links, procedures, study.options)


def _digest(
    sources: Sequence[Source],
    study: Study,
    format: str,
    report: Callable[[Outcome], str] | None,
    caller: int,
    number: int,
) -> _Digest:
    """`caller` is the number of the process that writes the tables."""
    study = replace(study, seen=set())
    catcher = warnings.catch_warnings(record=True) if os.getpid() != caller else nullcontext()
    with _one_at_a_time, catcher as warned:
        found = _studied(sources[number], study, format, report)
    messages = tuple(warning.message for warning in warned or ())
    return replace(found, seen=frozenset(study.seen), warned=messages)  # type: ignore[arg-type]


def _studied(
    source: Source, study: Study, format: str, report: Callable[[Outcome], str] | None
) -> _Digest:
    row: dict[str, Any] = {"recording": source.name}
    try:
        with source.leaving_out():
            outcome = study_recording(source, study)
            link = report(outcome) if report else None
    except LeftOut as left_out:
        return _Digest(row | {"status": left_out.status, "cause": left_out.cause})
    row |= summary_row(outcome.result)
    beats = placed_beats(outcome.result, outcome.answers.marks)
    return _Digest(
        row,
        beats=as_rows(_labelled(beats, _beat_columns(study), row), format),
        spans=as_rows(_labelled(outcome.result.trend, TREND, row), format),
        answers=outcome.answers,
        procedure=procedure_of(outcome.result),
        link=link,
    )


def _beat_columns(study: Study) -> tuple[str, ...]:
    return (*COLUMNS, *([REFERENCE] if study.options.reference else []), "stage", "clock_time")


def _labelled(table: pd.DataFrame, columns: tuple[str, ...], row: dict[str, Any]) -> pd.DataFrame:
    """The table with the same columns and types for every recording, as Parquet needs."""
    labels = {name: row.get(name) for name in ("recording", "unit", "revision")}
    table = table.assign(**labels).reindex(columns=["recording", *columns, "unit", "revision"])
    return table.astype({column: COLUMN_TYPES.get(column, float) for column in table})
