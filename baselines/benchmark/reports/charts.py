"""Pictures of whole sweeps. Learners are given by the label that each is shown under."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import cycle, product

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from baselines.benchmark.records import ScenarioRecords
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture
from baselines.benchmark.results import statistics
from baselines.benchmark.results.summary import SweepResults
from baselines.runs import figures

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9", "#222222", "#8c6d31")
LEAST_MISSING = 1e-5
THRESHOLDS = 301
LONGEST_LABEL = 48
MOST_CURVE_STEPS = 16
DOT = "o"  # in place of a line's dashes
# In inches. A page is that of a report, and the other two are a paper's.
PAGE_WIDTH, TEXT_WIDTH, COLUMN_WIDTH = 11.5, 6.75, 3.25

# Rounds, and the regret by then, with a row for each seed.
RegretCurves = tuple[Sequence[int], np.ndarray]


def of_scores(sweeps: Sweeps) -> list[Picture]:
    """Learning curves, if any run has more than one checkpoint, and performance profiles."""
    if not (scored := {label: each for label, each in sweeps.items() if each.scores}):
        return []
    made = []
    if any(len(run) > 1 for it in scored.values() for runs in _curves(it).values() for run in runs):
        description = "The score by steps played, over all runs and by scenario, with 95% bands"
        made.append(Picture("Learning curves", description, figures.as_png(curves(scored))))
    description = "The share of runs that reach each score, with 95% bands"
    return [*made, Picture("Performance profile", description, figures.as_png(profiles(scored)))]


def curves(sweeps: Sweeps, width: float = PAGE_WIDTH, by_scenario: bool = True) -> Figure:
    """A panel over all runs, and one for each scenario.

    A single checkpoint is a dot. If there are only dots, they stand side by side.
    """
    first = next(iter(sweeps.values()))
    estimate, names = first.protocol.ranked_by[0], [each.scenario.name for each in first.ranked]
    groups = {"all runs": names} if len(names) > 1 or not by_scenario else {}
    groups |= {name: [name] for name in names if by_scenario}
    columns = min(len(groups), 3)
    figure, axes = figures.panels(-(-len(groups) // columns), columns)
    styles = styles_of(sweeps)
    drawn = {label: found for label, each in sweeps.items() if (found := _curves(each))}
    for label, held in drawn.items():
        if all(len(run) == 1 for runs in held.values() for run in runs):
            styles[label] = DOT, styles[label][1]
    has_lines = any(styles[label][0] != DOT for label in drawn)
    for panel, (title, group) in zip(axes.flat, groups.items(), strict=False):
        for place, (label, held) in enumerate(drawn.items()):
            steps, scores = _on_one_grid([held[name] for name in group])
            steps = steps if has_lines else np.array([place])
            line, band = statistics.curve(scores, estimate)
            dashes, colour = styles[label]
            panel.plot(steps, line, DOT if len(steps) == 1 else dashes, c=colour)
            if band is not None:
                shade = panel.vlines if len(steps) == 1 else partial(panel.fill_between, lw=0)
                shade(steps, *band, color=colour, alpha=0.5 if len(steps) == 1 else 0.15)
        if has_lines:
            figures.step_axis(panel)
        else:
            panel.set(xticks=[], xmargin=0.15)
        panel.set_title(title if by_scenario else "", parse_math=False)
        panel.yaxis.set_major_formatter(_percent)
    for panel in axes.flat[len(groups) :]:
        panel.remove()
    for panel in axes[:, 0]:
        panel.set_ylabel(_on_axis(f"{first.protocol.measure.title}, {cells.SHORT[estimate]}"))
    height = len(axes) * (0.62 * width if width == COLUMN_WIDTH else 0.25 * width)
    return with_legend(figure, {label: styles[label] for label in drawn}, width, height)


def _curves(results: SweepResults) -> dict[str, list[np.ndarray]]:
    """By scenario and run, rows of steps and score. It is empty unless every run has some."""
    found = {}
    for each in results.ranked:
        points = (results.protocol.curve(each, run) for run in each.finished)
        runs = [
            sorted((it["steps"], it["score"]) for it in run if it["steps"] > 0) for run in points
        ]
        if not all(runs):
            return {}
        found[each.scenario.name] = [np.array(run, float) for run in runs]
    return found


def _on_one_grid(scenarios: list[list[np.ndarray]]) -> tuple[np.ndarray, list[np.ndarray]]:
    """From where all runs have begun. One that has ended keeps its last score."""
    runs = [run for scenario in scenarios for run in scenario]
    steps = np.unique(np.concatenate([run[:, 0] for run in runs]))
    steps = steps[steps >= max(run[0, 0] for run in runs)]
    if len(steps) > MOST_CURVE_STEPS:
        steps = np.geomspace(steps[0], steps[-1], MOST_CURVE_STEPS)
    return steps, [
        np.array([np.interp(np.log(steps), np.log(run[:, 0]), run[:, 1]) for run in scenario])
        for scenario in scenarios
    ]


def profiles(sweeps: Sweeps, width: float = PAGE_WIDTH) -> Figure:
    """The whole range, and a scale that spreads out the scores near the best possible."""
    measure, is_narrow = next(iter(sweeps.values())).protocol.measure, width == COLUMN_WIDTH
    figure, axes = figures.panels(*((2, 1) if is_narrow else (1, 2)))
    whole, close = axes.flat
    sign, best = (-1, 0) if measure.lower_is_better else (1, 1)
    every = np.concatenate([runs for each in sweeps.values() for runs in each.scores])
    least = 10 ** np.floor(np.log10(np.clip((sign * (best - every)).min(), LEAST_MISSING, 0.01)))
    shares = np.linspace(np.clip(every.min(), -1, 0), np.clip(every.max(), 1, 1.5), THRESHOLDS)
    missing = np.geomspace(1, least, THRESHOLDS)
    styles = styles_of(sweeps)
    for label, results in sweeps.items():
        dashes, colour = styles[label]
        reached, band = statistics.performance_profile(
            [[sign * score for score in runs] for runs in results.scores],
            np.append(sign * shares, best - missing),
        )
        for panel, axis, part in (
            (whole, shares, slice(THRESHOLDS)),
            (close, missing, slice(THRESHOLDS, None)),
        ):
            panel.plot(axis, reached[part], dashes, c=colour)
            if band is not None:
                panel.fill_between(axis, *band[:, part], color=colour, alpha=0.12, lw=0)
    whole.set(xlabel=measure.title)
    close.set(xlabel="share still missing", xscale="log", xlim=(1, least))
    if measure.lower_is_better:
        close.set(xlabel="the same, on a logarithmic scale", xlim=(least, 1))
    close.minorticks_off()  # they are slow to lay out
    for panel in (whole, close):
        panel.set(ylim=(-0.02, 1.02), ylabel="runs at least as good")
        panel.xaxis.set_major_formatter(_percent)
        panel.yaxis.set_major_formatter(_percent)
    return with_legend(figure, styles, width, 3.6)


def estimates(sweeps: Sweeps, width: float = PAGE_WIDTH) -> Figure:
    """The learners side by side. A column has room only for the estimate that ranks them."""
    protocol = next(iter(sweeps.values())).protocol
    names = cells.estimates_in_order(protocol)[: 1 if width == COLUMN_WIDTH else None]
    figure, [panels] = figures.panels(1, len(names))
    figure.set_size_inches(width, (1 + 0.35 * len(sweeps)) * (1 if width == PAGE_WIDTH else 0.55))
    for panel, name in zip(panels, names, strict=True):
        for place, (results, colour) in enumerate(zip(sweeps.values(), cycle(COLOURS))):
            found = getattr(results.aggregate, name)
            ends = found.interval or [found.value] * 2
            panel.plot(ends, [place] * 2, c=colour, lw=6, alpha=0.35, solid_capstyle="butt")
            panel.plot(found.value, place, "o", c=colour)
        labels = [short(label, width) if panel is panels[0] else "" for label in sweeps]
        panel.set_yticks(range(len(labels)), labels, parse_math=False)
        panel.set(title=cells.ESTIMATES[name].capitalize(), ylim=(len(labels) - 0.5, -0.5))
        panel.set_xlabel(_on_axis(protocol.measure.title))
        panel.xaxis.set_major_formatter(_percent)
        panel.locator_params(axis="x", nbins=4)
    return figure


def picture_of_estimates(sweeps: Sweeps) -> Picture:
    heading = f"The {next(iter(sweeps.values())).protocol.measure.title}, with 95% intervals"
    return Picture(heading, "Each learner's three estimates", figures.as_png(estimates(sweeps)))


def scenario(agent: str, results: ScenarioRecords) -> Picture:
    """Of runs that have a `curve` and a `profile`."""
    name, references = results.scenario.name, results.references
    shown = "who is shown what" if references.yardstick.shown else "prices by review state"
    runs = [figures.ScoredRun(run.curve, run.profile) for run in results.finished]
    image = figures.learner_figure("", agent, runs, references)
    return Picture(
        cells.flagged(name, results.flags), f"{name}: learning curves, and {shown}", image
    )


def cumulative_regret(
    curves: Mapping[str, Mapping[str, RegretCurves]], labels: Sequence[str]
) -> Picture:
    """A panel for each family, with each learner's mean. A lone learner's seeds are drawn too."""
    figure, [panels] = figures.panels(1, len(curves))
    styles = styles_of(labels)
    for panel, (family, learners) in zip(panels, curves.items(), strict=True):
        for label, (rounds, by_seed) in learners.items():
            dashes, colour = styles[label]
            panel.plot(rounds, by_seed.mean(axis=0), dashes, c=colour, lw=2)
            if len(labels) == 1:
                panel.plot(rounds, by_seed.T, c=colour, lw=0.6, alpha=0.4)
        panel.set(title=family, xlabel="round")
        if panel is not panels[0]:
            panel.sharey(panels[0])
            panel.tick_params(labelleft=False)
    panels[0].autoscale()
    panels[0].set_ylabel("regret, in rounds of optimal revenue")
    with_legend(figure, styles, min(2.5 + 3 * len(curves), PAGE_WIDTH), 3.2)
    description = (
        "Revenue lost against the optimum by each round, as a mean over a family's markets"
    )
    return Picture("Cumulative regret by round", description, figures.as_png(figure))


def styles_of(labels: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The dashes and the colour of each learner's line."""
    return dict(zip(labels, cycle(product(("-", "--", ":"), COLOURS))))


