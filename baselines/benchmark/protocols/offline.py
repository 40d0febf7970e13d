"""Each seed draws a task. A method gets its logs, and values candidates or learns a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

import conf_gym
from baselines.benchmark.protocols.base import Labelled, Protocol, Record
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.results.records import FinishedRun, Settings, only
from baselines.benchmark.results.statistics import Scores
from baselines.benchmark.results.summary import Measure, OfRun, ScenarioResults, SweepResults
from baselines.benchmark.suites import Scenario, Task
from baselines.common.wording import percent
from baselines.runs.scores import Score
from conf_gym import checks

REGRET_AT_1 = Measure("regret_at_1", "regret at 1", lower_is_better=True)
RANK_CORRELATION = Measure("rank_correlation", "rank correlation")
COVERAGE = Measure("coverage", "coverage")
WIDTH = Measure("width", "width", lower_is_better=True)


@dataclass(frozen=True, kw_only=True)
class TaskRun(FinishedRun):
    optimum: float
    attainable: bool

    @property
    def against_bound(self) -> bool:
        return not self.attainable

    def damage(self, scenario: Scenario) -> str | None:
        return "its optimum is not positive" if self.optimum <= 0 else None

    def to_published(self) -> dict[str, Any]:
        return {key: it for key, it in self.to_json().items() if key != "versions"}


class _FromLogs(Protocol[Record]):
    """`by_family` has the numbers that a report gives for each family, by a short name."""

    ranked_by = "mean", "iqm"
    by_family: ClassVar[Mapping[str, OfRun]]

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        if steps is not None:
            raise checks.refusal("--steps", steps, "left out, since a task's logs are given")
        return super().scenarios(names, files, steps)

    def require_suited(self, agent: str, scenario: Scenario) -> None:
        """Each of ours takes any task."""

    def recipes(self, settings: Settings, scenario: Scenario) -> list[dict[str, Any]]:
        ours = self.our_learner(settings.agent, settings.keywords)
        return [asdict(ours) if ours else {}]

    def answer(self, task: Task, drawn: conf_gym.OfflineTask, *more: Any) -> tuple[Any, Any]:
        """What the method returns, and a `TaskRun`'s fields. The spec gives the market away."""
        logs = replace(drawn.logs, env_spec=None)
        returned, reading, fields = self.call(task, logs, *more, drawn.discount, task.seed)
        if reading.has_made_env or reading.rounds:
            fields["oracle_calls"].append("an env")
            fields["flags"] = sorted({*fields["flags"], "oracle"})
        truth = {"optimum": drawn.optimum, "attainable": "vary" not in drawn.options}
        return returned, fields | truth | {"regret": None}

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        worst = max if self.measure.lower_is_better else min
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                over_seeds(each, self.score, worst),
                *(over_seeds(each, of_run, fmean) for of_run in self.by_family.values()),
            )
            for each in results.scenarios
        ]
        return [Table("Means over the seeds", ("family", "worst seed", *self.by_family), rows)]

    def comparison_tables(self, sweeps: Labelled) -> list[Table]:
        return cells.family_means(sweeps, {f"Mean {k}": it for k, it in self.by_family.items()})


@dataclass(frozen=True, kw_only=True)
class EstimateRun(TaskRun):
    """`estimates` has a row for each candidate: its value, and any low and high."""

    error: float
    regret_at_1: float
    rank_correlation: float
    coverage: float | None = None
    width: float | None = None
    estimates: list[list[float]]
    true_values: list[float]

    def damage(self, scenario: Scenario) -> str | None:
        widths = [*map(len, self.estimates)]
        fits = widths in ([1] * len(self.true_values), [3] * len(self.true_values))
        return super().damage(scenario) if fits else "its estimates do not fit its true values"

    def to_published(self) -> dict[str, Any]:
        brief = {
            key: np.round(getattr(self, key), 5).tolist() for key in ("estimates", "true_values")
        }
        return super().to_published() | brief


def _field(name: str, run: Any) -> float | None:
    return getattr(run, name)


def _overall(measure: Measure, results: SweepResults) -> str:
    found = results.aggregates.get(measure)
    return percent(found and found.mean.value)


