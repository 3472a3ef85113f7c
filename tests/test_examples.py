"""The pipelines, the notebooks and the manual's examples all run."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from docs import build_api
from tests.files import write_edf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def pipeline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "pipelines")

    def run(line):
        monkeypatch.setattr(sys, "argv", line.split())
        runpy.run_path(str(ROOT / "pipelines" / sys.argv[0]), run_name="__main__")

    return run


@pytest.mark.parametrize(
    "line, table, rows",
    [
        ("double_decomposition.py --subjects 1 --members 100", "double-against-reference", 3),
        ("fixed_modes.py --subjects 1 --members 20", "fixed-against-reference", 1),
        ("scored_modes.py --subjects 2 --members 30", "scored-runs", 55),
        ("pulse_contour.py", "pulse-errors", 2),
        ("population.py --subjects 2 --methods adaptive", "population", 2),
    ],
)
@pytest.mark.slow
def test_a_study_writes_its_tables_and_figures(pipeline, line, table, rows):
    pipeline(line)
    assert len(pd.read_csv(f"results/{table}.csv").dropna()) == rows and any(
        Path("results").glob("*.png")
    )


def test_a_study_takes_a_users_files(pipeline, tmp_path):
    s = write_edf(tmp_path / "a.edf", duration=60)
    pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume}).to_csv("a.csv")
    pipeline("fixed_modes.py a.edf --references . --members 20")
    assert pd.read_csv("results/fixed-against-reference.csv").pairs[0] == 6


def test_the_slurm_script_asks_for_a_worker_a_core(pipeline, capsys):
    pytest.importorskip("dask_jobqueue")
    with pytest.raises(SystemExit):
        pipeline("slurm.py s.zarr --cores 6 --dry-run")
    script = capsys.readouterr().out
    assert "--cpus-per-task=6" in script and "--nthreads 1" in script


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.name)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = pytest.importorskip("jupytext").read(path)
    pytest.importorskip("nbclient").execute(notebook, cwd=tmp_path, kernel_name="python3")
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "night.edf", duration=60)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "example"})
    assert [
        link
        for link in re.findall(r"\]\(([\w./-]+)[)#]", text)
        if not (page.parent / link).exists()
    ] == []


def test_the_api_page_is_what_the_docstrings_give():
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == build_api.render(), (
        "run: python docs/build_api.py"
    )
