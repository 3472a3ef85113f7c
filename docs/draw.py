"""Draws docs/pictures: python docs/draw.py

A picture is the figure that the code block just above it leaves.
"""

import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*!\[[^]]*\]\(pictures/([\w-]+\.png)\))?", re.DOTALL)


def run_page(page: Path, pictures: Path) -> None:
    """Run a page's blocks in order, in the working folder."""
    names = {"__name__": "example"}
    for code, picture in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(code, names)
        if picture:
            plt.figure(plt.get_fignums()[-1]).savefig(
                pictures / picture, dpi=80, bbox_inches="tight"
            )
        plt.close("all")


if __name__ == "__main__":
    sys.path.append(str(DOCS.parent))
    from tests.files import write_edf

    for page in sorted(DOCS.glob("*.md")):
        if "(pictures/" in page.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                write_edf(Path("night.edf"), duration=60)
                run_page(page, DOCS / "pictures")
