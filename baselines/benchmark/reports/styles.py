"""What all the benchmark's figures share: their widths, each learner's look, and the legend."""

import textwrap
from collections.abc import Iterable, Mapping
from itertools import cycle, product
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from baselines.runs import figures

# In inches. A page is that of a report, and the other two are a paper's.
PAGE_WIDTH, TEXT_WIDTH, COLUMN_WIDTH = 11.5, 6.75, 3.25
LONGEST_LABEL = 48

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9", "#222222", "#8c6d31"
# Dashes, marker and hatching. Each time that the colours run out, they start again with the next.
_PATTERNS = ("-", "o", ""), ("--", "^", "////"), (":", "s", "...."), ("-.", "X", "xxxx")
_LETTER_WIDTH, _LINE_HEIGHT = 0.62, 1.5  # in font sizes
_KEY_LETTERS = 4  # the room that a legend's sample of a line takes


class Style(NamedTuple):
    """How one learner is drawn, as a line, as dots or as a bar."""

    colour: str
    dashes: str
    marker: str
    hatch: str

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for Matplotlib's `plot`."""
        return {"color": self.colour, "linestyle": self.dashes}

    @property
    def dots(self) -> dict[str, Any]:
        """Keywords for `plot`, where the points are not joined."""
        return {"color": self.colour, "linestyle": "", "marker": self.marker}


def styles_of(labels: Iterable[str]) -> dict[str, Style]:
    """A style for each label. The first 32 all differ."""
    styles = [Style(colour, *pattern) for pattern, colour in product(_PATTERNS, _COLOURS)]
    return dict(zip(labels, cycle(styles)))


def grid(count: int, most_columns: int) -> tuple[Figure, np.ndarray]:
    """A figure with this many panels, by row and column. Spare ones in the last row are removed."""
    columns = min(count, most_columns)
    figure, axes = figures.panels(ceil(count / columns), columns)
    for panel in axes.flat[count:]:
        panel.remove()
    return figure, axes


def with_legend(figure: Figure, keys: Mapping[str, Any], width: float, height: float) -> Figure:
    """Give the figure this size in inches, and add a legend below that.

    `keys` has, for each label, the keywords that it was plotted with, or else its bars.
    """
    labels = [shortened(label, width) for label in keys]
    font_inches = rcParams["font.size"] / 72
    letters_in_row = width / (_LETTER_WIDTH * font_inches)
    lengths = sorted((len(label) + _KEY_LETTERS for label in labels), reverse=True)
    columns = max((n for n in (2, 3) if sum(lengths[:n]) < letters_in_row), default=1)
    samples = [Line2D([], [], **key) if isinstance(key, dict) else key for key in keys.values()]
    legend = figure.legend(
        samples, labels, loc="outside lower center", ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    legend_height = _LINE_HEIGHT * font_inches * ceil(len(labels) / columns)
    figure.set_size_inches(width, round(height + legend_height, 1))
    return figure


def shortened(label: str, width: float) -> str:
    """A label that fits a figure of this width. It is cut in the middle, as it ends with flags."""
    half = LONGEST_LABEL // (3 if width == COLUMN_WIDTH else 2)
    return label if len(label) <= 2 * half else f"{label[:half]}…{label[-half:]}"


def axis_title(title: str) -> str:
    return textwrap.fill(title, 24)


def percent_tick(share: float, _: int) -> str:
    return f"{100 * share:g}%"
