"""The pipelines, the notebooks and the manual's examples all run."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gpuemd
from docs.draw import run_page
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
    with pytest.raises(SystemExit):
        pipeline("slurm.py s.zarr --cores 6 --dry-run")
    script = capsys.readouterr().out
    assert "--cpus-per-task=6" in script and "--nthreads 1" in script


@pytest.mark.slow
def test_the_site_builds_without_a_warning_and_each_notebook_draws(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", tmp_path / "site"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
    for notebook in ROOT.glob("notebooks/*.py"):
        assert "_images/" in (tmp_path / f"site/notebooks/{notebook.stem}.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_draw_its_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "night.edf", duration=60)
    run_page(page, tmp_path)
    shown = re.findall(r"\(pictures/(.*?)\)", page.read_text(encoding="utf-8"))
    assert {path.name for path in tmp_path.glob("*.png")} == set(shown)


def test_the_pages_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        links = re.findall(r"\]\(([\w./-]+)[)#]", page.read_text(encoding="utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == [], page


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   (\w+)$", (ROOT / "docs/api.rst").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(gpuemd.__all__)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "accuracy",
        "against",
        "cohort",
        "denoising",
        "engine",
        "false_alarms",
        "mode_choice",
        "pressure",
        "transplant",
    ],
)
def test_a_benchmark_explains_itself(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(ROOT / f"benchmarks/{name}.py"), run_name="__main__")
    assert f"usage: python -m benchmarks.{name}" in capsys.readouterr().out
