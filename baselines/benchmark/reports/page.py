"""One self-contained HTML page of tables and pictures. All text is escaped."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from baselines.benchmark.reports.tables import Table


class Picture(NamedTuple):
    heading: str
    description: str
    png: bytes


def render(
    title: str,
    headline: str,
    warnings: Sequence[str],
    explanation: str,
    sections: Sequence[Table | Picture],
) -> str:
    template = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        title=title,
        headline=headline,
        warnings=warnings,
        explanation=explanation,
        sections=sections,
        base64=lambda png: base64.b64encode(png).decode(),
    )
