"""What the HTML reports share: the templates, and packing data into a page."""

import base64
import gzip
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from gpuemd._version import __version__
from gpuemd.io.output import whole_file

TEMPLATES = Path(__file__).with_name("templates")


def write_page(template: str, path: Path, **values: Any) -> None:
    """Fill a template. Everything in `values` is escaped, so users' text stays text."""
    page = _environment().get_template(template).render(version=__version__, **values)
    with whole_file(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined
    )


def pack(content: bytes) -> str:
    """Bytes as text that the browser can unpack by itself."""
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


@cache
def plotting_library() -> str:
    from plotly.offline import get_plotlyjs

    return pack(get_plotlyjs().encode())
