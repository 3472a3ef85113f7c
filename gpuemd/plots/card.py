"""The small table as which a result shows itself in a notebook."""

from collections.abc import Sequence
from html import escape

MOST_ROWS = 30
# These keep a notebook from reading users' text as mathematics.
PLAIN = "tex2jax_ignore mathjax_ignore"


def card(title: str, rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """The first row is the header. Everything is text, and is escaped."""
    if len(rows) > MOST_ROWS + 1:
        notes = [f"And {len(rows) - MOST_ROWS - 1:,} more.", *notes]
        rows = rows[: MOST_ROWS + 1]
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    return (
        f'<div class="{PLAIN}"><p><b>{escape(title)}</b></p><table class="dataframe">'
        + "".join(f"<tr>{line}</tr>" for line in lines)
        + "</table>"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "</div>"
    )
