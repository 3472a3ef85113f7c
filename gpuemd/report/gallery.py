"""A report's figures: as pictures in its page, and perhaps as files for a journal."""

import base64
import io
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.text import Text

from gpuemd.io.output import safe_name, whole_file

FORMATS = (".pdf", ".svg")
PAGE_WIDTH = 7.1  # inches, or 180 mm: the two columns of most journals
SMALLER_TEXT = 0.8  # which brings the usual 10 points to 8
EDITABLE_TEXT = {"pdf.fonttype": 42, "svg.fonttype": "none"}  # journals refuse Type 3 fonts


@dataclass(frozen=True, eq=False)
class Gallery:
    pattern: Path | None = None  # of the files, in whose name * stands for each figure's
    names: set[str] = field(default_factory=set)  # of those so far

    def __post_init__(self) -> None:
        if self.pattern and ("*" not in self.pattern.name or self.pattern.suffix not in FORMATS):
            raise ValueError(
                f"figures must be a name such as figures/*.pdf or *.svg, not {self.pattern.name}."
            )

    def picture(self, figure: Figure, name: str) -> str:
        """The figure as an image's source. It is saved too."""
        buffer = io.BytesIO()
        with warnings.catch_warnings():  # users' names stand in the page's text too, in any script
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(buffer, format="png", dpi=120)
        self.save(figure, name)
        return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()

    def save(self, figure: Figure, name: str) -> None:
        """This leaves the figure at a page's size."""
        if self.pattern is None:
            return
        name = safe_name(name).lower()
        if name in self.names:
            name = f"{name}-{len(self.names)}"
        self.names.add(name)
        width, height = figure.get_size_inches()
        figure.set_size_inches(min(PAGE_WIDTH, SMALLER_TEXT * width), SMALLER_TEXT * height)
        for text in figure.findobj(Text):
            text.set_fontsize(SMALLER_TEXT * float(text.get_fontsize()))
        path = self.pattern.with_name(self.pattern.name.replace("*", name))
        with mpl.rc_context(EDITABLE_TEXT), whole_file(path) as draft:  # type: ignore[arg-type]
            figure.savefig(draft, dpi=300)


def figures_in(folder: Path, format: str | None) -> Path | None:
    return None if format is None else folder / f"*.{format}"
