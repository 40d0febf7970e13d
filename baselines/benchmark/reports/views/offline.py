"""How the suites that work from logs are shown: by family of tasks, and against the truth."""

from collections.abc import Mapping
from operator import attrgetter
from statistics import fmean
from typing import TYPE_CHECKING, ClassVar

from baselines.benchmark.protocols.offline import (
    BESIDE_ERROR,
    COVERAGE,
    INTERVAL_SCORE,
    REGRET_AT_1,
    WIDTH,
)
from baselines.benchmark.records import OfRun
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import Sweeps, flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.results.summary import SweepResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ByFamily(View):
    """Tables of each family's mean of some numbers. `shown` reads those, by a short name."""

    shown: ClassVar[Mapping[str, OfRun]]

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        worst = max if self.protocol.measure.lower_is_better else min
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                over_seeds(each, self.protocol.score, worst),
                *(over_seeds(each, of_run, fmean) for of_run in self.shown.values()),
            )
            for each in results.scenarios
        ]
        return [Table("Means over the seeds", ("family", "worst seed", *self.shown), rows)]

    def comparison_tables(self, sweeps: Sweeps) -> list[Table]:
        by_heading = {f"Mean {name}": of_run for name, of_run in self.shown.items()}
        return cells.family_means(sweeps, by_heading)


class EstimationView(_ByFamily):
    # Coverage alone would make huge intervals look perfect, so the last two stand beside it.
    beside_rank = REGRET_AT_1, COVERAGE, WIDTH, INTERVAL_SCORE
    shown: ClassVar = {
        "error": attrgetter("error"),
        **{measure.title: attrgetter(measure.key) for measure in BESIDE_ERROR},
    }
    explanation = (
        "Each seed draws its own task, with ten candidate policies. A run's error is the mean "
        "distance of its estimates from their true values. Regret at 1 is what is lost by picking "
        "the candidate that it rates best. Coverage is the share of its 95% intervals that hold "
        "the truth. An interval's score is its width plus 40 times the distance by which it "
        "misses, so lower is better. All but coverage and correlation are shares of the optimum."
    )

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        rows = [row for run in results.finished for row in run.estimates if len(row) == 3]
        outside = sum(not low <= value <= high for value, low, high in rows)
        if outside > len(rows) / 2:
            return ["Most estimates lie outside their own intervals. A row is value, low, high."]
        return []

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        from baselines.benchmark.reports import offline_charts

        heading = "Estimates against the truth, as shares of the optimum"
        return [
            *offline_charts.as_pictures(heading, offline_charts.against_truth(sweeps)),
            *offline_charts.coverage(sweeps),
        ]

    def scatter(self, sweeps: Sweeps) -> "Figure | None":
        from baselines.benchmark.reports import offline_charts, styles

        return offline_charts.against_truth(sweeps, styles.TEXT_WIDTH)


class LearningView(_ByFamily):
    shown: ClassVar = {
        "share": lambda run: run.score.fraction_of_optimum,
        "lead over the logger": lambda run: run.score.fraction_of_optimum - run.logged,
    }
    explanation = (
        "Each seed draws its own task. A run's score is the discounted revenue of the policy that "
        "it learned from the logs, as a share of the optimum. In insider that is a bound, and the "
        "logging policy knew more than a learner can."
    )

    def pictures(self, sweeps: Sweeps) -> list[Picture]:
        from baselines.benchmark.reports import offline_charts

        heading = "Each learner against its logger, as shares of the optimum"
        return offline_charts.as_pictures(heading, offline_charts.against_loggers(sweeps))

    def scatter(self, sweeps: Sweeps) -> "Figure | None":
        from baselines.benchmark.reports import offline_charts, styles

        return offline_charts.against_loggers(sweeps, styles.TEXT_WIDTH)
