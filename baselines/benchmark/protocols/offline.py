"""Each seed draws a task. A method gets its logs, and values candidates or learns a policy."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import conf_gym
from baselines.benchmark.protocols.base import Measure, Protocol, Record
from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.records import (
    FinishedRun,
    ScenarioRecords,
    Scores,
    Settings,
    measured_in_all,
    only,
    score_cells,
)
from baselines.benchmark.suites import Scenario, Task
from baselines.runs.scores import Score
from conf_gym import checks

# Our methods, by the names that `--agent` takes.
ESTIMATORS = {
    "one-step": "baselines.offline.importance:OneStep",
    "per-decision": "baselines.offline.importance:PerDecision",
    "doubly-robust": "baselines.offline.importance:DoublyRobust",
    "table": "baselines.offline.table:Table",
    "fqe": "baselines.offline.networks:FittedQ",
    "demand-model": "baselines.offline.demand_model:DemandModel",
}
LEARNERS = {
    "cloning": "baselines.offline.networks:Cloning",
    "pessimistic-table": "baselines.offline.table:PessimisticTable",
    "cql": "baselines.offline.networks:Cql",
    "demand-model": "baselines.offline.demand_model:DemandModel",
}

DISCOUNTED_SHARE = Measure(
    "fraction_of_optimum", "share of the discounted optimum", unit="of the discounted optimum"
)
ERROR = Measure(
    "error", "error, as a share of the optimum", lower_is_better=True, unit="of the optimum off"
)
REGRET_AT_1 = Measure("regret_at_1", "regret at 1", lower_is_better=True)
RANK_CORRELATION = Measure("rank_correlation", "rank correlation")
COVERAGE = Measure("coverage", "coverage")
WIDTH = Measure("width", "width", lower_is_better=True)
BESIDE_ERROR = REGRET_AT_1, RANK_CORRELATION, COVERAGE, WIDTH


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
    """What the two protocols share: a run draws a task, and its method sees only the logs."""

    ranked_by = "mean", "iqm"

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        if steps is not None:
            raise checks.refusal("--steps", steps, "left out, since a task's logs are given")
        return super().scenarios(names, files, steps)

    def require_suited(self, agent: str, scenario: Scenario) -> None:
        """Each of ours takes any task."""

    def recipes(self, settings: Settings, scenario: Scenario) -> list[dict[str, Any]]:
        ours = self.roster.ours(settings.agent, settings.keywords)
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


class Estimation(_FromLogs[EstimateRun]):
    """Off-policy evaluation: a method estimates what each of a task's candidate policies earns."""

    roster = Roster(ESTIMATORS, "estimate", ("logs", "candidates", "discount", "seed"))
    record = EstimateRun
    measure = ERROR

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

    def other_scores(self, ranked: Sequence[ScenarioRecords]) -> dict[Measure, Scores]:
        return {each: measured_in_all(ranked, attrgetter(each.key)) for each in BESIDE_ERROR}

    def csv_cells(self, records: ScenarioRecords, run: EstimateRun) -> dict[str, Any]:
        columns = "optimum", "attainable", "error", *(each.key for each in BESIDE_ERROR)
        return {column: getattr(run, column) for column in columns}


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


class Learning(_FromLogs[LearningRun]):
    """Offline RL: a method learns a policy from a task's logs, and that policy is scored."""

    roster = Roster(LEARNERS, "learn", ("logs", "discount", "seed"))
    record = LearningRun
    measure = DISCOUNTED_SHARE

    def run(self, task: Task) -> tuple[LearningRun, None]:
        drawn = conf_gym.draw_task(task.scenario.name, task.seed)
        policy, fields = self.answer(task, drawn)
        score = Score(**asdict(drawn.evaluate(policy)))
        return LearningRun(**fields, score=score, logged=drawn.logged_value / drawn.optimum), None

    def score(self, run: LearningRun) -> float | None:
        return run.score.fraction_of_optimum

    def csv_cells(self, records: ScenarioRecords, run: LearningRun) -> dict[str, Any]:
        return only(vars(run), ("optimum", "attainable", "logged")) | score_cells(run.score)
