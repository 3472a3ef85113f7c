import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpuemd.engine.native import KERNELS
from tools.kernels import UNITS

CHECKS = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("g++"), reason="needs Linux and GCC"
)
def test_the_kernels_pass_their_tests_under_address_sanitizer(tmp_path):
    units = UNITS if os.uname().machine == "x86_64" else {"baseline": []}
    compile_ = ["g++", "-std=c++17", *CHECKS.split(), "-shared", "-fPIC", KERNELS / "cpu.cpp"]
    compile_.append("-fvisibility=hidden")  # as the build does, or the libraries share their tables
    builds = [
        subprocess.Popen([*compile_, *f, "-o", tmp_path / f"sift-{u}.so"]) for u, f in units.items()
    ]
    assert not any([build.wait() for build in builds])
    runtime = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    env = os.environ | {
        "LD_PRELOAD": " ".join(runtime),
        "ASAN_OPTIONS": "detect_leaks=0",
        "SANITIZED_KERNELS": str(tmp_path),
        "STAND_IN_FLAGS": CHECKS,
    }
    tests = Path(__file__).with_name("test_sifting.py")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qs",
        "-p",
        "no:cacheprovider",
        "-k",
        "not numpy and not self_check",
        "-m",
        "not gpu",
        tests,
    ]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
