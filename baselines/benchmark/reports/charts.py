"""The figures that every suite can have: learning curves, performance profiles and estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from baselines.benchmark.records import ScenarioRecords
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture
from baselines.benchmark.reports.styles import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    TEXT_WIDTH,
    axis_title,
    grid,
    percent_tick,
    shortened,
    styles_of,
    with_legend,
)
from baselines.benchmark.results import statistics
from baselines.benchmark.results.summary import SweepResults
from baselines.runs import figures

LEAST_MISSING = 1e-5
THRESHOLDS = 301
MOST_CURVE_STEPS = 16

# Rounds, and the regret by then, with a row for each seed.
RegretCurves = tuple[Sequence[int], np.ndarray]


def of_scores(sweeps: Sweeps) -> list[Picture]:
    """Learning curves, if any run has more than one checkpoint, and performance profiles."""
    if not (scored := {label: each for label, each in sweeps.items() if each.scores}):
        return []
    made = []
    if any(map(has_curves, scored.values())):
        description = "The score by steps played, over all runs and by scenario, with 95% bands"
        made.append(Picture("Learning curves", description, figures.as_png(curves(scored))))
    description = "The share of runs that reach each score, with 95% bands"
    return [*made, Picture("Performance profile", description, figures.as_png(profiles(scored)))]


def has_curves(results: SweepResults) -> bool:
    """Whether any run has more than one checkpoint, so that there is a line to draw."""
    return any(len(run) > 1 for runs in _curves(results).values() for run in runs)


def curves(
    sweeps: Sweeps, width: float = PAGE_WIDTH, overall: bool = True, by_scenario: bool = True
) -> Figure:
    """Learning curves: an `overall` panel of all runs, and if `by_scenario` one for each.

    A single checkpoint is a dot. If there are only dots, they stand side by side.
    """
    first = next(iter(sweeps.values()))
    estimate, names = first.protocol.ranked_by[0], [each.scenario.name for each in first.ranked]
    groups = {"all runs": names} if overall and (len(names) > 1 or not by_scenario) else {}
    groups |= {name: [name] for name in names if by_scenario}
    figure, axes = grid(len(groups), 3)
    styles = styles_of(sweeps)
    drawn = {label: found for label, each in sweeps.items() if (found := _curves(each))}
    lined = {label for label in drawn if has_curves(sweeps[label])}
    keys = {label: styles[label].line if label in lined else styles[label].dots for label in drawn}
    for panel, (title, group) in zip(axes.flat, groups.items(), strict=False):
        for place, (label, held) in enumerate(drawn.items()):
            steps, scores = _on_one_grid([held[name] for name in group])
            steps = steps if lined else np.array([place])
            line, band = statistics.curve(scores, estimate)
            style = styles[label]
            if len(steps) == 1:
                panel.plot(steps, line, **style.dots)
                if band is not None:
                    panel.vlines(steps, *band, color=style.colour, alpha=0.5)
            else:
                panel.plot(steps, line, **style.line)
                if band is not None:
                    panel.fill_between(steps, *band, color=style.colour, alpha=0.15, lw=0)
        if lined:
            figures.step_axis(panel)
        else:
            panel.set(xticks=[], xmargin=0.15)
        panel.set_title(title if by_scenario else "", parse_math=False)
        panel.yaxis.set_major_formatter(percent_tick)
    for panel in axes[:, 0]:
        panel.set_ylabel(axis_title(f"{first.protocol.measure.title}, {cells.SHORT[estimate]}"))
    height = len(axes) * (0.62 * width if width == COLUMN_WIDTH else 0.25 * width)
    return with_legend(figure, keys, width, height)


def _curves(results: SweepResults) -> dict[str, list[np.ndarray]]:
    """Each run's rows of steps and score, by scenario. Empty unless every run has some."""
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
    """Common steps, and each scenario's scores at them by run, so that curves can be averaged.

    The steps start where all runs have begun. A run that has ended keeps its last score.
    """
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
    """Performance profiles: the share of runs that reach each score.

    One panel has the whole range. The other has a logarithmic scale of the distance from the best
    possible score, which spreads out the good learners.
    """
    measure, is_narrow = next(iter(sweeps.values())).protocol.measure, width == COLUMN_WIDTH
    figure, axes = figures.panels(*((2, 1) if is_narrow else (1, 2)))
    whole, close = axes.flat
    # Scores are multiplied by `sign`, so that more is always better.
    sign, best = (-1, 0) if measure.lower_is_better else (1, 1)
    every = np.concatenate([runs for each in sweeps.values() for runs in each.scores])
    nearest = np.clip((sign * (best - every)).min(), LEAST_MISSING, 0.01)
    least = 10 ** np.floor(np.log10(nearest))  # where the logarithmic axis ends
    shares = np.linspace(np.clip(every.min(), -1, 0), np.clip(every.max(), 1, 1.5), THRESHOLDS)
    missing = np.geomspace(1, least, THRESHOLDS)
    styles = styles_of(sweeps)
    for label, results in sweeps.items():
        style = styles[label]
        reached, band = statistics.performance_profile(
            [[sign * score for score in runs] for runs in results.scores],
            np.append(sign * shares, best - missing),
        )
        for panel, axis, part in (
            (whole, shares, slice(THRESHOLDS)),
            (close, missing, slice(THRESHOLDS, None)),
        ):
            panel.plot(axis, reached[part], **style.line)
            if band is not None:
                panel.fill_between(axis, *band[:, part], color=style.colour, alpha=0.12, lw=0)
    whole.set(xlabel=measure.title)
    close.set(xlabel="share still missing", xscale="log", xlim=(1, least))
    if measure.lower_is_better:
        close.set(xlabel="the same, on a logarithmic scale", xlim=(least, 1))
    close.minorticks_off()  # they are slow to lay out
    for panel in (whole, close):
        panel.set(ylim=(-0.02, 1.02), ylabel="runs at least as good")
        panel.xaxis.set_major_formatter(percent_tick)
        panel.yaxis.set_major_formatter(percent_tick)
    return with_legend(figure, {label: styles[label].line for label in sweeps}, width, 3.6)


