"""How the suite of games is shown: exploitability beside the profit gain, game by game."""

from typing import TYPE_CHECKING, ClassVar

from baselines.benchmark.protocols.rivals import BESIDE_RANK
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.views.base import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RivalsView(View):
    beside_rank = tuple(BESIDE_RANK)
    by_scenario: ClassVar = {
        "exploitability": lambda run: run.exploitability,
        **{measure.title: of_run for measure, of_run in BESIDE_RANK.items()},
    }
    scatter_words = (
        "Profit gain against exploitability: collusion lies at the top left",
        "A filled mark for each run, and a hollow one for its mean in cross-play",
    )
    explanation = (
        "Exploitability is what the sellers would gain by their exact best responses, as a share "
        "of a cartel's profit, so it is 0 just at an equilibrium. The profit gain Δ is 0% if they "
        "earn what competitors do, and 100% if what a cartel does. A high Δ is collusion only "
        "where exploitability is low: otherwise the sellers may merely have failed to optimise. "
        "In cross-play, a run's seller 0 meets the other sellers of up to four other seeds."
    )

    def scatter(self, sweeps: Sweeps, width: float) -> "Figure | None":
        from baselines.benchmark.reports import game_charts

        return game_charts.two_measures(sweeps, width)
