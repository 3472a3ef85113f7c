"""Installs as a user would, outside the checkout. The dependencies come from this environment."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.files import write_edf

ROOT = Path(__file__).parents[1]
UV = os.environ.get("UV") or shutil.which("uv")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not UV or not (ROOT / ".git").exists(), reason="needs uv and a git checkout"
    ),
]


def install_and_run(tmp_path, source, *commands, **env):
    subprocess.run(
        [
            UV,
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--refresh-package",
            "gpuemd",
            "--python",
            sys.executable,
            "--target",
            tmp_path / "site",
            source,
        ],
        env=os.environ | env,
        check=True,
    )
    # -S keeps this environment's own, editable gpuemd out of the way.
    path = os.pathsep.join(
        [str(tmp_path / "site"), *(p for p in sys.path if p.endswith("site-packages"))]
    )
    write_edf(tmp_path / "a.edf")
    runs = [
        subprocess.run(
            [sys.executable, "-S", "-m", "gpuemd", *c.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        for c in commands
    ]
    assert [run.returncode for run in runs] == [0] * len(runs), runs
    return "".join(run.stdout + run.stderr for run in runs)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_a_wheel_built_from_the_sdist_runs_on_the_kernel(tmp_path):
    subprocess.run([UV, "build", "-q", "--out-dir", tmp_path, ROOT], check=True)
    assert "clear heartbeat" in install_and_run(
        tmp_path, next(tmp_path.glob("*.whl")), "sv a.edf --backend cpu"
    )
    # The types reach a user's mypy, from the wheel alone.
    subprocess.run([UV, "venv", "-q", "--python", sys.executable, tmp_path / "env"], check=True)
    python = next((tmp_path / "env").glob("*/python"))
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run([UV, "pip", "install", "-q", "--no-deps", "-p", python, wheel], check=True)
    code = "from gpuemd import eemd\neemd([1], members=9).members + 1\neemd([1], members='many')"
    command = [sys.executable, "-m", "mypy", "--python-executable", python, "-c", code]
    said = subprocess.run(command, cwd=tmp_path / "env", capture_output=True, text=True).stdout
    assert ':3: error: Argument "members"' in said and "Found 1 error" in said, said


def test_without_a_compiler_it_gets_the_kernel_through_zig(tmp_path):
    subprocess.run([UV, "build", "-q", "--sdist", "--out-dir", tmp_path, ROOT], check=True)
    sdist = next(tmp_path.glob("*.tar.gz"))
    printed = install_and_run(tmp_path, sdist, "info --check", PATH="", CXX="no-such-compiler")
    assert "cpu: available" in printed and printed.count(": ok") >= 8


def test_without_a_kernel_it_runs_on_numpy_and_says_so(tmp_path):
    subprocess.run([UV, "build", "-q", "--sdist", "--out-dir", tmp_path, ROOT], check=True)
    sdist = next(tmp_path.glob("*.tar.gz"))
    printed = install_and_run(tmp_path, sdist, "sv a.edf", GPUEMD_TARGET="none")
    assert printed.count("slow numpy backend") == 1 and "clear heartbeat" in printed


LEAN = """
import numpy as np, gpuemd
x = np.random.default_rng(0).standard_normal((2, 300))
for name in "emd eemd ceemd ceemdan iceemdan mask_sift memd meemd".split():
    d = getattr(gpuemd, name)(x if name != "meemd" else x.reshape(20, 30))
    print(d.backend)
gpuemd.mask_sift(x, iterate=True), gpuemd.emd(x[0] + 1j * x[1]), gpuemd.denoise(x)
gpuemd.rolling(x[0], 64), gpuemd.extend(gpuemd.eemd(x, envelope="pchip"), 10)
for lacking in (d.to_xarray, d.plot, lambda: gpuemd.stroke_volume):
    try:
        lacking()
    except ModuleNotFoundError as error:
        print(error)
"""


def test_the_lean_install_is_small_and_runs_every_decomposition(tmp_path):
    manual = (ROOT / "docs/getting-started.md").read_text(encoding="utf-8")
    line = re.search(r"(?m)^pip install numpy .*$", manual)[0]
    subprocess.run([UV, "venv", "-q", "--python", sys.executable, tmp_path / "env"], check=True)
    python = next((tmp_path / "env").glob("*/python"))
    for command in line.split(" && "):
        env = os.environ | {"UV_COMPILE_BYTECODE": "1"}
        subprocess.run([UV, *command.split(), "-q", "-p", python], cwd=ROOT, env=env, check=True)
    site = next((tmp_path / "env").glob("lib/*/site-packages"))
    assert sum(path.stat().st_size for path in site.rglob("*")) < 100e6
    done = subprocess.run([python, "-c", LEAN], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split()[:8] == ["cpu"] * 8, done.stderr
    assert done.stdout.count("Run: pip install") == 3 and "'matplotlib'" in done.stdout
