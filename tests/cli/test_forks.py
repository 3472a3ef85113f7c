"""The command in a process of its own, which may fork."""

import subprocess
import sys

import pytest

from gpuemd.cli import main
from tests.files import write_edf


@pytest.mark.slow
def test_forks_give_the_same_files_as_one_thread(tmp_path):
    write_edf(tmp_path / "a.edf", duration=800)
    command = [sys.executable, "-m", "gpuemd", "sv", "a.edf", "--out"]
    for out, more in (("forks", []), ("one", ["--threads", "1"])):
        done = subprocess.run([*command, out, *more], cwd=tmp_path, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
    forks, one = (
        {path.name: path.read_bytes() for path in (tmp_path / out).iterdir()}
        for out in ("forks", "one")
    )
    assert len(one) == 5 and [name for name in one if one[name] != forks[name]] == []


def test_no_reports_leaves_the_tables(tmp_path, capsys):
    write_edf(tmp_path / "a.edf", duration=30)
    assert main(["sv", str(tmp_path / "a.edf"), "--no-reports", "--out", str(tmp_path / "o")]) == 0
    assert {path.name for path in tmp_path.glob("o/*")} == {
        "beats.csv",
        "trend.csv",
        "averages.csv",
    }
    assert "report" not in capsys.readouterr().out.splitlines()[-1].rpartition(" in ")[0]
