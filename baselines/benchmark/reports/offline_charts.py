"""Pictures of the suites that learn or estimate from logs. Each is of the runs that finished."""

from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture
from baselines.benchmark.reports.styles import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    grid,
    percent_tick,
    shortened,
    styles_of,
    with_legend,
)
from baselines.runs import figures

FARTHEST = -0.1, 1.3  # a share beyond these is drawn at the edge
MOST_COLUMNS = 4


def against_truth(sweeps: Sweeps, width: float) -> Figure | None:
    """A dot for each candidate of each task: its estimate against its true value."""

    def points(run: Any) -> np.ndarray:
        return np.column_stack([run.true_values, [row[0] for row in run.estimates]]) / run.optimum

    return _scatter(sweeps, points, "true value", "estimate", width)


def against_loggers(sweeps: Sweeps, width: float) -> Figure | None:
    """A dot for each task: what the learned policy earns against what the logging policy did."""

    def points(run: Any) -> np.ndarray:
        return np.array([[run.logged, run.score.fraction_of_optimum]])

    return _scatter(sweeps, points, "logging policy", "learned policy", width)


def _scatter(
    sweeps: Sweeps, points: Callable[[Any], np.ndarray], across: str, up: str, width: float
) -> Figure | None:
    """A panel for each sweep, and a colour for each family. None if no run finished."""
    if not (sweeps := {label: each for label, each in sweeps.items() if each.finished}):
        return None
    figure, axes = grid(len(sweeps), MOST_COLUMNS)
    keys = {family: style.dots for family, style in styles_of(cells.by_family(sweeps)).items()}
    for panel, (label, results) in zip(axes.flat, sweeps.items(), strict=False):
        panel.axline((0, 0), slope=1, c=figures.GREY, lw=1)
        for each in results.scenarios:
            drawn = np.reshape([*map(points, each.finished)], (-1, 2)).clip(*FARTHEST)
            small_dots = keys[each.scenario.name] | {"marker": ".", "markeredgewidth": 0}
            panel.plot(*drawn.T, **small_dots, alpha=0.7, clip_on=False)
        panel.set_title(shortened(label, COLUMN_WIDTH), size="medium", parse_math=False)
        panel.set(xlabel=across, ylabel=up, xlim=FARTHEST, ylim=FARTHEST)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticks([0, 0.5, 1])
            axis.set_major_formatter(percent_tick)
    side = width / MOST_COLUMNS
    return with_legend(figure, keys, min(side * (len(sweeps) + 1), width), side * len(axes))


def coverage(sweeps: Sweeps) -> list[Picture]:
    """For each family, a bar for each sweep that has intervals."""
    families, styles = cells.by_family(sweeps), styles_of(sweeps)
    means: dict[str, dict[int, float]] = {label: {} for label in sweeps}
    for place, held in enumerate(families.values()):
        for label, records in held.items():
            if shares := records.measured(lambda run: run.coverage):
                means[label][place] = fmean(shares)
    if not (means := {label: by_place for label, by_place in means.items() if by_place}):
        return []
    figure, [[panel]] = figures.panels(1, 1)
    bars, bar_width = {}, 0.8 / len(means)
    for order, (label, by_place) in enumerate(means.items()):
        middles = np.array(list(by_place)) - 0.4 + (order + 0.5) * bar_width
        look = {"color": styles[label].colour, "hatch": styles[label].hatch, "edgecolor": "white"}
        bars[label] = panel.bar(middles, list(by_place.values()), bar_width, **look)
    panel.axhline(0.95, c=figures.INK, ls="--", lw=1)
    panel.set_xticks(range(len(families)), list(families))
    panel.set(ylim=(0, 1.02), ylabel="intervals that hold the truth")
    panel.yaxis.set_major_formatter(percent_tick)
    with_legend(figure, bars, PAGE_WIDTH, 3)
    description = "The share of intervals that hold the truth, by family"
    return [Picture("Coverage, against the 95% that is due", description, figures.as_png(figure))]
