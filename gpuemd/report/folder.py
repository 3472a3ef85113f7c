"""A result as a folder of tables, a picture and a report."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gpuemd.analysis.stages import placed_beats
from gpuemd.analysis.study import Answers
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.engine.machine import usable_cores
from gpuemd.engine.processes import in_processes, may_fork
from gpuemd.io.output import whole_file, write_table


def write_folder(
    result: StrokeVolume,
    out: Path,
    ecg: tuple[Any, Any],
    title: str,
    note: str,
    truth: Any = None,
    answers: Answers | None = None,
    recording: str | None = None,
    figures: str | None = None,
    with_reports: bool = True,
    threads: int | None = None,
) -> str:
    """Write the files, and return a sentence that names them. `ecg` is its samples and its rate."""
    answers = answers or Answers()
    tables = _tables(result, answers)
    pages = ["figure.png", "report.html"] if with_reports else []
    # The files replace the last run's together, once all are made.
    with ExitStack() as files:
        drafts = {name: files.enter_context(whole_file(out / name)) for name in (*pages, *tables)}

        def write_page() -> None:
            write_report(
                result,
                drafts["report.html"],
                *ecg,
                title=title,
                note=note,
                conditions=answers.changes,
                marks=answers.marks,
                responses=answers.responses,
                match_lung_volume=answers.match_lung_volume,
                recording=recording,
                figures=figures_in(out / "figures", figures),
            )

        def write_the_rest() -> None:
            for name, table in tables.items():
                write_table(table(), drafts[name])
            if with_reports:
                write_overview(result, drafts["figure.png"], truth)

        if with_reports:  # Matplotlib is slow to import
            from gpuemd.report.gallery import figures_in
            from gpuemd.report.overview import write_overview
            from gpuemd.report.recording import write_report
        _do_all([write_page, write_the_rest] if with_reports else [write_the_rest], threads)
    *others, last = (*tables, *pages)
    return f"Wrote {', '.join(others)} and {last} in {out}"


def load_for_reports() -> None:
    """What a report takes long to load, for a process that has time to spare."""
    import gpuemd.report.recording  # noqa: F401
    from gpuemd.report.pages import plotting_library

    plotting_library()


def _tables(result: StrokeVolume, answers: Answers) -> dict[str, Callable[[], Any]]:
    """By file. Each is made only when it is written, perhaps in another process."""
    changes = answers.changes
    tables = {
        "trend.csv": lambda: result.trend.assign(unit=result.unit),
        "beats.csv": lambda: placed_beats(result, answers.marks).assign(unit=result.unit),
        "averages.csv": lambda: result.averages.assign(unit=result.unit),
    }
    if changes is not None:
        tables["conditions.csv"] = lambda: changes.assign(unit=result.unit)
    if answers.responses is not None:
        tables["responses.csv"] = lambda: answers.responses
    if len(result.scores):
        tables["scores.csv"] = lambda: result.scores
    return tables


def _do_all(jobs: list[Callable[[], Any]], threads: int | None) -> None:
    """Side by side, where that is safe and allowed."""
    if may_fork() and min(threads or len(jobs), usable_cores(), len(jobs)) > 1:
        list(in_processes(lambda k: jobs[k](), range(len(jobs)), len(jobs)))
    else:
        for job in jobs:
            job()
