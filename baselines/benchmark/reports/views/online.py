"""How the online suite is shown: by family of markets, with cumulative regret by round."""

from statistics import fmean
from typing import ClassVar

import numpy as np

from baselines.benchmark.protocols.online import policy_share, regret_rounds
from baselines.benchmark.records import ScenarioRecords
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps, by_family, flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.results.summary import SweepResults


class OnlineView(View):
    shows_regret = True
    by_scenario: ClassVar = {
        "share of the optimum earned while learning": lambda run: run.earned,
        "share of the optimum that the returned policy earns": policy_share,
    }
    explanation = (
        "Each seed draws its own market. A run earns its revenue over the rounds of its budget, as "
        "a share of what the optimum earns in as many. The policy that it returned, if any, is "
        "scored beside that in the long run, and plays no part in a rank. In the picture of "
        "regret, a thick line is the mean over a family's markets, and any thin one is a single "
        "market. Noise can take a run past the optimum, above all where the quality switches. "
        f"{cells.METER_COLUMNS}"
    )

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                f"{each.scenario.budget:,}",
                over_seeds(each, self.protocol.score, fmean),
                over_seeds(each, self.protocol.score, min),
                over_seeds(each, policy_share, fmean),
                cells.most_used(each, lambda run: run.steps_used),
                cells.most_used(each, lambda run: run.episodes),
                cells.median_regret(each),
            )
            for each in results.scenarios
        ]
        columns = "family", "steps", "earned", "worst seed", "policy", "used", "episodes", "regret"
        heading = (
            "Mean shares of the optimum, the most rounds and episodes used, and the median regret"
        )
        return [Table(heading, columns, rows)]

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        found = _unplayed("The learner", results)
        if unscored := [run.not_scored for run in results.finished if run.not_scored]:
            found.append(
                f"In {len(unscored)} of {len(results.finished)} finished runs, what the learner "
                "returned could not be scored as a policy. What they earned stands, and a learner "
                f"may return None. The first error was {unscored[0]}"
            )
        return found

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        """Regret is drawn for the families in which all of a sweep's runs were counted."""
        from baselines.benchmark.reports import charts

        curves = {
            family: {label: found for label, it in held.items() if (found := _regret_curves(it))}
            for family, held in by_family(sweeps).items()
        }
        counted = {family: held for family, held in curves.items() if held}
        return [charts.cumulative_regret(counted, list(sweeps))] if counted else []

    def comparison_warnings(self, sweeps: Sweeps) -> list[str]:
        return [text for label, each in sweeps.items() for text in _unplayed(label, each)]


def _unplayed(who: str, results: SweepResults) -> list[str]:
    """A list with one warning if any run stopped before its budget was spent."""
    short = [
        (run.steps_used, each.scenario.budget)
        for each in results.scenarios
        for run in each.finished
        if run.steps_used is not None and run.steps_used < each.scenario.budget
    ]
    if not short:
        return []
    played, budget = min(short)
    return [
        f"{who} left rounds unplayed in {len(short)} of {len(results.finished)} finished runs, and "
        f"those earn nothing. The shortest run played {played:,} of its {budget:,}."
    ]


def _regret_curves(results: ScenarioRecords) -> tuple[list[int], np.ndarray] | None:
    """The rounds, and each run's regret by then, in units of its own market's optimum."""
    curves = [
        np.divide([0, *run.cumulative_regret], run.market.optimum)
        for run in results.finished
        if run.cumulative_regret
    ]
    if len(curves) < len(results.runs):
        return None
    return [0, *regret_rounds(results.scenario.budget)], np.array(curves)
