"""Pictures of the suites that learn or estimate from logs. Each is of the runs that finished."""

from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from baselines.benchmark.reports import cells, charts
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.charts import PAGE_WIDTH
from baselines.benchmark.reports.page import Picture
from baselines.runs import figures

FARTHEST = -0.1, 1.3  # a share beyond these is drawn at the edge


def estimates(sweeps: Sweeps) -> list[Picture]:
    def points(run: Any) -> np.ndarray:
        return np.column_stack([run.true_values, [row[0] for row in run.estimates]]) / run.optimum

    heading = "Estimates against the truth, as shares of the optimum"
    return _scatter(sweeps, heading, points, "true value", "estimate")


def against_loggers(sweeps: Sweeps) -> list[Picture]:
    def points(run: Any) -> np.ndarray:
        return np.array([[run.logged, run.score.fraction_of_optimum]])

    heading = "Each learner against its logger, as shares of the optimum"
    return _scatter(sweeps, heading, points, "logging policy", "learned policy")


def _scatter(
    sweeps: Sweeps, heading: str, points: Callable[[Any], np.ndarray], across: str, up: str
) -> list[Picture]:
    """A panel for each sweep, and a colour for each family."""
    if not (sweeps := {label: each for label, each in sweeps.items() if each.finished}):
        return []
    columns, styles = min(len(sweeps), 4), charts.styles_of(cells.by_family(sweeps))
    figure, axes = figures.panels(-(-len(sweeps) // columns), columns)
    for panel, (label, results) in zip(axes.flat, sweeps.items(), strict=False):
        panel.axline((0, 0), slope=1, c=figures.GREY, lw=1)
        for each in results.scenarios:
            drawn = np.reshape([*map(points, each.finished)], (-1, 2)).clip(*FARTHEST)
            panel.plot(*drawn.T, ".", c=styles[each.scenario.name][1], alpha=0.6, clip_on=False)
        panel.set_title(charts.short(label, charts.COLUMN_WIDTH), size=9, parse_math=False)
        panel.set(xlabel=across, ylabel=up, xlim=FARTHEST, ylim=FARTHEST)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(PercentFormatter(1, 0))
    for panel in axes.flat[len(sweeps) :]:
        panel.remove()
    styles = {family: (charts.DOT, colour) for family, (_, colour) in styles.items()}
    charts.with_legend(figure, styles, min(2 + 3 * columns, PAGE_WIDTH), 3.1 * len(axes))
    description = "On the grey line the two are equal. A share beyond the axes is at their edge"
    return [Picture(heading, description, figures.as_png(figure))]


def coverage(sweeps: Sweeps) -> list[Picture]:
    families, styles = cells.by_family(sweeps), charts.styles_of(sweeps)
    bars = [
        (place + (order + 0.5) * 0.8 / len(sweeps) - 0.4, fmean(shares), label)
        for place, held in enumerate(families.values())
        for order, label in enumerate(sweeps)
        if label in held and (shares := held[label].measured(lambda run: run.coverage))
    ]
    if not bars:
        return []
    figure, [[panel]] = figures.panels(1, 1)
    places, heights, labels = zip(*bars, strict=True)
    panel.bar(places, heights, 0.75 / len(sweeps), color=[styles[it][1] for it in labels])
    panel.axhline(0.95, c=figures.INK, ls="--", lw=1)
    panel.set_xticks(range(len(families)), list(families))
    panel.set(ylim=(0, 1.02), ylabel="intervals that hold the truth")
    panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    charts.with_legend(figure, {label: styles[label] for label in labels}, PAGE_WIDTH, 3)
    description = "The share of intervals that hold the truth, by family"
    return [Picture("Coverage, against the 95% that is due", description, figures.as_png(figure))]
