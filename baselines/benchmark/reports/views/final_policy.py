"""How the suites that score a final policy are shown: by scenario, beside reference policies."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from statistics import median
from typing import ClassVar

from baselines.benchmark.protocols.final_policy import (
    LONG_RUN,
    PolicyRun,
    gap_closed,
    long_run_share,
)
from baselines.benchmark.records import ScenarioRecords
from baselines.benchmark.reports import cells, references
from baselines.benchmark.reports.cells import Sweeps, flagged, over_seeds
from baselines.benchmark.reports.page import Section, Table, Text
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.results.summary import SweepResults


class FinalPolicyView(View):
    shows_regret = True
    with_intervals: ClassVar = {"long-run": LONG_RUN}
    explanation = (
        "The gap closed is (revenue − static) / (optimum − static), where static is the revenue of "
        f"the best reference policy that ignores the reviews. {cells.METER_COLUMNS}"
    )

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        def shares(each: ScenarioRecords) -> list[str]:
            return [
                over_seeds(each, self.protocol.score),
                over_seeds(each, self.protocol.score, min),
                *([over_seeds(each, long_run_share)] if self.protocol.suite.horizon else []),
                over_seeds(each, partial(gap_closed, each)),
            ]

        def revenues(each: ScenarioRecords) -> list[str]:
            return [
                over_seeds(each, _revenue, median, cells.revenue),
                over_seeds(each, _revenue, min, cells.revenue),
                over_seeds(each, lambda run: run.score.stderr, max, cells.revenue),
                references.best(each.references),
            ]

        return [
            _by_scenario(
                f"Scenarios in the aggregate: {self.protocol.measure.title}",
                results.ranked,
                ("long run", "gap closed") if self.protocol.suite.horizon else ("gap closed",),
                shares,
            ),
            _by_scenario(
                "Other scenarios, outside the aggregate: revenue",
                [each for each in results.scenarios if not each.ranked],
                ("stderr", "best reference"),
                revenues,
            ),
            references.bounds(results.scenarios),
        ]

    def sweep_sections(self, results: SweepResults) -> list[Section]:
        from baselines.benchmark.reports import charts

        scenarios = results.scenarios
        known = references.revenues(scenarios), references.notes(scenarios)
        return [
            *(table for table in known if table.rows),
            *_diagnoses(scenarios),
            *(charts.scenario(results.name, each) for each in scenarios if each.finished),
        ]

    def comparison_tables(self, sweeps: Sweeps) -> list[Table]:
        """Medians over the seeds: shares where scenarios are ranked, and otherwise revenues."""
        scenarios: dict[Hashable, dict[str, ScenarioRecords]] = {}
        for label, sweep in sweeps.items():
            for results in sweep.scenarios:
                env_id = results.scenario.env_id
                # Two market files can have one name, and yet differ.
                key = env_id if results.scenario.is_ours else (env_id, results.scenario.market)
                scenarios.setdefault(key, {})[label] = results

        # An older sweep may predate a scenario's solver.
        known = {
            key: max(held.values(), key=lambda each: each.references.optimum is not None)
            for key, held in scenarios.items()
        }

        def table(
            title: str, keys: list[Hashable], cell: Callable[[ScenarioRecords], str]
        ) -> Table:
            rows = []
            for key in keys:
                held, first = map(scenarios[key].get, sweeps), known[key]
                medians = (flagged(cell(each), each.flags) if each else "not run" for each in held)
                rows.append([first.scenario.name, cells.optimum(first.references), *medians])
            optimum = cells.optimum_heading(known[key] for key in keys)
            return Table(title, ("scenario", optimum, *sweeps), rows)

        ranked = [key for key, each in known.items() if each.ranked]
        others = [key for key, each in known.items() if not each.ranked]
        solved = [key for key, each in known.items() if each.references.optimum is not None]
        revenue = partial(over_seeds, of_run=_revenue, show=cells.revenue)
        best = [references.best(known[key].references) for key in others]
        lost = "Median regret: revenue lost in each round of training"
        return [
            table(
                f"Median {self.protocol.measure.title}",
                ranked,
                partial(over_seeds, of_run=self.protocol.score),
            ),
            table("Outside the ranking: median revenue", others, revenue).with_column(
                "best reference", best
            ),
            references.bounds(known.values()),
            table(lost, solved, cells.median_regret),
        ]

    def comparison_warnings(self, sweeps: Sweeps) -> list[str]:
        labels = ", ".join(label for label, each in sweeps.items() if not each.is_metered)
        return [f"Steps were not counted, so the budget is on trust: {labels}."] if labels else []


def _revenue(run: PolicyRun) -> float:
    return run.score.revenue


def _diagnoses(scenarios: Sequence[ScenarioRecords]) -> Iterator[Text]:
    """For each scenario, why its worst diagnosed run loses revenue."""
    for each in scenarios:
        if poor := [run for run in each.finished if run.diagnosis]:
            run = min(poor, key=_revenue)
            yield Text(f"Why seed {run.seed} loses on {each.scenario.name}", run.diagnosis)


def _by_scenario(
    heading: str,
    scenarios: Sequence[ScenarioRecords],
    measures: Sequence[str],
    scores: Callable[[ScenarioRecords], list[str]],
) -> Table:
    """A row for each scenario. `scores` gives its median, its worst seed and the `measures`."""
    rows = [
        (
            flagged(each.scenario.name, each.flags),
            f"{each.scenario.budget:,}",
            cells.optimum(each.references),
            *scores(each),
            cells.most_used(each, lambda run: run.steps_used),
            cells.median_regret(each),
        )
        for each in scenarios
    ]
    optimum = cells.optimum_heading(scenarios)
    columns = "scenario", "steps", optimum, "median", "worst seed", *measures, "used", "regret"
    return Table(heading, columns, rows)
