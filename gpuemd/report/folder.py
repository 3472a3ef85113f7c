"""A result as a folder of tables, a picture and a report."""

from pathlib import Path
from typing import Any

from gpuemd.analysis.stages import placed_beats
from gpuemd.analysis.study import Answers
from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.io.output import whole_file, write_table
from gpuemd.report.gallery import figures_in
from gpuemd.report.overview import write_overview
from gpuemd.report.recording import write_report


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
) -> str:
    """Write the files, and return a sentence that names them. `ecg` is its samples and its rate."""
    answers = answers or Answers()
    beats = placed_beats(result, answers.marks)
    tables = {"trend": result.trend, "beats": beats, "averages": result.averages}
    tables = {name: table.assign(unit=result.unit) for name, table in tables.items()}
    if answers.changes is not None:
        tables["conditions"] = answers.changes.assign(unit=result.unit)
    if answers.responses is not None:
        tables["responses"] = answers.responses
    # The files replace the last run's together, once all are made.
    with whole_file(out / "report.html") as report, whole_file(out / "figure.png") as figure:
        write_report(
            result,
            report,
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
        write_overview(result, figure, truth)
        for name, table in tables.items():
            write_table(table, out / f"{name}.csv")
    if len(result.scores):
        write_table(result.scores, out / "scores.csv")
    return f"Wrote {'.csv, '.join(tables)}.csv, figure.png and report.html in {out}"
