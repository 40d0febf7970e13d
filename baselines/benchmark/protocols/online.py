"""Each seed draws a market, and a run is scored by what it earned there while it learned."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, Self

import numpy as np

import conf_gym
from baselines.benchmark import metering
from baselines.benchmark.protocols.base import Labelled, Protocol
from baselines.benchmark.reports import cells
from baselines.benchmark.reports.cells import by_family, flagged, over_seeds
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.results import records
from baselines.benchmark.results.records import FinishedRun, Run, only
from baselines.benchmark.results.statistics import Scores
from baselines.benchmark.results.summary import Measure, OfRun, ScenarioResults, SweepResults
from baselines.benchmark.suites import Scenario, Task
from baselines.common import wording
from baselines.common.typed_json import JsonRecord
from baselines.runs.scores import Score
from conf_gym.families import EPISODE_ROUNDS
from conf_gym.meter import Reading

POLICY_SHARE = Measure("fraction_of_optimum", "the returned policy's share")
REGRET_POINTS = 50


def regret_rounds(budget: int) -> list[int]:
    """The rounds after which a run's cumulative regret is noted. The last is the budget."""
    points = min(REGRET_POINTS, budget)
    return [budget * point // points for point in range(1, points + 1)]


@dataclass(frozen=True)
class DrawnMarket(JsonRecord):
    """Its long-run `optimum` is only a bound unless `attainable`."""

    optimum: float
    attainable: bool
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class OnlineRun(FinishedRun):
    market: DrawnMarket
    earned: float | None
    cumulative_regret: list[float] | None = None  # after each of `regret_rounds`
    not_counted: str | None = None  # why there is neither
    score: Score | None  # of the policy, which the learner need not return
    not_scored: str | None = None  # why what it returned has none

    @property
    def against_bound(self) -> bool:
        return not self.market.attainable

    @property
    def why_no_score(self) -> str | None:
        return self.not_counted and f"could not be counted, as the learner {self.not_counted}"

    def damage(self, scenario: Scenario) -> str | None:
        if self.market.optimum <= 0:
            return "its market's optimum is not positive"
        if self.not_counted:
            return None
        if self.earned is None or not self.cumulative_regret:
            return "it lacks 'earned' or 'cumulative_regret'"
        if len(self.cumulative_regret) != len(regret_rounds(scenario.budget)):
            return "its 'cumulative_regret' does not fit its budget"
        return None

    def to_published(self) -> dict[str, Any]:
        content = self.to_json()
        kept = only(content, (*records.PUBLISHED_OF_RUN, "episodes", "earned", "cumulative_regret"))
        if self.score:
            kept["score"] = only(content["score"], records.PUBLISHED_OF_SCORE)
        return kept | {"market": only(content["market"], ("optimum", "attainable"))}

    @classmethod
    def from_published(cls, content: dict[str, Any], path: Path) -> Self:
        score = records.EMPTY_SCORE | content["score"] if "score" in content else None
        return cls.from_json(content | {"score": score}, path)


class Online(Protocol[OnlineRun]):
    record = OnlineRun
    unit = "of the optimum earned while learning"
    measure = Measure("earned", f"share {unit}")
    our_method = "learn_online"
    most_episodes = metering.MOST_EPISODES
    ranking_columns: ClassVar = {"regret": cells.mean_regret}
    explanation = (
        "Each seed draws its own market. A run earns its revenue over the rounds of its budget, as "
        "a share of what the optimum earns in as many. The policy that it returned, if any, is "
        "scored beside that in the long run, and plays no part in a rank. In the picture of "
        "regret, a thick line is the mean over a family's markets, and any thin one is a single "
        "market. Luck can take a run past the optimum, above all where the quality switches. "
        f"{cells.METER_COLUMNS}"
    )

    def for_seed(self, scenario: Scenario, seed: int) -> Scenario:
        return replace(scenario, options=conf_gym.draw_market(scenario.name, seed))

    def register(self, scenario: Scenario) -> None:
        conf_gym.register(scenario.env_id, scenario.options, EPISODE_ROUNDS)

    def run(self, task: Task) -> tuple[OnlineRun, Any]:
        from baselines.runs import comparison

        scenario, budget = task.scenario, task.scenario.budget
        marks = regret_rounds(budget)
        policy, reading, fields = self.call(task, scenario.env_id, task.seed, budget, marks=marks)
        best = conf_gym.solve(scenario.market)
        run = OnlineRun(
            **fields,
            regret=metering.regret(reading, scenario, best.revenue),
            market=DrawnMarket(best.revenue, best.attainable, scenario.options),
            earned=None,
            not_counted=_why_uncounted(reading, scenario),
            score=None,
        )
        if not run.not_counted:
            revenues = reading.revenue_at_marks
            by_round = zip(marks, revenues, strict=True)
            lost = [round(rounds * best.revenue - got, 4) for rounds, got in by_round]
            run = replace(
                run, earned=revenues[-1] / (budget * best.revenue), cumulative_regret=lost
            )
        if policy is None:
            return run, None
        try:
            score = replace(comparison.score(scenario.market, policy), window=None)
        except Exception as error:  # what was earned stands without the policy
            return replace(run, not_scored=wording.error(error)), None
        return replace(run, score=score), policy

    def score(self, run: OnlineRun) -> float | None:
        return run.earned

    def curve(self, results: ScenarioResults, run: OnlineRun) -> list[dict[str, Any]]:
        """The share earned in the rounds so far, which ends at the run's score."""
        lost = zip(
            regret_rounds(results.scenario.budget), run.cumulative_regret or (), strict=False
        )
        return [
            {
                "steps": steps,
                "score": 1 - it / (steps * run.market.optimum),
                "cumulative_regret": it,
            }
            for steps, it in lost
        ]

    def other_measures(self, results: SweepResults) -> dict[Measure, Scores]:
        return {POLICY_SHARE: results.of_all_ranked(_policy_share)}

    def run_as_json(self, results: ScenarioResults, run: Run) -> dict[str, Any]:
        content = super().run_as_json(results, run)
        if score := content.get("score"):
            score["gap_closed"] = None  # programs expect the key in every suite
        return content | {"earned": content.get("earned")}

    def csv_cells(self, results: ScenarioResults, run: OnlineRun) -> dict[str, Any]:
        market = only(vars(run.market), ("optimum", "attainable"))
        return market | cells.of_score(run.score) | {"earned": run.earned}

    def faults_in_publishing(self, results: SweepResults) -> dict[str, bool]:
        return {"policies could not be scored": any(run.not_scored for run in results.finished)}

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        rows = [
            (
                flagged(each.scenario.name, each.flags),
                f"{each.scenario.budget:,}",
                over_seeds(each, self.score, fmean),
                over_seeds(each, self.score, min),
                over_seeds(each, _policy_share, fmean),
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

    def comparison_tables(self, sweeps: Labelled) -> list[Table]:
        shown: dict[str, OfRun] = {
            "Mean share of the optimum earned while learning": self.score,
            "Mean share of the optimum that the returned policy earns": _policy_share,
        }
        return cells.family_means(sweeps, shown)

    def comparison_pictures(self, sweeps: Labelled) -> list[Picture]:
        """Regret is drawn for the families in which all of a sweep's runs were counted."""
        from baselines.benchmark.reports import charts

        curves = {
            family: {label: found for label, it in held.items() if (found := _regret_curves(it))}
            for family, held in by_family(sweeps).items()
        }
        counted = {family: held for family, held in curves.items() if held}
        return [charts.cumulative_regret(counted, list(sweeps))] if counted else []

    def comparison_warnings(self, sweeps: Labelled) -> list[str]:
        return [text for label, each in sweeps.items() for text in _unplayed(label, each)]


def _policy_share(run: OnlineRun) -> float | None:
    return run.score.fraction_of_optimum if run.score else None


def _why_uncounted(reading: Reading, scenario: Scenario) -> str | None:
    """Why it is not known what a run earned in its market, as words that follow "the learner"."""
    if not reading.complete:
        return "started another process, where rounds cannot be counted"
    if others := reading.markets - {scenario.market}:
        drawn = scenario.market.options
        changed = {key for it in others for key in drawn if it.options.get(key) != drawn[key]}
        return f"played a market with other options than those drawn: {', '.join(sorted(changed))}"
    return None


def _unplayed(who: str, results: SweepResults) -> list[str]:
    """A warning, if a run stopped before its budget was spent."""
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


def _regret_curves(results: ScenarioResults) -> tuple[list[int], np.ndarray] | None:
    """Each run's is divided by its market's optimum, so that rich markets weigh no more."""
    curves = [
        np.divide([0, *run.cumulative_regret], run.market.optimum)
        for run in results.finished
        if run.cumulative_regret
    ]
    if len(curves) < len(results.runs):
        return None
    return [0, *regret_rounds(results.scenario.budget)], np.array(curves)