def estimates(sweeps: Sweeps, width: float = PAGE_WIDTH) -> Figure:
    """The learners side by side. A column has room only for the estimate that ranks them."""
    protocol = next(iter(sweeps.values())).protocol
    names = cells.estimates_in_order(protocol)[: 1 if width == COLUMN_WIDTH else None]
    figure, [panels] = figures.panels(1, len(names))
    figure.set_size_inches(width, (1 + 0.35 * len(sweeps)) * (1 if width == PAGE_WIDTH else 0.55))
    for panel, name in zip(panels, names, strict=True):
        for place, (label, style) in enumerate(styles_of(sweeps).items()):
            found = getattr(sweeps[label].aggregate, name)
            ends = found.interval or [found.value] * 2
            panel.plot(ends, [place] * 2, c=style.colour, lw=6, alpha=0.35, solid_capstyle="butt")
            panel.plot(found.value, place, **style.dots)
        labels = [shortened(label, width) if panel is panels[0] else "" for label in sweeps]
        panel.set_yticks(range(len(labels)), labels, parse_math=False)
        panel.set(title=cells.ESTIMATES[name].capitalize(), ylim=(len(labels) - 0.5, -0.5))
        panel.set_xlabel(axis_title(protocol.measure.title))
        panel.xaxis.set_major_formatter(percent_tick)
        panel.locator_params(axis="x", nbins=4)
    return figure


def picture_of_estimates(sweeps: Sweeps) -> Picture:
    heading = f"The {next(iter(sweeps.values())).protocol.measure.title}, with 95% intervals"
    return Picture(heading, "Each learner's three estimates", figures.as_png(estimates(sweeps)))


def by_size(methods: Mapping[str, Mapping[int, SweepResults]], width: float) -> Figure:
    """Each method's mean score against the rounds in its logs, with 95% intervals."""
    figure, [[panel]] = figures.panels(1, 1)
    keys = {label: style.dots | style.line for label, style in styles_of(methods).items()}
    for label, sizes in methods.items():
        means = {rounds: it.aggregate.mean for rounds, it in sizes.items() if it.aggregate}
        panel.plot(list(means), [mean.value for mean in means.values()], **keys[label])
        for rounds, mean in means.items():
            if mean.interval:
                panel.vlines(rounds, *mean.interval, color=keys[label]["color"], alpha=0.5)
    measure = next(iter(sizes.values())).protocol.measure
    figures.step_axis(panel)
    panel.set(xlabel="rounds in the logs", ylabel=axis_title(f"mean {measure.title}"))
    panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
    panel.yaxis.set_major_formatter(percent_tick)
    return with_legend(figure, keys, width, 0.62 * width)


def picture_by_size(methods: Mapping[str, Mapping[int, SweepResults]]) -> Picture:
    description = "Each method's mean score by the rounds in its logs, with 95% intervals"
    image = figures.as_png(by_size(methods, TEXT_WIDTH))
    return Picture("Score against the amount of data", description, image)


def scenario(agent: str, results: ScenarioRecords) -> Picture:
    """One scenario's learning curves and learned prices, from a final policy's records."""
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
            panel.plot(rounds, by_seed.mean(axis=0), **styles[label].line, lw=2)
            if len(labels) == 1:
                panel.plot(rounds, by_seed.T, c=styles[label].colour, lw=0.6, alpha=0.4)
        panel.set(title=family, xlabel="round")
        if panel is not panels[0]:
            panel.sharey(panels[0])
            panel.tick_params(labelleft=False)
    panels[0].autoscale()
    panels[0].set_ylabel("regret, in rounds of optimal revenue")
    keys = {label: style.line for label, style in styles.items()}
    with_legend(figure, keys, min(2.5 + 3 * len(curves), PAGE_WIDTH), 3.2)
    description = (
        "Revenue lost against the optimum by each round, as a mean over a family's markets"
    )
    return Picture("Cumulative regret by round", description, figures.as_png(figure))
