from pathlib import Path

import pytest


@pytest.fixture(
    params=[
        "relative path",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("/a", "/a b")),
    ]
)
def tmp_path(tmp_path, monkeypatch, request):
    """Every reader meets a relative path, an absolute one, and ones with spaces."""
    monkeypatch.chdir(tmp_path)
    folder = (tmp_path if request.param.startswith("/") else Path()) / request.param.strip("/")
    folder.mkdir()
    return folder
