"""Each seed draws a task. A method gets its logs, and values candidates or learns a policy."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any, Self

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
    "smoothed-model": "baselines.offline.smoothed_model:SmoothedModel",
    "demand-model": "baselines.offline.demand_model:DemandModel",
    "mean-reward": "baselines.offline.floors:MeanReward",
    "constant": "baselines.offline.floors:Constant",
    "candidates-only": "baselines.offline.floors:CandidatesOnly",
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
INTERVAL_SCORE = Measure("interval_score", "interval score", lower_is_better=True)
BESIDE_ERROR = REGRET_AT_1, RANK_CORRELATION, COVERAGE, WIDTH, INTERVAL_SCORE

MISS_PENALTY = 40  # Winkler's 2 / alpha, for 95% intervals
FEWEST_EPISODES = 2  # in a task's logs, since a bootstrap cannot resample one


@dataclass(frozen=True, kw_only=True)
class TaskRun(FinishedRun):
    """A run on a drawn task, whose `optimum` is only an upper bound unless `attainable`."""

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
    """What the protocols share: a run draws a task, and its method sees only the task's logs."""

    ranked_by = "mean", "iqm"
    budget_is_data = True
    version = 1  # of the tasks, as `draw_task` takes it

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        """A scenario's budget is the number of rounds in its logs, which hold whole episodes."""
        if steps is not None:
            from conf_gym.offline.tasks import MOST_EPISODES, ROUNDS  # slow to import

            least, most = FEWEST_EPISODES * ROUNDS, MOST_EPISODES * ROUNDS
            if steps % ROUNDS or not least <= steps <= most:
                allowed = f"the logs' rounds: a multiple of {ROUNDS}, from {least} to {most:,}"
                raise checks.refusal("--steps", steps, allowed)
        return super().scenarios(names, files, steps)

    def require_suited(self, agent: str, scenario: Scenario) -> None:
        """Each of our methods takes any task, so none is refused."""

    def recipes(self, settings: Settings, scenario: Scenario) -> list[dict[str, Any]]:
        ours = self.roster.ours(settings.agent, settings.keywords)
        return [asdict(ours) if ours else {}]

    def load(self, task: Task) -> Callable[..., Any]:
        """Some of our floors are tuned for each family, so ours are told which it is."""
        if ours := self.roster.ours(task.agent, task.keywords):
            return getattr(ours.for_family(task.scenario.name, self.version), self.roster.method)
        return super().load(task)

    def draw(self, task: Task) -> "conf_gym.OfflineTask":
        from conf_gym.offline.tasks import ROUNDS

        episodes = task.scenario.budget // ROUNDS
        return conf_gym.draw_task(task.scenario.name, task.seed, self.version, episodes)

    def answer(self, task: Task, drawn: "conf_gym.OfflineTask", *more: Any) -> tuple[Any, Any]:
        """Call the method. Returns its answer, and the fields of a `TaskRun`."""
        # The env's spec would give the market away.
        logs = replace(drawn.logs, env_spec=None)
        returned, reading, fields = self.call(task, logs, *more, drawn.discount, task.seed)
        if reading.has_made_env or reading.rounds:
            fields["oracle_calls"].append("an env")
            fields["flags"] = sorted({*fields["flags"], "oracle"})
        truth = {"optimum": drawn.optimum, "attainable": "vary" not in drawn.options}
        return returned, fields | truth | {"regret": None}


@dataclass(frozen=True, kw_only=True)
class EstimateRun(TaskRun):
    """A run of an estimator. `estimates` has each candidate's value, and any low and high."""

    error: float
    regret_at_1: float
    rank_correlation: float
    coverage: float | None = None
    width: float | None = None
    interval_score: float | None = None
    estimates: list[list[float]]
    true_values: list[float]

    @property
    def fits_true_values(self) -> bool:
        row_lengths = {len(row) for row in self.estimates}
        return len(self.estimates) == len(self.true_values) and row_lengths in ({1}, {3})

    def damage(self, scenario: Scenario) -> str | None:
        if not self.fits_true_values:
            return "its estimates do not fit its true values"
        return super().damage(scenario)

    @classmethod
    def from_json(cls, content: Any, path: Path) -> Self:
        """Releases before 0.5.0 stored no interval score, so it is worked out here."""
        run = super().from_json(content, path)
        if run.interval_score is not None or not run.fits_true_values or run.optimum <= 0:
            return run
        scores = _interval_scores(np.array(run.estimates), np.array(run.true_values), run.optimum)
        return replace(run, interval_score=scores.get(INTERVAL_SCORE.key))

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

        drawn = self.draw(task)
        returned, fields = self.answer(task, drawn, drawn.candidates)
        truth, best = drawn.true_values, drawn.optimum
        rows = _checked_estimates(returned, len(truth))
        values = rows[:, 0]
        return EstimateRun(
            **fields,
            **_interval_scores(rows, truth, best),
            error=fmean(abs(values - truth)) / best,
            # Candidates that tie for the best estimate are each as likely to be picked.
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


class EstimationV2(Estimation):
    """The same on the tasks of version 2, whose candidates say nothing of the market."""

    version = 2


def _interval_scores(rows: np.ndarray, truth: np.ndarray, optimum: float) -> dict[str, Any]:
    """The measures of the estimates' intervals, by key. There are none without intervals."""
    if rows.shape[1] == 1:
        return {}
    _, low, high = rows.T
    missed_by = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return {
        COVERAGE.key: fmean(missed_by == 0),
        WIDTH.key: fmean(high - low) / optimum,
        INTERVAL_SCORE.key: fmean(high - low + MISS_PENALTY * missed_by) / optimum,
    }


def _checked_estimates(returned: Any, count: int) -> np.ndarray:
    """A method's answer as an array with a row for each candidate, or else a refusal."""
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
    """A run that learned a policy from logs."""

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
        drawn = self.draw(task)
        policy, fields = self.answer(task, drawn)
        score = Score(**asdict(drawn.evaluate(policy)))
        return LearningRun(**fields, score=score, logged=drawn.logged_value / drawn.optimum), None

    def score(self, run: LearningRun) -> float | None:
        return run.score.fraction_of_optimum

    def csv_cells(self, records: ScenarioRecords, run: LearningRun) -> dict[str, Any]:
        return only(vars(run), ("optimum", "attainable", "logged")) | score_cells(run.score)