def with_legend(
    figure: Figure, styles: Mapping[str, tuple[str, str]], width: float, height: float
) -> Figure:
    """The figure at this size, and with a legend below that."""
    labels = [short(label, width) for label in styles]
    longest = sorted(map(len, labels), reverse=True)
    room = width * 72 / (0.62 * rcParams["font.size"])  # in letters, of which a line's mark takes 4
    columns = max(
        count for count in (1, 2, 3) if count == 1 or sum(longest[:count]) + 4 * count < room
    )
    lines = [
        Line2D([], [], c=colour, ls="" if dashes == DOT else dashes, marker=DOT * (dashes == DOT))
        for dashes, colour in styles.values()
    ]
    legend = figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    line_height = 1.5 * rcParams["font.size"] / 72
    figure.set_size_inches(width, round(height + line_height * -(-len(labels) // columns), 1))
    return figure


def _percent(share: float, _: int) -> str:
    return f"{100 * share:g}%"


def _on_axis(title: str) -> str:
    return textwrap.fill(title, 24)


def short(label: str, width: float) -> str:
    """Cut in the middle, since a label ends with its flags."""
    half = LONGEST_LABEL // (3 if width == COLUMN_WIDTH else 2)
    return label if len(label) <= 2 * half else f"{label[:half]}…{label[-half:]}"
