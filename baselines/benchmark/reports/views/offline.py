"""How the suites that work from logs are shown: by family of tasks, and against the truth."""

from operator import attrgetter
from typing import TYPE_CHECKING, ClassVar

from baselines.benchmark.protocols.offline import (
    BESIDE_ERROR,
    COVERAGE,
    INTERVAL_SCORE,
    REGRET_AT_1,
    WIDTH,
)
from baselines.benchmark.reports.cells import Sweeps
from baselines.benchmark.reports.page import Picture
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.results.summary import SweepResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DIAGONAL = "On the grey line the two are equal. A share beyond the axes is at their edge"


class EstimationView(View):
    # Coverage alone would make huge intervals look perfect, so the last two stand beside it.
    beside_rank = REGRET_AT_1, COVERAGE, WIDTH, INTERVAL_SCORE
    scatter_words = "Estimates against the truth, as shares of the optimum", _DIAGONAL
    by_scenario: ClassVar = {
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

        return [*super().pictures(sweeps), *offline_charts.coverage(sweeps)]

    def scatter(self, sweeps: Sweeps, width: float) -> "Figure | None":
        from baselines.benchmark.reports import offline_charts

        return offline_charts.against_truth(sweeps, width)


class LearningView(View):
    scatter_words = "Each learner against its logger, as shares of the optimum", _DIAGONAL
    by_scenario: ClassVar = {
        "share": lambda run: run.score.fraction_of_optimum,
        "lead over the logger": lambda run: run.score.fraction_of_optimum - run.logged,
    }
    explanation = (
        "Each seed draws its own task. A run's score is the discounted revenue of the policy that "
        "it learned from the logs, as a share of the optimum. In insider that is a bound, and the "
        "logging policy knew more than a learner can."
    )

    def scatter(self, sweeps: Sweeps, width: float) -> "Figure | None":
        from baselines.benchmark.reports import offline_charts

        return offline_charts.against_loggers(sweeps, width)
