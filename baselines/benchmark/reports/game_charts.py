"""The picture of the suite of games, which tells collusion from a failure to optimise."""

from matplotlib.figure import Figure

from baselines.benchmark.protocols.rivals import (
    BESIDE_RANK,
    CROSS_EXPLOITABILITY,
    CROSS_PROFIT_GAIN,
)
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.styles import grid, percent_tick, styles_of, with_legend
from baselines.runs import figures

MOST_COLUMNS = 3
_HOLLOW = {"markerfacecolor": "none", "markeredgewidth": 0.7}


def two_measures(sweeps: Sweeps, width: float) -> Figure | None:
    """Each finished run's profit gain against its exploitability, in a panel for each game."""
    if not any(results.finished for results in sweeps.values()):
        return None
    games = cells.by_family(sweeps)
    figure, axes = grid(len(games), MOST_COLUMNS)
    keys = {label: style.dots for label, style in styles_of(sweeps).items()}
    for panel, (game, by_label) in zip(axes.flat, games.items(), strict=False):
        for label, records in by_label.items():
            runs = records.finished
            own = [run.exploitability for run in runs], [run.profit_gain for run in runs]
            panel.plot(*own, **keys[label], alpha=0.8, clip_on=False)
            met = [run for run in runs if run.cross_play]
            across, up = (BESIDE_RANK[it] for it in (CROSS_EXPLOITABILITY, CROSS_PROFIT_GAIN))
            panel.plot([*map(across, met)], [*map(up, met)], **keys[label], **_HOLLOW)
        for level in (0, 1):  # competitors and a cartel
            panel.axhline(level, c=figures.GREY, lw=0.8, zorder=0)
        panel.set(title=game, xlabel="exploitability", ylabel="profit gain Δ", xlim=(0, None))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(percent_tick)
    keys["hollow: in cross-play"] = {"color": figures.GREY, "ls": "", "marker": "o", **_HOLLOW}
    side = width / MOST_COLUMNS
    return with_legend(figure, keys, min(side * (len(games) + 1), width), 0.8 * side * len(axes))