class Estimation(_FromLogs[EstimateRun]):
    arguments = "logs", "candidates", "discount", "seed"
    record = EstimateRun
    unit = "of the optimum off"
    measure = Measure("error", "error, as a share of the optimum", lower_is_better=True)
    _others = REGRET_AT_1, RANK_CORRELATION, COVERAGE, WIDTH
    by_family: ClassVar = {"error": partial(_field, "error")} | {
        each.title: partial(_field, each.key) for each in _others
    }
    ranking_columns: ClassVar = {it.title: partial(_overall, it) for it in (REGRET_AT_1, COVERAGE)}
    explanation = (
        "Each seed draws its own task, with ten candidate policies. A run's error is the mean "
        "distance of its estimates from their true values. Regret at 1 is what is lost by picking "
        "the candidate that it rates best. Coverage is the share of its 95% intervals that hold "
        "the truth. Error, regret and the intervals' width are shares of the optimum."
    )
    our_method = "estimate"
    learners: ClassVar = {
        "one-step": "baselines.offline.importance:OneStep",
        "per-decision": "baselines.offline.importance:PerDecision",
        "doubly-robust": "baselines.offline.importance:DoublyRobust",
        "table": "baselines.offline.table:Table",
        "fqe": "baselines.offline.networks:FittedQ",
        "demand-model": "baselines.offline.demand_model:DemandModel",
    }

    def run(self, task: Task) -> tuple[EstimateRun, None]:
        from scipy import stats

        drawn = conf_gym.draw_task(task.scenario.name, task.seed)
        returned, fields = self.answer(task, drawn, drawn.candidates)
        truth, best = drawn.true_values, drawn.optimum
        rows = _checked_estimates(returned, len(truth))
        values, *ends = rows.T
        if ends:
            fields["coverage"] = fmean((ends[0] <= truth) & (truth <= ends[1]))
            fields["width"] = fmean(ends[1] - ends[0]) / best
        return EstimateRun(
            **fields,
            error=fmean(abs(values - truth)) / best,
            regret_at_1=fmean(truth.max() - truth[values == values.max()]) / best,
            rank_correlation=float(stats.spearmanr(values, truth)[0]) if np.ptp(values) else 0.0,
            estimates=rows.tolist(),
            true_values=truth.tolist(),
        ), None

    def score(self, run: EstimateRun) -> float:
        return run.error

    def other_measures(self, results: SweepResults) -> dict[Measure, Scores]:
        return {each: results.of_all_ranked(self.by_family[each.title]) for each in self._others}

    def csv_cells(self, results: ScenarioResults, run: EstimateRun) -> dict[str, Any]:
        return only(vars(run), ("optimum", "attainable", "error", *(it.key for it in self._others)))

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        rows = [row for run in results.finished for row in run.estimates if row[1:]]
        is_odd = 2 * sum(not low <= value <= high for value, low, high in rows) > len(rows)
        return [
            "Most estimates lie outside their own intervals. A row is value, low, high."
        ] * is_odd

    def comparison_pictures(self, sweeps: Labelled) -> list[Picture]:
        from baselines.benchmark.reports import offline_charts

        return [*offline_charts.estimates(sweeps), *offline_charts.coverage(sweeps)]


def _checked_estimates(returned: Any, count: int) -> np.ndarray:
    """With a row for each candidate."""
    try:
        rows = np.array(returned)
    except (ValueError, TypeError, RuntimeError):  # as of ragged rows, or a tensor with a gradient
        rows = np.array(None)
    if rows.dtype.kind not in "fiu" or rows.shape not in ((count,), (count, 3)):
        allowed = f"{count} numbers, one for each candidate, or {count} rows of value, low and high"
        raise checks.refusal(f"the estimates, of shape {rows.shape}", returned, allowed)
    rows = rows.reshape(count, -1).astype(float)
    for place, row in enumerate(rows.tolist()):
        if not all(abs(each) <= checks.MAX_MAGNITUDE for each in row):
            raise checks.refusal(f"the estimate of candidate {place}", row, "finite, and no NaN")
        if row[1:] != sorted(row[1:]):
            allowed = "value, low and high, with the low not above the high"
            raise checks.refusal(f"the estimate of candidate {place}", row, allowed)
    return rows


@dataclass(frozen=True, kw_only=True)
class LearningRun(TaskRun):
    score: Score  # discounted
    logged: float  # the logging policy's share of the optimum

    def to_published(self) -> dict[str, Any]:
        return super().to_published() | {"score": self.score.to_json() | {"note": ""}}


def _share(run: LearningRun) -> float | None:
    return run.score.fraction_of_optimum


class Learning(_FromLogs[LearningRun]):
    arguments = "logs", "discount", "seed"
    record = LearningRun
    unit = "of the discounted optimum"
    measure = Measure("fraction_of_optimum", f"share {unit}")
    by_family: ClassVar = {
        "share": _share,
        "lead over the logger": lambda run: _share(run) - run.logged,
    }
    explanation = (
        "Each seed draws its own task. A run's score is the discounted revenue of the policy that "
        "it learned from the logs, as a share of the optimum. In insider that is a bound, and the "
        "logging policy knew more than a learner can."
    )
    learners: ClassVar = {
        "cloning": "baselines.offline.networks:Cloning",
        "pessimistic-table": "baselines.offline.table:PessimisticTable",
        "cql": "baselines.offline.networks:Cql",
        "demand-model": "baselines.offline.demand_model:DemandModel",
    }

    def run(self, task: Task) -> tuple[LearningRun, None]:
        drawn = conf_gym.draw_task(task.scenario.name, task.seed)
        policy, fields = self.answer(task, drawn)
        score = Score(**asdict(drawn.evaluate(policy)))
        return LearningRun(**fields, score=score, logged=drawn.logged_value / drawn.optimum), None

    def score(self, run: LearningRun) -> float | None:
        return _share(run)

    def csv_cells(self, results: ScenarioResults, run: LearningRun) -> dict[str, Any]:
        return only(vars(run), ("optimum", "attainable", "logged")) | cells.of_score(run.score)

    def comparison_pictures(self, sweeps: Labelled) -> list[Picture]:
        from baselines.benchmark.reports import offline_charts

        return offline_charts.against_loggers(sweeps)
