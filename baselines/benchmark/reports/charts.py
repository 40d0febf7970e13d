"""Pictures of whole sweeps. Learners are given by the label that each is shown under."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from baselines.benchmark.reports.cells import flagged
from baselines.benchmark.reports.page import Picture
from baselines.benchmark.results import statistics
from baselines.benchmark.results.summary import ScenarioResults, SweepResults
from baselines.runs import figures

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9", "#222222")
LEAST_MISSING = 1e-5
THRESHOLDS = 301
LONGEST_LABEL = 48


# Rounds, and the regret by then, with a row for each seed.
RegretCurves = tuple[Sequence[int], np.ndarray]


def profiles(sweeps: Mapping[str, SweepResults]) -> list[Picture]:
    """The whole range, and beside it a scale that spreads out the scores near the optimum.

    There is no picture unless a sweep has scores. These are shares, of which more is better.
    """
    if not (scores := {label: each.scores for label, each in sweeps.items() if each.scores}):
        return []
    title = next(iter(sweeps.values())).protocol.measure.title
    figure, [[whole, close]] = figures.panels(1, 2)
    figure.set_size_inches(11.5, 3.8 + 0.2 * ((len(scores) + 2) // 3))
    every = np.concatenate([runs for learner in scores.values() for runs in learner])
    least = 10 ** np.floor(np.log10(np.clip(1 - every.max(), LEAST_MISSING, 0.01)))
    shares = np.linspace(max(min(every.min(), 0), -1), max(every.max(), 1), THRESHOLDS)
    missing = np.geomspace(1, least, THRESHOLDS)
    styles = _styles(scores)
    for label, learner in scores.items():
        dashes, colour = styles[label]
        reached, band = statistics.performance_profile(learner, np.append(shares, 1 - missing))
        for panel, axis, part in (
            (whole, shares, slice(THRESHOLDS)),
            (close, missing, slice(THRESHOLDS, None)),
        ):
            panel.plot(axis, reached[part], dashes, c=colour, lw=1.5, label=_short(label))
            if band is not None:
                panel.fill_between(axis, *band[:, part], color=colour, alpha=0.12, lw=0)
    whole.set(xlabel=title, ylabel="runs that do at least as well")
    whole.xaxis.set_major_formatter(PercentFormatter(1, 0))
    close.set(xlabel="share still missing", xscale="log", xlim=(1, least))
    close.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    close.minorticks_off()  # they are slow to lay out
    for panel in (whole, close):
        panel.set_ylim(-0.02, 1.02)
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    _add_legend(figure, styles)
    description = "The share of runs that reach each score, with 95% bands"
    return [Picture("Performance profile", description, figures.as_png(figure))]


def estimates(aggregates: Mapping[str, statistics.Aggregate], measure: str) -> Picture:
    titles = "Interquartile mean", "Mean", "Worst scenario"
    figure, [panels] = figures.panels(1, len(titles))
    figure.set_size_inches(11.5, 1 + 0.35 * len(aggregates))
    by_estimate = zip(*aggregates.values(), strict=True)
    for panel, title, learners in zip(panels, titles, by_estimate, strict=True):
        for place, (found, colour) in enumerate(zip(learners, cycle(COLOURS))):
            panel.plot(
                found.interval, [place] * 2, c=colour, lw=6, alpha=0.35, solid_capstyle="butt"
            )
            panel.plot(found.value, place, "o", c=colour)
        labels = [_short(label) if panel is panels[0] else "" for label in aggregates]
        panel.set_yticks(range(len(labels)), labels, parse_math=False)
        panel.set(title=title, ylim=(len(labels) - 0.5, -0.5))
        panel.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        panel.locator_params(axis="x", nbins=4)
    heading = f"The {measure}, with 95% intervals"
    return Picture(heading, "Each learner's three estimates", figures.as_png(figure))


def scenario(agent: str, results: ScenarioResults) -> Picture:
    """Of runs that have a `curve` and a `profile`."""
    name, references = results.scenario.name, results.references
    shown = "who is shown what" if references.yardstick.shown else "prices by review state"
    runs = [figures.ScoredRun(run.curve, run.profile) for run in results.finished]
    image = figures.learner_figure("", agent, runs, references)
    return Picture(flagged(name, results.flags), f"{name}: learning curves, and {shown}", image)


def cumulative_regret(
    curves: Mapping[str, Mapping[str, RegretCurves]], labels: Sequence[str]
) -> Picture:
    """A panel for each family, with each learner's mean. A lone learner's seeds are drawn too."""
    figure, [panels] = figures.panels(1, len(curves))
    figure.set_size_inches(min(2.5 + 3 * len(curves), 11.5), 3.2 + 0.2 * ((len(labels) + 2) // 3))
    styles = _styles(labels)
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
    _add_legend(figure, styles)
    description = (
        "Revenue lost against the optimum by each round, as a mean over a family's markets"
    )
    return Picture("Cumulative regret by round", description, figures.as_png(figure))


def _styles(labels: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The dashes and the colour of each learner's line."""
    return dict(zip(labels, cycle(product(("-", "--", ":"), COLOURS))))


def _add_legend(figure: Figure, styles: Mapping[str, tuple[str, str]]) -> None:
    lines = [Line2D([], [], ls=dashes, c=colour, lw=1.5) for dashes, colour in styles.values()]
    legend = figure.legend(
        lines, map(_short, styles), loc="outside lower center", ncols=3, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _short(label: str) -> str:
    """Cut in the middle, since a label ends with its flags."""
    half = LONGEST_LABEL // 2
    return label if len(label) <= LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"
