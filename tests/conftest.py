import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder


@pytest.fixture
def bars(monkeypatch):
    """The progress bars that a notebook would show, without their delay."""
    shown = []

    def tqdm(**options):
        shown.append(bar := SimpleNamespace(**options, steps=[], closed=False))
        bar.update, bar.close = bar.steps.append, lambda: setattr(bar, "closed", True)
        return bar

    monkeypatch.setitem(sys.modules, "ipykernel", SimpleNamespace())
    monkeypatch.setattr("tqdm.tqdm", tqdm)
    monkeypatch.setattr("gpuemd.engine.progress.DELAY", -1)
    return shown
