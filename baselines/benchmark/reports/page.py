"""Tables and pictures, fitted to a terminal or set in one self-contained HTML page."""

import base64
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from rich.cells import cell_len

WIDTH = 100
NARROWEST_WRAP = 28  # an estimate and its interval stay on one line
# What a terminal's table adds: between two columns, and at its two edges together.
_GAP, _EDGES = 3, 2


class Table(NamedTuple):
    """Cells of text. The first `keys` columns name a row, and are repeated if it is split."""

    heading: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1

    def with_column(self, name: str, cells: Iterable[str]) -> "Table":
        rows = [(*row, cell) for row, cell in zip(self.rows, cells, strict=True)]
        return self._replace(columns=(*self.columns, name), rows=rows)


class Picture(NamedTuple):
    heading: str
    description: str
    png: bytes


class Text(NamedTuple):
    """Text that is shown as it is, in a font of fixed width."""

    heading: str
    text: str


Section = Table | Picture | Text


def render(
    title: str,
    headline: str,
    warnings: Sequence[str],
    explanation: str,
    sections: Sequence[Section],
) -> str:
    """An HTML page that needs no other file. All text is escaped."""
    import jinja2  # slow to import

    template = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        title=title,
        headline=headline,
        warnings=warnings,
        explanation=explanation,
        sections=sections,
        base64=lambda png: base64.b64encode(png).decode(),
    )


def fitted(table: Table) -> list[Table]:
    """Tables of at most `WIDTH`. Long text is wrapped, and columns left over get another table."""
    lines = [table.columns, *table.rows]
    natural = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for limit in range(WIDTH, NARROWEST_WRAP - 1, -1):
        widths = [min(width, limit) for width in natural]
        if _total(widths) <= WIDTH:
            break
    keys = list(range(table.keys))
    parts = [keys.copy()]
    for column in range(table.keys, len(widths)):
        if _total([widths[each] for each in (*parts[-1], column)]) > WIDTH:
            parts.append(keys.copy())
        parts[-1].append(column)

    made = []
    for place, part in enumerate(parts):
        columns, *rows = ([wrapped(line[each], limit) for each in part] for line in lines)
        heading = table.heading + (" (continued)" if place else "")
        made.append(Table(wrapped(heading), columns, rows, table.keys))
    return made


def wrapped(text: str, width: int = WIDTH) -> str:
    if cell_len(text) <= width:
        return text
    is_wide = cell_len(text) > len(text)  # some scripts take two cells for a letter
    return textwrap.fill(text, width // 2 if is_wide else width, break_on_hyphens=False)


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1) + _EDGES
