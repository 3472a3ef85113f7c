"""Builds wheels for Linux, macOS and Windows, on x86-64 and ARM, from any one of them.

uv run python -m tools.wheels [FOLDER]
"""

import os
import subprocess
import sys
from pathlib import Path

from tools.kernels import TARGETS

if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "dist").resolve()
    for tag in TARGETS:
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(folder)],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"GPUEMD_TARGET": tag},
            check=True,
        )
