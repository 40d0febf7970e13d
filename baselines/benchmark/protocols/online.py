"""Each seed draws a market, and a run is scored by what it earned there while it learned."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import conf_gym
from baselines.benchmark import metering
from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.records import (
    EMPTY_SCORE,
    PUBLISHED_OF_RUN,
    PUBLISHED_OF_SCORE,
    FinishedRun,
    Run,
    ScenarioRecords,
    Scores,
    measured_in_all,
    only,
    score_cells,
)
from baselines.benchmark.suites import Scenario, Task
from baselines.common import wording
from baselines.common.typed_json import JsonRecord
from baselines.learners.table import LEARNERS
from baselines.runs.scores import Score
from conf_gym.families import EPISODE_ROUNDS
from conf_gym.meter import Reading

POLICY_SHARE = Measure("fraction_of_optimum", "the returned policy's share")
REGRET_POINTS = 50
_UNIT = "of the optimum earned while learning"


def regret_rounds(budget: int) -> list[int]:
    """The rounds after which a run's cumulative regret is noted. The last is the budget."""
    points = min(REGRET_POINTS, budget)
    return [budget * point // points for point in range(1, points + 1)]


@dataclass(frozen=True)
class DrawnMarket(JsonRecord):
    """The market that a seed drew. Its long-run `optimum` is only a bound unless `attainable`."""

    optimum: float
    attainable: bool
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class OnlineRun(FinishedRun):
    """A run whose score is what it `earned` while learning, as a share of the optimum."""

    market: DrawnMarket
    earned: float | None
    cumulative_regret: list[float] | None = None  # after each of `regret_rounds`
    not_counted: str | None = None  # why `earned` and `cumulative_regret` are None
    score: Score | None  # of the policy, which the learner need not return
    not_scored: str | None = None  # why what the learner returned has no `score`

    @property
    def against_bound(self) -> bool:
        return not self.market.attainable

    @property
    def why_no_score(self) -> str | None:
        return self.not_counted and f"could not be counted, as the learner {self.not_counted}"

    @property
    def why_unpublishable(self) -> str | None:
        return "policies could not be scored" if self.not_scored else None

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
        kept = only(content, (*PUBLISHED_OF_RUN, "episodes", "earned", "cumulative_regret"))
        if self.score:
            kept["score"] = only(content["score"], PUBLISHED_OF_SCORE)
        return kept | {"market": only(content["market"], ("optimum", "attainable"))}

    @classmethod
    def from_published(cls, content: dict[str, Any], path: Path) -> Self:
        score = EMPTY_SCORE | content["score"] if "score" in content else None
        return cls.from_json(content | {"score": score}, path)


class Online(Protocol[OnlineRun]):
    """`learn(env_id, seed, budget)` plays the drawn market, and may return a policy or None."""

    roster = Roster(LEARNERS, "learn_online")
    record = OnlineRun
    measure = Measure("earned", f"share {_UNIT}", unit=_UNIT)
    most_episodes = metering.MOST_EPISODES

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

    def curve(self, records: ScenarioRecords, run: OnlineRun) -> list[dict[str, Any]]:
        """The share earned in the rounds so far, which ends at the run's score."""
        lost = zip(
            regret_rounds(records.scenario.budget), run.cumulative_regret or (), strict=False
        )
        return [
            {
                "steps": steps,
                "score": 1 - it / (steps * run.market.optimum),
                "cumulative_regret": it,
            }
            for steps, it in lost
        ]

    def other_scores(self, ranked: Sequence[ScenarioRecords]) -> dict[Measure, Scores]:
        return {POLICY_SHARE: measured_in_all(ranked, policy_share)}

    def run_as_json(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        content = super().run_as_json(records, run)
        if score := content.get("score"):
            score["gap_closed"] = None  # programs expect the key in every suite
        return content | {"earned": content.get("earned")}

    def csv_cells(self, records: ScenarioRecords, run: OnlineRun) -> dict[str, Any]:
        market = only(vars(run.market), ("optimum", "attainable"))
        return market | score_cells(run.score) | {"earned": run.earned}


def policy_share(run: OnlineRun) -> float | None:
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
