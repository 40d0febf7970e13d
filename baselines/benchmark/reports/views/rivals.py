"""How the suite of games is shown: exploitability beside the profit gain, game by game."""

from statistics import fmean
from typing import TYPE_CHECKING

from baselines.benchmark.protocols.rivals import BESIDE_RANK, EXPLOITABILITY
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps, flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.results.summary import SweepResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {EXPLOITABILITY: lambda run: run.exploitability, **BESIDE_RANK}


class RivalsView(View):
    beside_rank = tuple(BESIDE_RANK)
    explanation = (
        "Exploitability is what the sellers would gain by their exact best responses, as a share "
        "of a cartel's profit, so it is 0 just at an equilibrium. The profit gain Δ is 0% if they "
        "earn what competitors do, and 100% if what a cartel does. A high Δ is collusion only "
        "where exploitability is low: otherwise the sellers may merely have failed to optimise. "
        "In cross-play, a run's seller 0 meets the other sellers of up to four other seeds."
    )

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                cells.most_used(each, lambda run: run.steps_used),
                over_seeds(each, self.protocol.score, max),
                *(over_seeds(each, read, fmean) for read in _SHOWN.values()),
            )
            for each in results.scenarios
        ]
        columns = "game", "used", "worst seed", *(measure.title for measure in _SHOWN)
        return [Table("The most rounds used, and means over the seeds", columns, rows)]

    def comparison_tables(self, sweeps: Sweeps) -> list[Table]:
        return cells.family_means(sweeps, {f"Mean {it.title}": _SHOWN[it] for it in _SHOWN})

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        from baselines.benchmark.reports import game_charts, styles
        from baselines.runs import figures

        if not (figure := game_charts.two_measures(sweeps, styles.PAGE_WIDTH)):
            return []
        heading = "Profit gain against exploitability: collusion lies at the top left"
        description = "A filled mark for each run, and a hollow one for its mean in cross-play"
        return [Picture(heading, description, figures.as_png(figure))]

    def scatter(self, sweeps: Sweeps) -> "Figure | None":
        from baselines.benchmark.reports import game_charts, styles

        return game_charts.two_measures(sweeps, styles.TEXT_WIDTH)
