"""A result as a folder of tables, a picture and a report."""

from pathlib import Path
from typing import Any

from gpuemd.cardio.belt.result import StrokeVolume
from gpuemd.io.output import whole_file, write_table
from gpuemd.report.overview import write_overview
from gpuemd.report.recording import write_report


def write_folder(
    result: StrokeVolume, out: Path, ecg: tuple[Any, Any], title: str, note: str, truth: Any = None
) -> str:
    """Write the files, and return a sentence that names them. `ecg` is its samples and its rate."""
    # The files replace the last run's together, once all are made.
    with whole_file(out / "report.html") as report, whole_file(out / "figure.png") as figure:
        write_report(result, report, *ecg, title=title, note=note)
        write_overview(result, figure, truth)
        write_table(result.beats.assign(unit=result.unit), out / "beats.csv")
    write_table(result.averages.assign(unit=result.unit), out / "averages.csv")
    if len(result.scores):
        write_table(result.scores, out / "scores.csv")
    return f"Wrote beats.csv, averages.csv, figure.png and report.html in {out}"
